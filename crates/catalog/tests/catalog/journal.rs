use hiercode_catalog::{BodyId, Catalog, Change, Frame, Session, Standing, Stripe, UploadId};
use hiercode_drive::{StripeId, Tick};

use crate::support::*;

on_both_backends!(
    replaying_the_journal_gives_the_catalog_back,
    a_checkpoint_beside_other_writers_replaces_older_frames,
);

/// More objects than a page of a checkpoint, a frame or one round trip takes.
const OBJECTS: u64 = 1100;

async fn filled(database: &Database) -> Catalog {
    let catalog = database.open().await;
    let others = [
        put_bucket("b"),
        Change::PutStripe(stripe(1, &[0, 1])),
        Change::PutExtent(extent(5, 0, 10, 100)),
        Change::PutExtent(extent(6, 0, 11, 70)),
        Change::DiscardBody(BodyId(6)),
        Change::PutUpload(upload(1, "k")),
        Change::PutPart(UploadId(1), part(1, 9)),
    ];
    apply(&catalog, others).await;
    let objects = (0..OBJECTS).map(|n| put_object("b", &format!("some/folder/{n:04}"), n));
    apply(&catalog, objects).await;
    apply(&catalog, [delete("some/folder/0007")]).await;
    catalog
}

fn delete(key: &str) -> Change {
    Change::DeleteObject("b".into(), key.into())
}

async fn contents(catalog: &Catalog) -> String {
    read(catalog, |t| {
        let stripes = t.stripes_after(StripeId(0), 9)?.into_iter();
        let without_revision = |stripe| Stripe {
            revision: Tick::default(),
            ..stripe
        };
        let mut uses = t.home_uses()?;
        uses.sort_by(|a, b| a.home.cmp(&b.home));
        let rows = (
            t.buckets()?,
            t.objects_after("", "", usize::MAX)?,
            Vec::from_iter(stripes.map(without_revision)),
            t.dead_bodies(BodyId(0), 9)?,
            t.uploads_before(u64::MAX, 9)?,
            t.parts(UploadId(1), 0, 9)?,
            uses,
        );
        Ok(format!("{rows:?}"))
    })
    .await
}

async fn assert_replays_to(original: &Catalog, frames: Vec<Frame>, empty: Database) {
    let rebuilt = empty.handle();
    assert!(
        rebuilt
            .start_rebuild(STORE)
            .await
            .is_ok_and(|started| started)
    );
    let seen = (original.tick(), Session(3));
    write(&rebuilt, move |txn| {
        for transaction in frames.split_inclusive(|frame| frame.ends) {
            let bytes = transaction.iter().flat_map(|frame| frame.bytes.clone());
            txn.replay(&Vec::from_iter(bytes))?;
        }
        txn.finish_rebuild(&frames[frames.len() - 1], seen, Standing::Sound)
    })
    .await;
    assert!(contents(&rebuilt).await == contents(original).await);
    assert!(rebuilt.tick() > original.tick());
    assert!(write(&rebuilt, |txn| txn.start_session("ams")).await > seen.1);
}

async fn replaying_the_journal_gives_the_catalog_back(database: Database) {
    let catalog = filled(&database).await;
    let frames = read(&catalog, |t| t.pending_frames(999)).await;
    assert!(frames.iter().any(|frame| !frame.ends));
    assert!(frames.is_sorted_by(|a, b| b.previous == a.tick));
    assert_eq!(frames[frames.len() - 1].tick, catalog.last_frame());
    assert_replays_to(&catalog, frames, database.another().await).await;
}

async fn a_checkpoint_beside_other_writers_replaces_older_frames(database: Database) {
    let catalog = filled(&database).await;
    let older = catalog.last_frame();
    assert!(read(&catalog, |t| t.checkpoint_bytes()).await > OBJECTS * 20);
    write(&catalog, move |txn| txn.forget_frames(older)).await;

    let mut checkpoint = Some(write(&catalog, |txn| Ok(txn.begin_checkpoint())).await);
    let mut pages = 0;
    while let Some(under_way) = checkpoint {
        checkpoint = write(&catalog, |txn| txn.continue_checkpoint(under_way)).await;
        pages += 1;
        let meanwhile = [
            delete(&format!("some/folder/{:04}", pages * 50)),
            put_object("b", "a", pages),
        ];
        apply(&catalog, meanwhile).await;
    }
    assert_eq!(read(&catalog, |t| t.head()).await.replay_after, older);
    let frames = read(&catalog, |t| t.pending_frames(999)).await;
    assert_eq!(frames[0].previous, older);
    assert_replays_to(&catalog, frames, database.another().await).await;
}
