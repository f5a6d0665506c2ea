//! A store of each released format version opens whole.
//!
//! A new version gets a new folder in `tests/fixtures`, and the old ones never change. To write
//! one, run these tests with `HIERCODE_WRITE_FIXTURE` set to the new folder.

mod fuse;
mod upgrade;

use std::path::{Path, PathBuf};

use hiercode_store::{Access, AccessKey, Config, Level, Store};
use hiercode_topology::Topology;
use tempfile::TempDir;

use crate::harness::*;
use crate::namespace::put_part;

const RELEASED: [&str; 1] = ["store-v1"];
const TOPOLOGY: &str = "
    node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }]
    link = [{ between = ['a', 'b'] }, { between = ['a', 'c'] }, { between = ['b', 'c'] }]
    defaults = { data = 2, parity = 2, shared = 1 }
";
const OBJECTS: [(&str, Option<&str>, usize); 5] = [
    ("of/a", Some("a"), 34_000),
    ("of/b", Some("b"), 33_001),
    ("of/c", Some("c"), 34_000),
    ("empty", None, 0),
    ("é +%", None, 5),
];
const PART_BYTES: usize = 700;

/// The same in every release, whatever becomes of the random generators.
fn pattern(key: &str, length: usize) -> Vec<u8> {
    key.bytes()
        .cycle()
        .zip(0..length)
        .map(|(byte, place)| byte ^ (place % 251) as u8)
        .collect()
}

fn access_key() -> AccessKey {
    AccessKey {
        id: "fixture".into(),
        secret: "not a secret".into(),
        grants: [(BUCKET.into(), Access::Write)].into(),
        created_ms: 1,
    }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

fn copy_of(source: &Path) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    copy_tree(source, folder.path());
    folder
}

fn config(folder: &Path) -> Config {
    let topology = Topology::parse("fixture.toml", TOPOLOGY.as_bytes()).unwrap();
    let mut config = Config::embedded(topology, folder);
    config.chunk_bytes = 17_000;
    config
}

/// Opens a copy of a store, or a new one.
async fn open(source: Option<&Path>) -> Rig {
    open_in(source.map_or_else(|| tempfile::tempdir().unwrap(), copy_of)).await
}

async fn open_in(folder: TempDir) -> Rig {
    let config = config(folder.path());
    let model = OBJECTS
        .iter()
        .map(|&(key, _, length)| (key.to_owned(), pattern(key, length).into()))
        .collect();
    Rig {
        packs: Default::default(),
        store: Store::open(config.clone()).await.unwrap(),
        config,
        model,
        folder,
    }
}

/// Leaves a folded stripe, a delete, a key and an upload in the journal.
async fn fill(rig: &Rig) {
    let store = &rig.store;
    store.create_bucket(BUCKET, None).await.unwrap();
    for (key, home, length) in OBJECTS.into_iter().chain([("deleted", None, 9)]) {
        put(
            store,
            key,
            home,
            pattern(key, length).into(),
            Default::default(),
        )
        .await
        .unwrap();
    }
    store
        .delete_objects(BUCKET, vec![("deleted".into(), Default::default())])
        .await
        .unwrap();
    rig.settle().await;
    store.put_access_key(access_key()).await.unwrap();
    let upload = store
        .create_upload(BUCKET, "unfinished", Some("b"), Default::default())
        .await
        .unwrap();
    put_part(
        store,
        "unfinished",
        &upload.id.to_string(),
        3,
        pattern("part", PART_BYTES).into(),
    )
    .await;
    store.close().await;
}

async fn check_contents(rig: &Rig) -> Level {
    let upload = rig
        .store
        .list_uploads(BUCKET, "", None, 10)
        .await
        .unwrap()
        .remove(0);
    let parts = rig
        .store
        .list_parts(BUCKET, "unfinished", &upload.id.to_string(), 0, 10)
        .await
        .unwrap();
    assert_eq!(
        (upload.home.as_deref(), parts[0].number, parts[0].size),
        (Some("b"), 3, PART_BYTES as u64)
    );
    assert_eq!(rig.store.access_keys().await.unwrap(), [access_key()]);
    let metadata = rig
        .store
        .open_object(BUCKET, "é +%")
        .await
        .unwrap()
        .object()
        .metadata
        .clone();
    assert_eq!(
        (metadata.etag.as_str(), metadata.attributes["name"].as_str()),
        ("5", "é +%")
    );
    rig.check().await
}

async fn check_opens_whole(source: &Path) {
    let mut rig = open(Some(source)).await;
    rig.assert_whole().await;
    assert_eq!(check_contents(&rig).await, Level::LOCAL);

    rig.remove(&["a"]).await;
    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.settle().await;
    assert_eq!(check_contents(&rig).await, LEVEL_1);
}

#[tokio::test]
async fn a_store_of_this_release_opens_whole() {
    let rig = open(None).await;
    fill(&rig).await;
    if let Some(folder) = std::env::var_os("HIERCODE_WRITE_FIXTURE") {
        copy_tree(rig.folder.path(), folder.as_ref());
    }
    check_opens_whole(rig.folder.path()).await;
}

#[tokio::test]
async fn stores_of_released_versions_open_whole() {
    for name in RELEASED {
        check_opens_whole(&fixture(name)).await;
    }
}
