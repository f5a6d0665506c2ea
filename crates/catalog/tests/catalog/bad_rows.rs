//! Rows that have changed behind the catalog's back.

use hiercode_catalog::{AccessKey, BodyId, Catalog, Checkpoint, Command, DriveStage, Error};
use hiercode_drive::{Address, DriveId, SegmentId, StripeId};

use crate::support::*;

on_both_backends!(
    every_checked_column_is_covered,
    a_check_finds_missing_rows_and_reads_every_page,
    a_bad_row_fails_the_reads_that_need_it,
    a_bad_object_is_neither_replaced_nor_deleted,
    nothing_is_freed_on_a_bad_rows_word,
    a_checkpoint_never_copies_a_bad_row,
);

/// It has a row in every table.
async fn filled(database: &Database) -> Catalog {
    let catalog = database.in_use().await;
    let key = AccessKey {
        id: "key".into(),
        secret: "hush".into(),
        grants: Default::default(),
        created_ms: 1,
    };
    let commands = [
        put_two_bodies(),
        put_object("b", "deleted", 7),
        delete(["deleted"]),
        Command::PutAccessKey(key),
        Command::CreateUpload(upload(1, "k")),
        put_part(1, "k", part(1, 9)),
        Command::AddDrives(vec![drive(0, 0, DriveStage::Active)]),
        Command::RetireChunks(vec![Address::default()]),
    ];
    apply(&catalog, commands).await;
    catalog
}

fn is_bad_row<T>(outcome: Result<T, Error>, table: &str) -> bool {
    matches!(outcome, Err(Error::BadRow(named)) if named == table)
}

async fn every_checked_column_is_covered(database: Database) {
    let catalog = filled(&database).await;
    for (table, numbers, others) in [
        ("topologies", "version", "text"),
        ("drives", "id stage", "record"),
        ("access_keys", "", "id record"),
        ("buckets", "", "name record"),
        ("objects", "size modified_ms", "bucket key etag record"),
        ("uploads", "id created_ms", "bucket key record"),
        ("parts", "upload number", "record"),
        (
            "extents",
            "body body_offset segment segment_offset bytes",
            "",
        ),
        ("dead_bodies", "body", ""),
        ("segments", "id stripe bytes chunk_bytes live_bytes", "home"),
        (
            "stripes",
            "id topology has_gap bytes chunk_bytes",
            "homes record",
        ),
        ("frames", "tick", "record"),
        ("garbage", "drive tick", "record"),
    ] {
        let numbers = numbers.split_whitespace().chain(["checksum"]);
        let changes = (numbers.map(|column| format!("{column} = {column} + 1000"))).chain(
            others
                .split_whitespace()
                .map(|column| format!("{column} = substr({column}, 2)")),
        );
        for change in changes {
            database
                .script(&format!(
                    "CREATE TABLE kept AS SELECT * FROM {table}; UPDATE {table} SET {change}"
                ))
                .await;
            let found = bad_rows(&catalog).await;
            assert!(
                found
                    .iter()
                    .any(|row| row.starts_with(&format!("{table}: "))),
                "{table}: {change}"
            );
            database
                .script(&format!(
                    "DELETE FROM {table}; INSERT INTO {table} SELECT * FROM kept; DROP TABLE kept"
                ))
                .await;
        }
    }
    assert_eq!(bad_rows(&catalog).await, [""; 0]);

    database
        .script("UPDATE head SET record = substr(record, 2)")
        .await;
    assert!(is_bad_row(database.handle().find().await, "head"));
    assert!(is_bad_row(catalog.apply(create_bucket("c")).await, "head"));
}

async fn a_check_finds_missing_rows_and_reads_every_page(database: Database) {
    let catalog = database.in_use().await;
    let bodies = (1..=2100).map(|size| body("b", &format!("{size:04}"), size));
    apply(&catalog, [put_bodies([stripe(1, &[0])], bodies)]).await;
    let damage = "UPDATE objects SET modified_ms = 0 WHERE size IN (1024, 1025, 2100);
                  DELETE FROM objects WHERE size = 2000; DELETE FROM stripes";
    database.script(damage).await;
    let expected = [
        r#"objects: "b", "1024""#,
        r#"objects: "b", "1025""#,
        r#"objects: "b", "2100""#,
        "segments: 10",
        "objects: rows are missing or extra",
        "stripes: rows are missing or extra",
    ];
    assert_eq!(bad_rows(&catalog).await, expected);
}

async fn a_bad_row_fails_the_reads_that_need_it(database: Database) {
    let catalog = filled(&database).await;
    let damage = "UPDATE extents SET segment_offset = 0 WHERE body = 5 AND body_offset = 100;
                  UPDATE objects SET record = (SELECT record FROM objects WHERE size = 6), size = 4 WHERE size = 5";
    database.script(damage).await;
    read(&catalog, |t| {
        assert_eq!(t.locate(BodyId(5), 0, 9)?.len(), 1);
        assert!(is_bad_row(t.locate(BodyId(5), 100, 9), "extents"));
        assert_eq!(t.locate(BodyId(6), 0, 9)?.len(), 1);
        assert!(is_bad_row(t.object("b", "five"), "objects"));
        assert_eq!(t.object("b", "six")?, Some(object(6)));
        assert!(is_bad_row(t.entries("b", b"", b"z", 9), "objects"));
        assert_eq!(t.entries("b", b"s", b"z", 9)?.len(), 1);
        Ok(())
    })
    .await;

    database
        .script("UPDATE segments SET stripe = 1 WHERE id = 21")
        .await;
    assert!(is_bad_row(
        catalog.read(|t| t.locate(BodyId(6), 0, 9)).await,
        "segments"
    ));
    assert!(is_bad_row(
        catalog.read(|t| t.stripe_of(SegmentId(21))).await,
        "segments"
    ));
}

/// Its record may name another object's body, which would then be discarded.
async fn a_bad_object_is_neither_replaced_nor_deleted(database: Database) {
    let catalog = filled(&database).await;
    let damage =
        "UPDATE objects SET record = (SELECT record FROM objects WHERE size = 6) WHERE size = 5";
    database.script(damage).await;
    let put = put_bodies([], [body("b", "five", 11), body("b", "new", 12)]);
    for command in [put, delete(["five", "new"])] {
        let mut items = catalog.submit::<Vec<_>>(command).await.unwrap();
        assert!(is_bad_row(items.remove(0), "objects") && items[0].is_ok());
    }
    assert_eq!(
        read(&catalog, |t| t.dead_bodies(BodyId(0), 9)).await,
        [7, 12].map(BodyId)
    );
}

async fn nothing_is_freed_on_a_bad_rows_word(database: Database) {
    let catalog = filled(&database).await;
    apply(&catalog, [delete(["six"])]).await;
    let damage = "UPDATE dead_bodies SET body = 5 WHERE body = 7;
                  UPDATE extents SET body = 6 WHERE body_offset = 100;
                  UPDATE segments SET live_bytes = 0 WHERE id = 10;
                  UPDATE garbage SET tick = tick + 1";
    database.script(damage).await;
    let reap = Command::ReapBodies([5, 6].map(BodyId).into());
    assert!(!catalog.submit::<bool>(reap).await.unwrap());
    read(&catalog, |t| {
        assert!(t.dead_among([10, 21].map(SegmentId).into())?.is_empty());
        assert_eq!(t.garbage(DriveId(0), 9)?.spans, []);
        Ok(())
    })
    .await;

    let first = read(&catalog, |t| t.stripe(StripeId(1))).await.unwrap();
    database
        .script(
            "UPDATE stripes SET record = (SELECT record FROM stripes WHERE id = 2) WHERE id = 1",
        )
        .await;
    let remove = Command::SwitchStripes {
        old: vec![(first.id, first.revision)],
        new: Vec::new(),
    };
    assert!(is_bad_row(catalog.apply(remove).await, "stripes"));
}

/// The older frames have the row as it should be, and must stay for the rebuild.
async fn a_checkpoint_never_copies_a_bad_row(database: Database) {
    let catalog = filled(&database).await;
    database
        .script("UPDATE extents SET bytes = 1 WHERE body = 6")
        .await;
    let mut next = Ok(Some(Checkpoint::after(catalog.last_frame())));
    while let Ok(Some(checkpoint)) = next {
        next = catalog
            .submit(Command::ContinueCheckpoint(checkpoint))
            .await;
    }
    assert!(is_bad_row(next, "extents"));
    assert_eq!(read(&catalog, |t| t.head()).await.replay_after.0, 0);
}
