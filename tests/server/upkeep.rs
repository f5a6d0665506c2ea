//! `replace`, `heal`, `scrub`, `settle` and `rebuild-catalog`.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Setup, eventually, hiercode};
use crate::operator::{OBJECT_BYTES, SITES, assert_has, still, total};

#[test]
fn a_lost_drive_is_replaced_and_healed_without_traffic() {
    let server = still(Setup::default()).store_folded(&SITES);
    assert_has(
        &server.says(&["replace", "ams:3"], 2),
        &["holds its chunks"],
    );
    server.remove("ams:3");
    assert_has(
        &server.says(&["status"], 0),
        &["Degraded", "3 offline", "hiercode replace ams:3"],
    );
    assert_has(&server.says(&["heal"], 1), &["incomplete", "ams:3"]);
    assert!(!server.setup.data_dir().join("ams/3").exists());

    assert_eq!(
        server.report(&["replace", "ams:3"], 0),
        json!({ "drives": ["ams:3"] })
    );
    assert_has(&server.says(&["status"], 0), &["3 healing"]);
    let healed = server.report(&["heal"], 0);
    assert_eq!(healed["chunks"][0]["level"], 0);
    assert_eq!(healed["links"], json!([]));
    assert_has(&server.says(&["status"], 0), &["Healthy"]);
}

#[test]
fn a_rebuilt_site_protects_the_others_again() {
    let server = still(Setup::default()).store_folded(&SITES);
    server.remove("ams");
    server.says(&["replace", "ams:all"], 0);
    assert_has(&server.says(&["heal"], 0), &["at level 1", "crossed links"]);

    server.remove("fra");
    server.assert_reads("ams", "0");
    server.assert_reads("fra", "1");
}

#[test]
fn scrub_finds_bad_parity_and_heal_mends_it() {
    let server = still(Setup::default()).store(&["ams"]);
    assert_has(&server.says(&["scrub"], 0), &["Found no damage"]);
    server.chunks("ams", "ams")[6].flip_bit(70_000);

    assert_eq!(server.report(&["scrub"], 0)["bad_chunks"], 1);
    assert_has(&server.says(&["inspect", "box/ams"], 0), &["damaged on"]);
    assert_eq!(total(&server.report(&["heal"], 0)["chunks"], "count"), 1);
    assert_eq!(server.report(&["scrub"], 0)["bad_chunks"], 0);
}

#[test]
fn the_scheduled_scrub_and_healing_need_no_operator() {
    let server = Setup::default().args(&["--scrub-interval", "1s"]).start();
    let server = server.with_box().store(&["ams"]);
    server.chunks("ams", "ams")[6].flip_bit(100);
    eventually("the chunk is rebuilt", || {
        total(
            &server.get("/_hiercode/status").ok().json()["healed_chunks"],
            "count",
        ) > 0
    });
}

#[test]
fn settle_lowers_the_ratio_and_frees_what_was_deleted() {
    let server = still(Setup::default()).store(&SITES);
    let figure = |name: &str| server.report(&["status"], 0)[name].as_f64().unwrap();
    assert!(figure("real_ratio") > 2.6);
    assert_has(&server.says(&["settle"], 0), &["Folded", "freed"]);
    assert!(figure("real_ratio") < 2.0);

    server.delete("/box/ams").status(204);
    assert!(server.report(&["settle"], 0)["freed_bytes"].as_u64() >= Some(OBJECT_BYTES as u64));
    assert_eq!(figure("dead_bytes"), 0.0);
    server.assert_reads("fra", "0");
}

fn rebuild(setup: &Setup, flags: &[&str], exit_code: i32) -> String {
    let topology = concat!(env!("CARGO_MANIFEST_DIR"), "/topologies/four-sites.toml");
    let mut command = assert_cmd::Command::from(hiercode());
    command
        .args(["rebuild-catalog", topology, "--data-dir"])
        .arg(setup.data_dir())
        .args(flags);
    let output = command.assert().code(exit_code).get_output().clone();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
fn the_catalog_is_rebuilt_with_a_site_gone_too() {
    let server = still(Setup::default()).store_folded(&SITES);
    server
        .put("/box/note")
        .header("x-amz-meta-colour", "green")
        .body("text")
        .ok();
    server.delete("/box/par").status(204);
    assert_has(
        &rebuild(&server.setup, &[], 2),
        &["another hiercode process"],
    );
    let setup = server.stop();
    assert_has(&rebuild(&setup, &[], 2), &["never overwritten"]);

    fs::remove_file(setup.data_dir().join("catalog.db")).unwrap();
    fs::remove_dir_all(setup.data_dir().join("ams")).unwrap();
    let report: Value = serde_json::from_str(&rebuild(&setup, &["--json"], 0)).unwrap();
    assert_eq!(
        (&report["objects"], &report["doubt"]),
        (&json!(4), &Value::Null)
    );

    let server = setup.start();
    server.assert_reads("ams", "1");
    assert_eq!(
        server.get("/box/note").ok().header("x-amz-meta-colour"),
        Some("green")
    );
    server.get("/box/par").fails(404, "NoSuchKey");
}

#[test]
fn a_rebuild_in_doubt_needs_consent() {
    let setup = still(Setup::default()).store(&["ams"]).stop();
    fs::remove_file(setup.data_dir().join("catalog.db")).unwrap();
    for site in &SITES[2..] {
        fs::remove_dir_all(setup.data_dir().join(site)).unwrap();
    }
    assert_has(&rebuild(&setup, &[], 1), &["--accept-loss"]);
    let accepted = rebuild(&setup, &["--accept-loss"], 0);
    assert_has(&accepted, &["may be missing", "8,9 par:0,1"]);
    setup.start().assert_reads("ams", "0");
}

#[test]
fn a_rebuild_names_a_mistyped_folder_and_does_not_create_it() {
    let setup = Setup::default();
    assert_has(&rebuild(&setup, &[], 2), &["no such folder"]);
    assert!(!setup.data_dir().exists());
}
