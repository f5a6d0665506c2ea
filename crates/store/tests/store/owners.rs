//! A drive has one owner at a time, and follows one catalog.

use std::path::Path;

use hiercode_store::{Config, DriveState, Drives, Error, ErrorKind, Progress, Store};
use hiercode_topology::Topology;

use crate::harness::*;

const NODES: [&str; 3] = ["a", "b", "c"];

/// A store with one object, whose topology lists its drives by path.
async fn rig() -> Rig {
    let folder = tempfile::tempdir().unwrap();
    let node = |name| {
        let drives = [0, 1, 2, 3].map(|slot| folder.path().join(format!("{name}/{slot}")));
        format!("{{ name = '{name}', drives = {drives:?} }}")
    };
    let text = format!(
        "node = [{}]
         link = [{{ between = ['a', 'b'] }}, {{ between = ['a', 'c'] }}, {{ between = ['b', 'c'] }}]
         defaults = {{ data = 2, parity = 2, shared = 1 }}",
        NODES.map(node).join(", ")
    );
    let topology = Topology::parse("paths.toml", text.as_bytes()).unwrap();
    let mut rig = Rig::create(topology, folder, CHUNK, None).await;
    rig.put("first", Some("a"), CHUNK).await;
    rig
}

/// The same drives, with the catalog in another folder.
fn elsewhere(rig: &Rig) -> Config {
    let mut config = Config::embedded(rig.config.topology.clone(), rig.path("elsewhere"));
    config.seams = rig.config.seams.clone();
    config
}

/// As a snapshot of the volume would, also while the store runs.
fn copy_catalog(rig: &Rig) -> Config {
    std::fs::create_dir(rig.path("elsewhere")).unwrap();
    for name in ["catalog.db", "catalog.db-wal"].map(Path::new) {
        let _ = std::fs::copy(
            rig.folder.path().join(name),
            rig.path("elsewhere").join(name),
        );
    }
    elsewhere(rig)
}

async fn rebuild(config: &Config) -> Result<(), Error> {
    let drives = Drives::open(config.clone()).await?;
    let rebuilding = drives.rebuild_catalog(false, Progress::default());
    rebuilding.await.map(drop)
}

#[track_caller]
fn assert_refusal<T>(outcome: Result<T, Error>, parts: &[&str]) {
    let refusal = outcome.err().expect("it was not refused");
    let has_all = parts.iter().all(|part| refusal.to_string().contains(part));
    assert!(
        has_all && refusal.kind() == ErrorKind::BadInput,
        "{refusal}"
    );
}

fn swap_all_out(rig: &Rig) {
    for node in NODES {
        let (here, away) = (rig.path(node), rig.path(&format!(".{node}")));
        std::fs::rename(&here, &away)
            .or_else(|_| std::fs::rename(&away, &here))
            .unwrap();
    }
}

#[tokio::test]
async fn drives_in_use_are_refused_to_a_rebuild_a_new_store_and_a_copy() {
    let mut rig = rig().await;
    let owner = rig.folder.path().display().to_string();
    let names = ["a:0", "another hiercode process", &owner];
    assert_refusal(rebuild(&elsewhere(&rig)).await, &names);
    assert_refusal(Store::open(elsewhere(&rig)).await, &names);
    assert!(!rig.path("elsewhere").exists());
    assert_refusal(Store::open(copy_catalog(&rig)).await, &names);

    rig.put("second", Some("b"), CHUNK).await;
    rig.check().await;
}

#[tokio::test]
async fn a_rebuilt_catalog_is_refused_once_the_old_one_has_served_again() {
    let mut rig = rig().await;
    rig.store.close().await;
    rebuild(&elsewhere(&rig)).await.unwrap();
    rig.restart().await;
    rig.put("second", Some("b"), CHUNK).await;
    rig.store.close().await;

    let drives = rig.snapshot();
    assert_refusal(Store::open(elsewhere(&rig)).await, &["another catalog"]);
    assert!(rig.snapshot() == drives);
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn of_two_rebuilt_catalogs_only_the_first_to_serve_is_used() {
    let mut rig = rig().await;
    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.store.close().await;
    rebuild(&elsewhere(&rig)).await.unwrap();
    rig.restart().await;
    rig.store.close().await;
    assert_refusal(Store::open(elsewhere(&rig)).await, &["another catalog"]);
}

#[tokio::test]
async fn a_copied_catalog_does_not_catch_up_by_starting_without_the_drives() {
    for is_copied_live in [false, true] {
        let mut rig = rig().await;
        if !is_copied_live {
            rig.store.close().await;
        }
        let copy = copy_catalog(&rig);
        if !is_copied_live {
            rig.restart().await;
        }
        for node in NODES {
            rig.put(node, Some(node), CHUNK).await;
        }
        rig.store.close().await;

        // Every start moves a catalog's time on.
        swap_all_out(&rig);
        for _ in 0..40 {
            Store::open(copy.clone()).await.unwrap().close().await;
        }
        let late = Store::open(copy.clone()).await.unwrap();
        swap_all_out(&rig);
        let nodes = late.status().await.unwrap().nodes;
        let drive = &nodes[1].drives[0];
        assert_eq!(drive.state, DriveState::Offline);
        assert!(drive.problem.as_ref().unwrap().contains("another catalog"));
        late.settle(Progress::default()).await.ok();
        late.close().await;
        assert_refusal(Store::open(copy).await, &["another catalog"]);

        rig.restart().await;
        rig.assert_whole().await;
        rig.check().await;
    }
}

#[tokio::test]
async fn a_drive_that_another_process_has_taken_meanwhile_is_left_to_it() {
    let rig = rig().await;
    let copy = copy_catalog(&rig);
    swap_all_out(&rig);
    let late = Store::open(copy).await.unwrap();
    swap_all_out(&rig);
    let is_used = async |store: &Store| {
        let nodes = store.status().await.unwrap().nodes;
        nodes[0].drives[0].state != DriveState::Offline
    };
    assert_ne!(is_used(&rig.store).await, is_used(&late).await);
    assert_refusal(late.replace("a:0").await, &["a:0"]);
}

#[tokio::test]
async fn a_whole_store_can_be_moved_or_copied() {
    let mut rig = Rig::folded(1).await;
    rig.store.close().await;
    let copy = tempfile::tempdir().unwrap();
    copy_tree(rig.folder.path(), copy.path());
    rig.restart().await;

    let config = Config::embedded(rig.config.topology.clone(), copy.path());
    let twin = Store::open(config).await.unwrap();
    assert!(get(&twin, "ams-0").await.unwrap().1 == rig.model["ams-0"]);
    rig.check().await;
}

#[tokio::test]
async fn a_rebuilt_catalog_is_refused_drives_that_have_changed_without_a_claim() {
    let mut rig = rig().await;
    rig.store.close().await;
    rebuild(&elsewhere(&rig)).await.unwrap();
    rig.restart().await;
    rig.put("second", Some("b"), CHUNK).await;
    rig.store.close().await;
    // As a release without claims leaves them.
    let files = crate::thin_disk::drive_files(rig.folder.path()).into_iter();
    (files.filter(|file| file.ends_with("owner")))
        .for_each(|claim| std::fs::remove_file(claim).unwrap());
    assert_refusal(Store::open(elsewhere(&rig)).await, &["another catalog"]);
}
