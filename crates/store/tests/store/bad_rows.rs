//! A catalog whose rows have gone bad gives no wrong byte, and gets nothing freed.

use hiercode_catalog::{Backend, Sqlite};
use hiercode_store::{Listing, Progress};

use crate::harness::*;

const FIRST_BODY: &str = "(SELECT MIN(body) FROM extents)";

/// Two small objects in one segment, and two large ones in stripes of their own.
async fn rig() -> Rig {
    let mut rig = Rig::new("four-sites").await;
    // One after the other, so that `a` has the first body. Settling joins their segments.
    rig.put("a", Some("ams"), 1000).await;
    rig.put("b", Some("ams"), 1000).await;
    rig.put_all(["c", "d"].map(|key| (key.to_owned(), Some("ams"), SEGMENT)))
        .await;
    rig.settle().await;
    rig
}

pub fn tamper(rig: &Rig, statements: &str) {
    let connection = Sqlite::new(rig.path("catalog.db")).connect(false);
    connection.unwrap().unwrap().script(statements).unwrap();
}

/// Gives the keys whose reads fail.
async fn failing_reads(rig: &Rig) -> Vec<String> {
    let mut failing = Vec::new();
    for (key, body) in &rig.model {
        match get(&rig.store, key).await {
            Ok((_, read)) => assert!(read == *body, "{key} has wrong bytes"),
            Err(error) => {
                let text = error.to_string();
                assert!(
                    text.contains("catalog") || text.contains("no object"),
                    "{text}"
                );
                failing.push(key.clone());
            }
        }
    }
    failing
}

#[tokio::test]
async fn a_bad_row_fails_only_its_reads_is_found_by_a_scrub_and_cured_by_a_rebuild() {
    let of_first = format!("WHERE body = {FIRST_BODY}");
    let last_segment = "(SELECT segment FROM extents ORDER BY body DESC LIMIT 1)";
    let last_stripe = format!("(SELECT stripe FROM segments WHERE id = {last_segment})");
    let other_stripe = format!("(SELECT MIN(stripe) FROM segments WHERE stripe <> {last_stripe})");
    let record_of_b = "(SELECT record FROM objects WHERE key = x'62')";
    let cases: [(String, &[&str]); 14] = [
        (
            format!("UPDATE stripes SET revision = revision + (1 << 50) WHERE id = {last_stripe}"),
            &[],
        ),
        (
            format!("UPDATE extents SET segment_offset = 1000 - segment_offset {of_first}"),
            &["a"],
        ),
        (
            format!("UPDATE extents SET segment = {last_segment} {of_first}"),
            &["a"],
        ),
        (
            format!("UPDATE extents SET segment = 1 WHERE segment = {last_segment}"),
            &["d"],
        ),
        (format!("UPDATE extents SET bytes = 999 {of_first}"), &["a"]),
        (
            format!("DELETE FROM extents WHERE segment = {last_segment}"),
            &["d"],
        ),
        (
            format!("UPDATE objects SET record = {record_of_b} WHERE key = x'61'"),
            &["a"],
        ),
        (
            "UPDATE objects SET key = x'7a' WHERE key = x'61'".into(),
            &["a"],
        ),
        ("DELETE FROM objects WHERE key = x'61'".into(), &["a"]),
        (
            format!("UPDATE segments SET stripe = {other_stripe} WHERE id = {last_segment}"),
            &["d"],
        ),
        (
            format!("UPDATE segments SET live_bytes = 0 WHERE id = {last_segment}"),
            &[],
        ),
        (
            format!(
                "UPDATE stripes SET record = (SELECT record FROM stripes WHERE id = {other_stripe}) WHERE id = {last_stripe}"
            ),
            &["d"],
        ),
        (
            format!("DELETE FROM stripes WHERE id = {last_stripe}"),
            &["d"],
        ),
        (
            format!("INSERT INTO dead_bodies VALUES ({FIRST_BODY}, 0)"),
            &[],
        ),
    ];
    for (statements, failing) in cases {
        let mut rig = rig().await;
        tamper(&rig, &statements);
        rig.restart().await;
        assert_eq!(failing_reads(&rig).await, failing, "{statements}");

        // Upkeep may refuse, but must free nothing that the true catalog needs.
        let _ = rig.store.settle(Progress::default()).await;
        let scrub = rig.store.scrub(Progress::default()).await.unwrap();
        assert!(scrub.bad_rows > 0, "{statements}");
        assert!(scrub.problems[0].contains("rebuild-catalog"), "{scrub:?}");
        assert_eq!(rig.status().await.bad_catalog_rows, scrub.bad_rows);

        rig.lose_catalog().await;
        rig.rebuild(false).await.unwrap();
        rig.restart().await;
        rig.assert_whole().await;
        rig.check().await;
    }
}

#[tokio::test]
async fn a_listing_shows_no_wrong_size() {
    let rig = rig().await;
    tamper(&rig, "UPDATE objects SET size = 7 WHERE key = x'61'");
    let list = |prefix: &str| {
        let listing = Listing {
            prefix: prefix.into(),
            limit: 9,
            ..Listing::default()
        };
        rig.store.list_objects(BUCKET, listing)
    };
    assert!(list("").await.unwrap_err().to_string().contains("catalog"));
    assert_eq!(list("b").await.unwrap().objects.len(), 1);
}

#[tokio::test]
async fn a_delete_frees_nothing_through_a_bad_row() {
    let mut rig = rig().await;
    // The extent of `d` now seems to be a second one of `a`.
    let last_body = "(SELECT MAX(body) FROM extents)";
    tamper(
        &rig,
        &format!(
            "UPDATE extents SET body = {FIRST_BODY}, body_offset = 1000 WHERE body = {last_body}"
        ),
    );
    rig.delete_where(|key| key == "a").await;
    let _ = rig.store.settle(Progress::default()).await;

    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn no_checkpoint_replaces_the_journal_that_has_a_lost_row() {
    let mut rig = rig().await;
    tamper(
        &rig,
        &format!("DELETE FROM extents WHERE body = {FIRST_BODY}"),
    );
    // The journal outgrows the catalog.
    for _ in 0..3 {
        rig.put_all((0..200).map(|n| (format!("{n:0100}"), Some("fra"), 0)))
            .await;
    }
    let _ = rig.store.settle(Progress::default()).await;
    assert_eq!(rig.status().await.bad_catalog_rows, 1);

    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.level("a").await;
}

#[tokio::test]
async fn a_bad_upload_keeps_no_space_from_being_freed() {
    let mut rig = rig().await;
    let creating = (rig.store).create_upload(BUCKET, "k", None, Default::default());
    creating.await.unwrap();
    tamper(&rig, "UPDATE uploads SET record = x'00', created_ms = 1");
    rig.delete_where(|key| key == "c").await;
    let settled = rig.store.settle(Progress::default()).await.unwrap();
    assert!(settled.freed_bytes >= SEGMENT as u64, "{settled:?}");
}

#[tokio::test]
async fn a_bad_row_hides_no_loss_but_its_own_name() {
    let last_body = "(SELECT MAX(body) FROM extents)";
    let cases: [(String, &[&str]); 4] = [
        ("UPDATE extents SET bytes = bytes - 1".into(), &[]),
        ("DELETE FROM extents".into(), &[]),
        (
            format!("UPDATE extents SET bytes = 1 WHERE body = {last_body}"),
            &["b/a", "b/b", "b/c"],
        ),
        (
            "UPDATE objects SET record = x'00' WHERE key = x'62'".into(),
            &["b/a", "b/c", "b/d"],
        ),
    ];
    for (statements, names) in cases {
        let rig = rig().await;
        tamper(&rig, &statements);
        rig.remove(&[
            "ams", "fra", "lon", "par/0", "par/1", "par/2", "par/3", "par/4",
        ])
        .await;
        let status = rig.status().await;
        assert_eq!(status.weakest_margin, -1, "{statements}");
        assert_eq!(status.unreadable, names, "{statements}");
        assert!(status.more_unreadable, "{statements}");
    }
}

#[tokio::test]
async fn hints_that_name_no_node_do_not_stop_tidying() {
    for hint in [
        "homes = x'010163'",
        "homes = x'0100'",
        "shape = x'01ff016306'",
    ] {
        let mut rig = Rig::new("four-sites").await;
        rig.put_all(SITES.map(|home| (home.to_owned(), Some(home), SEGMENT)))
            .await;
        let first = "(SELECT MIN(id) FROM stripes WHERE has_gap = 1)";
        tamper(
            &rig,
            &format!("UPDATE stripes SET {hint} WHERE id = {first}"),
        );
        // The sweep at its end fails if the row is still bad.
        let _ = rig.store.settle(Progress::default()).await;
        let last = rig.store.inspect(BUCKET, "par").await.unwrap();
        assert!(last.segments[0].stripe_homes.len() >= 3, "{hint}");
        rig.check().await;
    }
}
