//! Real damage to the drives of a running server: the bytes that come back, and their level.

use std::fs;

use serde_json::json;

use crate::harness::{Server, Setup};
use crate::operator::{SITES, assert_has, contents, still, total};

fn four_folded() -> Server {
    still(Setup::default()).store_folded(&SITES)
}

fn bytes_read_over_links(server: &Server) -> u64 {
    let mut links = server.report(&["status"], 0)["links"].take();
    links
        .as_array_mut()
        .unwrap()
        .retain(|link| link["purpose"] == "read");
    total(&links, "bytes")
}

#[test]
fn v2_of_twelve_nodes_climbs_every_level_as_its_drives_go() {
    let names = Vec::from_iter((1..=12).map(|number| format!("v{number}")));
    let homes = Vec::from_iter(names.iter().map(String::as_str));
    let server = still(Setup::default().topology("twelve-nodes.toml")).store_folded(&homes);
    let levels = ["0", "0", "1", "1", "1", "1", "1", "2", "3", "3"];
    for (chunk, level) in server.chunks("v2", "v2").iter().zip(levels) {
        server.remove(&chunk.drive);
        server.assert_reads("v2", level);
        assert_eq!(server.inspect("v2")["level"].to_string(), level);
    }

    server.remove("v11");
    server.remove("v12");
    server.get("/box/v2").fails(503, "ServiceUnavailable");
    server.head("/box/v2").status(503);
}

#[test]
fn a_folded_stripe_is_read_at_home_until_a_third_drive_goes() {
    let server = four_folded();
    let chunks = server.chunks("ams", "ams");
    for chunk in &chunks[..2] {
        server.remove(&chunk.drive);
        server.assert_reads("ams", "0");
    }
    assert_eq!(bytes_read_over_links(&server), 0);

    server.remove(&chunks[2].drive);
    server.assert_reads("ams", "1");
    assert!(bytes_read_over_links(&server) > 0);
}

#[test]
fn a_whole_site_and_two_drives_of_each_other_can_go() {
    let server = four_folded();
    for site in &SITES[1..] {
        server.chunks(site, site)[..2]
            .iter()
            .for_each(|chunk| server.remove(&chunk.drive));
    }
    server.remove("ams");
    server.assert_reads("ams", "1");
    SITES[1..]
        .iter()
        .for_each(|site| server.assert_reads(site, "0"));
}

#[test]
fn help_from_beyond_the_reach_is_global() {
    let setup = Setup::default();
    let chain = r#"
        defaults = { data = 2, parity = 2, shared = 1 }
        node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
        link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "d"] }]
    "#;
    let file = setup.path("chain.toml");
    fs::write(&file, chain).unwrap();
    let server = still(setup.topology(file)).store_folded(&["a", "b", "c", "d"]);
    let (of_a, of_c) = (server.chunks("a", "a"), server.chunks("c", "c"));

    of_a[..3]
        .iter()
        .for_each(|chunk| server.remove(&chunk.drive));
    server.assert_reads("a", "1");
    // What b holds for a is mixed with c's share, and c now needs d, which a does not reach.
    of_c[..2]
        .iter()
        .for_each(|chunk| server.remove(&chunk.drive));
    server.assert_reads("a", "global");
    assert_eq!(server.report(&["inspect", "box/a"], 0)["level"], "global");

    server.remove("d");
    server.get("/box/a").fails(503, "ServiceUnavailable");
    server.assert_reads("b", "0");
}

#[test]
fn flipped_bits_are_erasures() {
    let server = four_folded();
    for (chunk, level) in server.chunks("ams", "ams").iter().zip(["0", "0", "1", "1"]) {
        chunk.flip_bit(100);
        server.assert_reads("ams", level);
    }
    assert_eq!(server.report(&["status"], 0)["repair_queue"], 1);
}

#[test]
fn truncated_chunks_are_erasures() {
    let server = four_folded();
    let cuts = [(0, "0"), (1, "0"), (1000, "1")];
    for (chunk, (kept_bytes, level)) in server.chunks("ams", "ams").iter().zip(cuts) {
        chunk.truncate(kept_bytes);
        server.assert_reads("ams", level);
    }
}

#[test]
fn damaged_parity_is_never_decoded() {
    let server = four_folded();
    let chunks = server.chunks("ams", "ams");
    chunks[6..8].iter().for_each(|parity| parity.flip_bit(100));
    server.remove(&chunks[0].drive);
    server.assert_reads("ams", "1");
}

#[test]
fn damage_beyond_the_code_is_refused_and_spares_the_rest() {
    let server = four_folded();
    let chunks = [server.chunks("ams", "ams"), server.chunks("fra", "fra")];
    chunks
        .iter()
        .flatten()
        .for_each(|chunk| chunk.flip_bit(100));

    server.get("/box/ams").fails(503, "ServiceUnavailable");
    server.assert_reads("lon", "0");
    assert!(server.report(&["scrub"], 1)["lost_stripes"].as_u64() > Some(0));
    assert_eq!(
        server.report(&["status"], 1)["unreadable"],
        json!(["box/ams", "box/fra"])
    );
    assert_eq!(server.report(&["inspect", "box/ams"], 1)["level"], "lost");
    assert_has(&server.says(&["heal"], 1), &["incomplete", "1 stripe"]);

    server.delete("/box/ams").status(204);
    server.delete("/box/fra").status(204);
    assert_has(&server.says(&["status"], 0), &["everything can be read"]);
    server.report(&["settle"], 0);
    server.report(&["heal"], 0);
    assert_has(&server.says(&["status"], 0), &["Healthy"]);
}

#[test]
fn a_small_range_needs_only_its_own_chunk() {
    let server = still(Setup::default()).store(&["ams"]);
    server.chunks("ams", "ams")[1..]
        .iter()
        .for_each(|chunk| server.remove(&chunk.drive));
    SITES[1..].iter().for_each(|site| server.remove(site));

    let read = server
        .get("/box/ams")
        .header("range", "bytes=10-99")
        .status(206);
    assert_eq!(read.body, contents("ams")[10..100]);
    assert_eq!(read.header("x-hiercode-level"), Some("0"));
    server.get("/box/ams").fails(503, "ServiceUnavailable");
}
