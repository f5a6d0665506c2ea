//! Keys, conditions, listings and uploads.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::future::join_all;
use hiercode_store::{Condition, ErrorKind, Listing, Metadata, Part, Store};

use crate::harness::*;

#[tokio::test]
async fn exactly_one_of_racing_creators_wins_and_a_rebuild_agrees() {
    let mut rig = Rig::new("four-sites").await;
    let bodies: Vec<_> = (0..12).map(|n| noise("racer", 100 + n * 30_000)).collect();
    let outcomes = join_all(
        bodies
            .iter()
            .map(|body| put(&rig.store, "key", None, body.clone(), Condition::Absent)),
    )
    .await;
    let winners: Vec<_> = bodies
        .iter()
        .zip(&outcomes)
        .filter(|(_, outcome)| outcome.is_ok())
        .collect();
    assert_eq!(winners.len(), 1);
    assert!(
        outcomes
            .iter()
            .filter_map(|outcome| outcome.as_ref().err())
            .all(|error| error.kind() == ErrorKind::PreconditionFailed)
    );

    rig.model.insert("key".into(), winners[0].0.clone());
    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn paging_with_a_delimiter_neither_repeats_nor_drops() {
    let mut rig = Rig::new("one-node").await;
    let keys = [
        "a",
        "a/",
        "a//b",
        "a/b",
        "a/b/c",
        "a/b/d",
        "a/c",
        "a0",
        "a\0",
        "b/\u{10ffff}",
        "b/é/1",
        "b/z",
        "c",
        "é",
    ];
    rig.put_all(keys.map(|key| (key.to_owned(), None, 1))).await;
    for (prefix, delimiter) in [
        ("", None),
        ("", Some("/")),
        ("a/", Some("/")),
        ("a", Some("/b")),
        ("b/", Some("é")),
    ] {
        let shown = |key: &str| {
            let cut = delimiter.and_then(|delimiter| {
                Some(prefix.len() + key[prefix.len()..].find(delimiter)? + delimiter.len())
            });
            key[..cut.unwrap_or(key.len())].to_owned()
        };
        let expected: BTreeSet<_> = keys
            .into_iter()
            .filter(|key| key.starts_with(prefix))
            .map(shown)
            .collect();
        for limit in [1, 2, 5, 100] {
            let mut listing = Listing {
                prefix: prefix.into(),
                delimiter: delimiter.map(Into::into),
                after: None,
                limit,
            };
            let mut seen = Vec::new();
            loop {
                let page = rig
                    .store
                    .list_objects(BUCKET, listing.clone())
                    .await
                    .unwrap();
                let names: BTreeSet<_> = page
                    .objects
                    .into_iter()
                    .map(|entry| entry.key)
                    .chain(page.prefixes)
                    .collect();
                assert!(names.len() == limit || (page.next.is_none() && !names.is_empty()));
                seen.extend(names);
                let Some(next) = page.next else { break };
                listing.after = Some(next);
            }
            assert!(
                seen.iter().eq(&expected),
                "{prefix:?} {delimiter:?} {limit}: {seen:?}"
            );
        }
    }
}

pub async fn put_part(store: &Store, key: &str, id: &str, number: u32, seed: &str) -> Part {
    let mut writer = store.writer(BUCKET, key, None, None).await.unwrap();
    writer.write(noise(seed, SEGMENT + 9)).await.unwrap();
    store
        .put_part(writer, id, number, Metadata::default())
        .await
        .unwrap()
}

#[tokio::test]
async fn an_upload_takes_the_listed_parts_and_frees_the_others() {
    let mut rig = Rig::new("four-sites").await;
    let id = rig
        .store
        .create_upload(BUCKET, "key", None, Default::default())
        .await
        .unwrap()
        .id
        .to_string();
    let replaced = put_part(&rig.store, "key", &id, 1, "replaced").await;
    let first = put_part(&rig.store, "key", &id, 1, "first").await;
    put_part(&rig.store, "key", &id, 2, "left out").await;
    let last = put_part(&rig.store, "key", &id, 7, "last").await;
    let complete = |parts| {
        rig.store.complete_upload(
            BUCKET,
            "key",
            &id,
            parts,
            Metadata::default(),
            Condition::Always,
        )
    };
    assert_eq!(
        complete(vec![replaced, last.clone()])
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::InvalidPart
    );
    complete(vec![first, last]).await.unwrap();

    rig.model.insert(
        "key".into(),
        [noise("first", SEGMENT + 9), noise("last", SEGMENT + 9)]
            .concat()
            .into(),
    );
    rig.settle().await;
    rig.check().await;
    assert_eq!(rig.status().await.live_bytes, 2 * (SEGMENT as u64 + 9));
}

#[tokio::test]
async fn an_abandoned_upload_expires() {
    let mut rig = Rig::new("one-node").await;
    let id = rig
        .store
        .create_upload(BUCKET, "key", None, Default::default())
        .await
        .unwrap()
        .id
        .to_string();
    put_part(&rig.store, "key", &id, 1, "part").await;
    rig.settle().await;
    assert_eq!(
        rig.store
            .list_parts(BUCKET, "key", &id, 0, 10)
            .await
            .unwrap()
            .len(),
        1
    );

    rig.config.upload_expiry = Duration::ZERO;
    rig.restart().await;
    rig.settle().await;
    assert_eq!(
        rig.store
            .upload(BUCKET, "key", &id)
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NoSuchUpload
    );
    assert_eq!(rig.status().await.live_bytes, 0);
}

#[tokio::test]
async fn a_torn_upload_changes_nothing_and_leaves_nothing() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("key", Some("ams"), 1000).await;
    rig.settle().await;
    let allocated_before = rig.allocated_bytes();
    let mut writer = rig
        .store
        .writer(BUCKET, "key", Some("ams"), None)
        .await
        .unwrap();
    writer.write(noise("torn", 8 * SEGMENT)).await.unwrap();
    drop(writer);
    rig.check().await;
    rig.restart().await;
    rig.settle().await;
    assert!(rig.allocated_bytes() < allocated_before + SEGMENT as u64);
}
