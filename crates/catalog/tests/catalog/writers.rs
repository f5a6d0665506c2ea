use futures::future::{join_all, join3};
use hiercode_catalog::{Catalog, Command, Error, NewStripe, OpenAttempts, Refusal, Session};
use hiercode_drive::{Attempt, StoreId, Tick};

use crate::spy::Spy;
use crate::support::*;

on_both_backends!(
    daemons_that_start_together_agree_on_one_store,
    writers_of_several_daemons_take_turns,
    a_refusal_spares_the_rest_of_its_batch,
    half_a_command_is_never_committed,
    a_failed_statement_is_never_acknowledged,
    a_new_session_fences_the_old,
    leases_beat_and_change_hands,
);

async fn daemons_that_start_together_agree_on_one_store(database: Database) {
    assert!(database.handle().find().await.unwrap().is_none());
    // Only one process at a time opens a file of SQLite.
    database.script("SELECT 1").await;
    let create = async |id| database.handle().create(StoreId(id)).await.unwrap().store;
    let stores = join_all((1..5).map(create)).await;
    assert_eq!(stores, [stores[0]; 4]);
}

/// Each of them reads the count of objects in the head, and writes it back.
async fn writers_of_several_daemons_take_turns(database: Database) {
    let daemons = [database.in_use().await, database.open().await];
    let put_five = async |client: usize| {
        let puts = (0..5).map(|number| put_object("b", &format!("{client}/{number}"), 1));
        apply(&daemons[client % 2], puts).await;
    };
    join_all((0..20).map(put_five)).await;
    assert_eq!(totals(&daemons[0]).await.objects, 100);
}

async fn a_refusal_spares_the_rest_of_its_batch(mut database: Database) {
    let spy = Spy::on(&mut database);
    let catalog = database.open().await;
    spy.take();
    let outcomes = join3(
        catalog.apply(create_bucket("before")),
        catalog.apply(create_bucket("before")),
        catalog.apply(create_bucket("later")),
    );
    assert!(matches!(
        outcomes.await,
        (Ok(_), Err(Error::Refused(Refusal::BucketExists(_))), Ok(_))
    ));
    assert_eq!(spy.take().commits, 1);
    assert_eq!(bucket_names(&catalog).await, ["before", "later"]);
}

async fn half_a_command_is_never_committed(database: Database) {
    let catalog = database.open().await;
    apply(
        &catalog,
        [create_bucket("half"), Command::DeleteBucket("half".into())],
    )
    .await;
    let creation = read(&catalog, |t| t.pending_frames(1))
        .await
        .remove(0)
        .bytes;
    let fails_halfway = Command::Replay {
        transactions: vec![creation, Vec::new()],
        until: Tick(0),
    };
    let outcomes = join3(
        catalog.apply(create_bucket("before")),
        catalog.apply(fails_halfway),
        catalog.apply(create_bucket("later")),
    );
    assert!(matches!(outcomes.await, (Err(_), Err(_), Err(_))));
    apply(&catalog, [create_bucket("afterwards")]).await;
    assert_eq!(bucket_names(&catalog).await, ["afterwards"]);
}

/// PostgreSQL aborts a transaction even for a failed query, and then answers its commit calmly.
async fn a_failed_statement_is_never_acknowledged(database: Database) {
    let catalog = database.in_use().await;
    let one_per_size = "CREATE UNIQUE INDEX one_per_size ON objects (size); DROP TABLE leases";
    database.script(one_per_size).await;
    let clash = put_bodies([], ["one", "two"].map(|key| body("b", key, 1)));
    assert!(matches!(catalog.apply(clash).await, Err(Error::Failed(_))));
    assert_eq!(totals(&catalog).await.objects, 0);

    let reads_leases = Command::TakeLapsedLease {
        job: "gone".into(),
        session: Session(1),
        seen: None,
    };
    let (beside, failed) = tokio::join!(
        catalog.apply(create_bucket("beside")),
        catalog.apply(reads_leases),
    );
    assert!(failed.is_err());
    let is_there = read(&catalog, |t| t.bucket("beside")).await.is_some();
    assert_eq!(is_there, beside.is_ok());
}

fn attempt(session: Session, serial: u64) -> Attempt {
    Attempt(session.first_id() + serial)
}

async fn is_fenced(catalog: &Catalog, attempt: Attempt) -> bool {
    let shared = vec![NewStripe {
        attempt,
        stripe: stripe(attempt.0, &[0]),
    }];
    match catalog
        .apply(Command::PutBodies {
            shared,
            bodies: Vec::new(),
        })
        .await
    {
        Err(Error::Fenced) => true,
        outcome => outcome.map(|_| false).unwrap(),
    }
}

async fn a_new_session_fences_the_old(database: Database) {
    let catalog = database.in_use().await;
    let old = start_session(&catalog, "ams").await;
    let other = start_session(&catalog, "fra").await;
    let state = async || read(&catalog, move |t| t.session(old)).await;
    let is_closed = async |asked| {
        let open = catalog.submit::<OpenAttempts>(Command::CloseAttemptsBefore(attempt(other, 0)));
        open.await.unwrap().is_closed(asked)
    };
    apply(
        &catalog,
        [5, 3].map(|serial| Command::Heartbeat(attempt(old, serial))),
    )
    .await;
    assert_eq!(state().await.unwrap().oldest_open_attempt, attempt(old, 5));
    assert!(is_fenced(&catalog, attempt(old, 4)).await);
    assert!(!is_fenced(&catalog, attempt(old, 5)).await);
    assert!(!is_closed(attempt(old, 5)).await);

    start_session(&catalog, "ams").await;
    assert_eq!(state().await, None);
    assert!(is_fenced(&catalog, attempt(old, 5)).await);
    assert!(is_closed(attempt(old, 5)).await);
    assert!(!is_fenced(&catalog, attempt(other, 0)).await);
}

async fn leases_beat_and_change_hands(database: Database) {
    let catalog = database.open().await;
    let first = start_session(&catalog, "ams").await;
    let second = start_session(&catalog, "fra").await;
    let lease = async || read(&catalog, |t| t.lease("heal")).await;
    let takes_over = async |seen| {
        let take = Command::TakeLapsedLease {
            job: "heal".into(),
            session: second,
            seen,
        };
        catalog.submit::<bool>(take).await.unwrap()
    };
    let beat = || [Command::Heartbeat(attempt(first, 0))];
    assert_eq!(lease().await, None);
    apply(
        &catalog,
        [Command::TakeLease {
            job: "heal".into(),
            session: first,
        }],
    )
    .await;
    let before_the_beat = lease().await;
    apply(&catalog, beat()).await;
    assert!(!takes_over(before_the_beat).await);
    assert!(takes_over(lease().await).await);
    apply(&catalog, beat()).await;
    assert_eq!(
        lease().await.map(|lease| (lease.session, lease.beat)),
        Some((second, 2))
    );
    for (session, holds_leases) in [(first, false), (second, true)] {
        let state = read(&catalog, move |t| t.session(session)).await;
        assert_eq!(state.unwrap().holds_leases, holds_leases);
    }
}
