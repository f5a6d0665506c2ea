use futures::future::{join_all, join3};
use hiercode_catalog::{Error, Session};
use hiercode_drive::{Attempt, StoreId};

use crate::support::*;

on_both_backends!(
    daemons_that_start_together_agree_on_one_store,
    writers_of_several_daemons_take_turns,
    a_refusal_spares_the_rest_of_its_batch,
    half_a_job_is_never_committed,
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

async fn writers_of_several_daemons_take_turns(database: Database) {
    let daemons = [database.open().await, database.open().await];
    let count_up = async |client: usize| {
        for _ in 0..5 {
            let add_one = write(&daemons[client % 2], |txn| {
                let count = txn.bookmark("count")?;
                txn.set_bookmark("count", count + 1)
            });
            add_one.await;
        }
    };
    join_all((0..20).map(count_up)).await;
    assert_eq!(read(&daemons[0], |t| t.bookmark("count")).await, 100);
}

async fn a_refusal_spares_the_rest_of_its_batch(database: Database) {
    let catalog = database.open().await;
    let ((), refused, ()) = join3(
        apply(&catalog, [put_bucket("before")]),
        catalog.write(|_| Err::<(), _>(Error::Fenced)),
        apply(&catalog, [put_bucket("later")]),
    )
    .await;
    assert!(matches!(refused, Err(Error::Fenced)));
    assert_eq!(bucket_names(&catalog).await, ["before", "later"]);
    let frames = read(&catalog, |t| t.pending_frames(9)).await;
    assert_eq!(frames.len(), 1, "they shared one commit");
}

async fn half_a_job_is_never_committed(database: Database) {
    let catalog = database.open().await;
    let outcomes = join3(
        catalog.write(|txn| txn.apply(put_bucket("before"))),
        catalog.write(|txn| {
            txn.apply(put_bucket("half"))
                .and(Err::<(), _>(Error::Fenced))
        }),
        catalog.write(|txn| txn.apply(put_bucket("later"))),
    );
    assert!(matches!(outcomes.await, (Err(_), Err(_), Err(_))));
    apply(&catalog, [put_bucket("afterwards")]).await;
    assert_eq!(bucket_names(&catalog).await, ["afterwards"]);
}

/// PostgreSQL aborts a transaction even for a failed query, and then answers its commit calmly.
async fn a_failed_statement_is_never_acknowledged(database: Database) {
    let catalog = database.open().await;
    let one_per_size = "CREATE UNIQUE INDEX one_per_size ON objects (size); DROP TABLE leases";
    database.script(one_per_size).await;
    let clash = catalog.write(|txn| {
        txn.apply(put_object("b", "one", 1))?;
        txn.apply(put_object("b", "two", 1))
    });
    assert!(matches!(clash.await, Err(Error::Failed(_))));
    assert_eq!(read(&catalog, |t| t.count_objects()).await, 0);

    let (beside, failed) = tokio::join!(
        catalog.write(|txn| txn.apply(put_bucket("beside"))),
        catalog.write(|txn| txn.lease("gone")),
    );
    assert!(failed.is_err());
    assert_eq!(
        bucket_names(&catalog).await.len(),
        usize::from(beside.is_ok())
    );
}

async fn a_new_session_fences_the_old(database: Database) {
    write(&database.open().await, |txn| {
        let (old, other) = (txn.start_session("ams")?, txn.start_session("fra")?);
        let attempt = |session: Session, serial| Attempt(session.first_id() + serial);
        txn.raise_floor(attempt(old, 5))?;
        txn.raise_floor(attempt(old, 3))?;
        assert_eq!(
            txn.session(old)?.map(|old| old.floor),
            Some(attempt(old, 5))
        );
        assert!(matches!(
            txn.check_attempt(attempt(old, 4)),
            Err(Error::Fenced)
        ));
        txn.check_attempt(attempt(old, 5))?;
        assert!(!txn.floors()?.is_settled(attempt(old, 5)));

        txn.start_session("ams")?;
        assert_eq!(txn.session(old)?, None);
        assert!(matches!(
            txn.check_attempt(attempt(old, 5)),
            Err(Error::Fenced)
        ));
        assert!(txn.floors()?.is_settled(attempt(old, 5)));
        txn.check_attempt(attempt(other, 0))
    })
    .await;
}

async fn leases_beat_and_change_hands(database: Database) {
    write(&database.open().await, |txn| {
        let (first, second) = (txn.start_session("ams")?, txn.start_session("fra")?);
        assert_eq!(txn.lease("heal")?, None);
        txn.take_lease("heal", first)?;
        txn.renew_leases(first)?;
        txn.take_lease("heal", second)?;
        txn.renew_leases(first)?;
        let lease = txn.lease("heal")?.map(|lease| (lease.session, lease.beat));
        assert_eq!(lease, Some((second, 2)));
        let holds = |session| Ok::<_, Error>(txn.session(session)?.map(|it| it.holds_leases));
        assert_eq!((holds(first)?, holds(second)?), (Some(false), Some(true)));
        Ok(())
    })
    .await;
}
