//! Lookups on the calling task, which only SQLite gets.

use std::thread;

use hiercode_catalog::{Catalog, Error, Tables};
use hiercode_drive::Tick;

use crate::support::*;

/// Whether the bucket exists, and whether the lookup ran on the calling thread.
async fn look_up(catalog: &Catalog, name: &'static str) -> Result<(bool, bool), Error> {
    let caller = thread::current().id();
    let query = move |tables: Tables<'_>| {
        Ok((
            tables.bucket(name)?.is_some(),
            thread::current().id() == caller,
        ))
    };
    catalog.look_up(query).await
}

/// Looks a missing bucket up until that happens on the calling thread.
async fn comes_to_the_spot(catalog: &Catalog, tries: usize) -> bool {
    for _ in 0..tries {
        if look_up(catalog, "missing").await.unwrap() == (false, true) {
            return true;
        }
    }
    false
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn they_see_every_commit_and_stop_at_a_stale_catalog() {
    let database = Database::sqlite();
    let catalog = database.open().await;
    for name in ["first", "second"] {
        assert!(comes_to_the_spot(&catalog, 100_000).await);
        apply(&catalog, [create_bucket(name)]).await;
        assert!(look_up(&catalog, name).await.unwrap().0);
    }
    catalog.witness(Tick(catalog.tick().0 + 1));
    assert!(catalog.trusted_head().await.is_err());
    assert!(matches!(
        look_up(&catalog, "first").await,
        Err(Error::Stale)
    ));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn they_never_take_the_last_worker() {
    let database = Database::sqlite();
    assert!(!comes_to_the_spot(&database.open().await, 500).await);
}
