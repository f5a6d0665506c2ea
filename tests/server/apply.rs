//! `hiercode apply`.

use std::fs;

use serde_json::Value;

use crate::harness::{Server, Setup};
use crate::operator::{SITES, assert_has, contents, still};

const FOUR_SITES: &str = include_str!("../../topologies/four-sites.toml");

fn write(server: &Server, topology: &str) -> String {
    let file = server.setup.path("new.toml");
    fs::write(&file, topology).unwrap();
    file.display().to_string()
}

fn five_sites() -> String {
    let links = SITES
        .map(|site| format!("{{ between = ['{site}', 'rom'] }},"))
        .concat();
    FOUR_SITES.replace("link = [", &format!("link = [{links}")) + "[[node]]\nname = 'rom'\n"
}

fn node_count(server: &Server) -> usize {
    server.report(&["status"], 0)["nodes"]
        .as_array()
        .unwrap()
        .len()
}

fn data_chunks(server: &Server) -> Vec<Value> {
    let mut chunks = server.inspect("ams")["segments"][0]["chunks"]
        .as_array()
        .unwrap()
        .clone();
    chunks.retain(|chunk| chunk["parity"] == false);
    chunks
}

#[test]
fn a_node_is_added_only_with_yes_and_no_data_chunk_moves() {
    let server = still(Setup::default()).store_folded(&SITES);
    let (file, before) = (write(&server, &five_sites()), data_chunks(&server));
    assert_has(
        &server.says(&["apply", &file], 0),
        &["node rom is added", "--yes"],
    );
    assert_eq!(server.report(&["apply", &file], 0)["applied"], false);
    assert_eq!(node_count(&server), 4);

    assert_has(
        &server.says(&["apply", "--yes", &file], 0),
        &["Every stripe", "From now on"],
    );
    assert_eq!(node_count(&server), 5);
    assert_eq!(data_chunks(&server), before);
    assert_has(&server.says(&["apply", &file, "-y"], 0), &["nothing to do"]);

    let server = server.stop().topology(file).start();
    // With fra's parity gone, only the share that rom now holds makes ams recoverable.
    for parity in server.chunks("ams", "fra") {
        server.remove(&parity.drive);
    }
    server.remove("ams");
    server.assert_reads("ams", "1");
}

#[test]
fn a_new_seed_gives_new_parity_that_restores_any_node() {
    for lost in ["ams", "par"] {
        let server = still(Setup::default()).store_folded(&SITES);
        let file = write(&server, &format!("seed = 7\n{FOUR_SITES}"));
        let before = data_chunks(&server);
        let applied = server.report(&["apply", &file, "--yes"], 0);
        assert_eq!(applied["kind"], "recode");
        assert_eq!(applied["changes"][0], "the seed goes from 0 to 7");
        assert_eq!(applied["migration"]["stripes_to_migrate"], 0);
        assert_eq!(data_chunks(&server), before);

        let server = server.stop().topology(file).start();
        server.remove(lost);
        for site in SITES {
            server.assert_reads(site, if site == lost { "1" } else { "0" });
        }
    }
}

#[test]
fn a_store_is_not_served_with_a_seed_that_was_never_applied() {
    let server = still(Setup::default()).store(&["ams"]);
    let file = write(&server, &format!("seed = 7\n{FOUR_SITES}"));
    let (_, message) = server.stop().topology(file).refusal();
    assert_has(&message, &["the seed goes from 0 to 7", "hiercode apply"]);
}

#[test]
fn a_label_and_more_drives_are_only_settings() {
    let server = still(Setup::default()).store(&["ams"]);
    let changed = "name = 'ams'\nlabel = 'Amsterdam (AMS-IX)'\ndrives = 12";
    let file = write(&server, &FOUR_SITES.replace("name = \"ams\"", changed));
    let applied = server.report(&["apply", &file, "--yes"], 0);
    assert_eq!(applied["kind"], "settings");
    assert_has(
        &applied["changes"].to_string(),
        &["from 10 to 12", "label of ams"],
    );
    assert!(server.setup.data_dir().join("ams/11").is_dir());
    server.assert_reads("ams", "0");
}

#[test]
fn a_migration_that_cannot_finish_fails_and_resumes() {
    let server = still(Setup::default()).store_folded(&SITES);
    let file = write(&server, &FOUR_SITES.replace("data = 6", "data = 5"));
    server.says(&["fail", "ams:all", "fra:all"], 0);
    let stuck = server.says(&["apply", &file, "--yes", "--wait", "10ms"], 1);
    assert_has(
        &stuck,
        &[
            "data of ams goes from 6 to 5",
            "left to migrate",
            "background",
        ],
    );

    server.says(&["revive", "ams:all", "fra:all"], 0);
    let resumed = server.report(&["apply", &file, "--yes"], 0);
    assert_eq!(resumed["migration"]["stripes_to_migrate"], 0);
    server.remove("ams");
    for site in SITES {
        assert!(server.get(&format!("/box/{site}")).ok().body == contents(site));
    }
}

#[test]
fn a_faulty_file_is_pointed_at_and_changes_nothing() {
    let server = Server::open();
    let file = write(&server, &five_sites().replace("parity = 4", "partiy = 4"));
    assert_has(
        &server.says(&["apply", &file, "--yes"], 2),
        &["new.toml", "partiy"],
    );
    let sent = server
        .post("/_hiercode/apply")
        .body(r#"{"topology": "node = 3"}"#);
    assert_eq!(sent.status(400).json()["error"], "InvalidArgument");
    assert_eq!(node_count(&server), 4);
}
