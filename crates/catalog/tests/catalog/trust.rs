use hiercode_catalog::{Error, Trust};
use hiercode_drive::{StoreId, Tick, record};

use crate::support::*;

on_both_backends!(
    a_catalog_behind_the_drives_is_refused_by_every_daemon,
    another_stores_catalog_is_refused,
    a_newer_schema_is_refused,
    a_rebuild_never_overwrites_a_catalog,
    only_its_rebuilder_uses_an_unfinished_catalog,
);

async fn a_catalog_behind_the_drives_is_refused_by_every_daemon(database: Database) {
    let (witness, other) = (database.open().await, database.open().await);
    apply(&witness, [create_bucket("b")]).await;
    assert_eq!(bucket_names(&witness).await, ["b"]);
    witness.witness(Tick(witness.tick().0 + 1));

    assert!(matches!(witness.trusted_head().await, Err(Error::Stale)));
    assert!(matches!(
        witness.read(|t| t.buckets()).await,
        Err(Error::Stale)
    ));
    for catalog in [witness, other] {
        let written = catalog.apply(create_bucket("c")).await;
        assert!(matches!(written, Err(Error::Stale)));
    }
    let head = database.handle().find().await.unwrap().unwrap();
    assert_eq!(head.trust, Trust::Stale);
}

async fn another_stores_catalog_is_refused(database: Database) {
    let ours = database.handle();
    assert!(ours.start_rebuild(STORE).await.unwrap());
    assert!(database.handle().start_rebuild(StoreId(8)).await.unwrap());
    assert!(matches!(
        ours.read(|t| t.buckets()).await,
        Err(Error::Foreign)
    ));
    let written = ours.apply(create_bucket("b")).await;
    assert!(matches!(written, Err(Error::Foreign)));
}

async fn a_newer_schema_is_refused(database: Database) {
    database.open().await;
    database.script("UPDATE head SET schema_version = 3").await;
    assert!(matches!(
        database.handle().find().await,
        Err(Error::Record(record::Error::Newer { found: 3, known: 2 }))
    ));
}

async fn a_rebuild_never_overwrites_a_catalog(database: Database) {
    let catalog = database.open().await;
    apply(&catalog, [create_bucket("b")]).await;
    assert!(!database.handle().start_rebuild(STORE).await.unwrap());
    assert_eq!(bucket_names(&catalog).await, ["b"]);
}

/// A daemon that is still running would deny objects, and free their chunks, on its word.
async fn only_its_rebuilder_uses_an_unfinished_catalog(database: Database) {
    let rebuilder = database.handle();
    assert!(rebuilder.start_rebuild(STORE).await.unwrap());
    apply(&rebuilder, [create_bucket("b")]).await;

    let daemon = database.open().await;
    assert!(matches!(
        daemon.read(|t| t.buckets()).await,
        Err(Error::Unfinished)
    ));
    let written = daemon.apply(create_bucket("c")).await;
    assert!(matches!(written, Err(Error::Unfinished)));

    let again = database.handle();
    assert!(again.start_rebuild(STORE).await.unwrap());
    assert!(bucket_names(&again).await.is_empty());
}
