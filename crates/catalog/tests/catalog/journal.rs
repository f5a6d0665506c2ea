use hiercode_catalog::{
    BodyId, Catalog, Checkpoint, Command, Frame, Rebuilt, Session, Stripe, UploadId,
};
use hiercode_drive::{StripeId, Tick};

use crate::support::*;

on_both_backends!(
    replaying_the_journal_gives_the_catalog_back,
    a_checkpoint_beside_other_writers_replaces_older_frames,
);

/// More objects than a page of a checkpoint, a frame or one round trip takes.
const OBJECTS: u64 = 1100;

async fn filled(database: &Database) -> Catalog {
    let catalog = database.in_use().await;
    let objects = (0..OBJECTS).map(|n| body("b", &format!("some/folder/{n:04}"), 100 + n));
    let commands = [
        put_two_bodies(),
        Command::CreateUpload(upload(1, "k")),
        put_part(1, "k", part(1, 9)),
        put_bodies([], objects),
        delete(["six", "some/folder/0007"]),
    ];
    apply(&catalog, commands).await;
    catalog
}

async fn contents(catalog: &Catalog) -> String {
    read(catalog, |t| {
        let stripes = t.stripes_after(StripeId(0), 9)?.into_iter();
        let without_revision = |stripe| Stripe {
            revision: Tick::default(),
            ..stripe
        };
        let rows = (
            t.buckets()?,
            t.objects_after("", "", usize::MAX)?,
            Vec::from_iter(stripes.map(without_revision)),
            t.dead_bodies(BodyId(0), usize::MAX)?,
            t.uploads_before(u64::MAX, 9)?,
            t.parts(UploadId(1), 0, 9)?,
            t.head()?.totals,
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
    let last = &frames[frames.len() - 1];
    let join =
        |frames: &[Frame]| Vec::from_iter(frames.iter().flat_map(|frame| frame.bytes.clone()));
    let replay = Command::Replay {
        transactions: frames
            .split_inclusive(|frame| frame.ends)
            .map(join)
            .collect(),
        until: last.tick,
    };
    let finish = Command::FinishRebuild(Rebuilt {
        last_frame: last.tick,
        replay_after: last.replay_after,
        latest_tick: original.tick(),
        latest_session: Session(3),
        stripes: Vec::new(),
        drives: Vec::new(),
        is_in_doubt: false,
    });
    apply(&rebuilt, [Command::StageFrames(frames), replay, finish]).await;
    assert_eq!(bad_rows(&rebuilt).await, [""; 0]);
    assert!(contents(&rebuilt).await == contents(original).await);
    assert!(rebuilt.tick() > original.tick());
    assert!(start_session(&rebuilt, "ams").await > Session(3));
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
    apply(
        &catalog,
        [Command::SaveJournal {
            stripes: Vec::new(),
            until: older,
        }],
    )
    .await;

    let mut checkpoint = Some(Checkpoint::after(older));
    let mut pages = 0;
    while let Some(under_way) = checkpoint {
        checkpoint = catalog
            .submit(Command::ContinueCheckpoint(under_way))
            .await
            .unwrap();
        pages += 1;
        let meanwhile = [
            delete([format!("some/folder/{:04}", pages * 50)]),
            put_object("b", "a", 10 + pages),
        ];
        apply(&catalog, meanwhile).await;
    }
    assert_eq!(read(&catalog, |t| t.head()).await.replay_after, older);
    let frames = read(&catalog, |t| t.pending_frames(999)).await;
    assert_eq!(frames[0].previous, older);
    assert_replays_to(&catalog, frames, database.another().await).await;
}
