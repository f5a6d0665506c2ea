use hiercode_catalog::{
    BodyId, Catalog, Command, Damage, DriveStage, Error, Refusal, SegmentFilter, Stripe,
};
use hiercode_drive::{Address, Blocks, DriveId, SegmentId, StripeId, Tick};
use hiercode_topology::NodeId;

use crate::support::*;

on_both_backends!(
    extents_are_located_with_their_stripes,
    live_bytes_follow_extents,
    a_changed_stripe_gets_a_new_revision,
    upkeep_finds_its_work,
    shortfalls_follow_the_repair_queue,
    all_findings_about_a_stripe_are_marked,
    garbage_is_kept_until_forgotten,
    a_drive_is_emptied_only_without_chunks_and_then_takes_none,
);

const FIRST: StripeId = StripeId(0);

async fn with_two_bodies(database: &Database) -> Catalog {
    let catalog = database.in_use().await;
    apply(&catalog, [put_two_bodies()]).await;
    catalog
}

async fn saved(catalog: &Catalog, id: u64) -> Stripe {
    read(catalog, move |t| t.stripe(StripeId(id)))
        .await
        .unwrap()
}

fn switch(old: &Stripe, new: impl IntoIterator<Item = Stripe>) -> Command {
    Command::SwitchStripes {
        old: vec![(old.id, old.revision)],
        new: written(new),
    }
}

async fn is_too_late(catalog: &Catalog, command: Command) -> bool {
    matches!(
        catalog.apply(command).await,
        Err(Error::Refused(Refusal::Moved))
    )
}

/// The chunks at these places in a stripe are bad.
fn damage(stripe: &Stripe, places: &[usize], margin: i64) -> Damage {
    let bad = |&place: &usize| (stripe.chunks[place].address.unwrap(), Blocks::ALL);
    Damage {
        stripe: stripe.id,
        bad: places.iter().map(bad).collect(),
        margin,
    }
}

async fn extents_are_located_with_their_stripes(database: Database) {
    read(&with_two_bodies(&database).await, |t| {
        let located = |offset| {
            let found = t.locate(BodyId(5), offset, 9);
            found.map(|found| ids(found.into_iter().map(|(_, stripe)| stripe).collect()))
        };
        assert_eq!((located(99)?, located(100)?), (vec![1, 2], vec![2]));
        assert_eq!(t.locate(BodyId(6), 0, 1)?[0].0, extent(6, 0, 21, 50));
        let sharing = [extent(6, 0, 21, 50), extent(5, 100, 21, 200)];
        assert_eq!(t.extents_in(SegmentId(21))?, sharing);
        assert_eq!(t.stripe_of(SegmentId(21))?, t.stripe(StripeId(2))?);
        assert_eq!(
            t.dead_among([20, 21].map(SegmentId).into())?,
            [SegmentId(20)].into()
        );
        Ok(())
    })
    .await;
}

async fn live_bytes_follow_extents(database: Database) {
    let catalog = with_two_bodies(&database).await;
    let live_by_home = async || {
        let homes = totals(&catalog).await.homes;
        Vec::from_iter(homes.values().map(|used| used.live_bytes))
    };
    let with_dead = async || ids(read(&catalog, |t| t.stripes_with_dead_segments(FIRST, 9)).await);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![100, 250], vec![2])
    );

    let compact = Command::MoveExtents {
        stripes: written([stripe(3, &[0])]),
        moves: vec![(SegmentId(21), extent(6, 0, 30, 50))],
    };
    apply(&catalog, [compact]).await;
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![150, 200], vec![2])
    );

    apply(&catalog, [delete(["five"])]).await;
    let dead_bodies = async || read(&catalog, |t| t.dead_bodies(BodyId(0), 9)).await;
    assert_eq!(dead_bodies().await, [BodyId(5)]);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![50, 0], vec![2])
    );
    let first = saved(&catalog, 1).await;
    assert!(
        is_too_late(&catalog, switch(&first, [])).await,
        "a reader may hold the body"
    );

    apply(&catalog, [Command::ReapBodies(vec![BodyId(5)])]).await;
    assert_eq!(dead_bodies().await, []);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![50, 0], vec![1, 2])
    );

    apply(&catalog, [switch(&first, [])]).await;
    assert_eq!(with_dead().await, [2]);
}

async fn a_changed_stripe_gets_a_new_revision(database: Database) {
    let catalog = with_two_bodies(&database).await;
    let as_read = saved(&catalog, 1).await;
    let save_again = switch(&as_read, [as_read.clone()]);
    apply(&catalog, [save_again.clone()]).await;
    assert!(is_too_late(&catalog, save_again).await);
    let changed = read(&catalog, move |t| {
        t.stripes_changed_after(as_read.revision, 9)
    })
    .await;
    assert_eq!(ids(changed.stripes), [2, 1]);

    let renamed = Stripe {
        id: StripeId(3),
        ..stripe(1, &[0])
    };
    apply(&catalog, [switch(&saved(&catalog, 1).await, [renamed])]).await;
    assert_eq!(
        ids(read(&catalog, |t| t.stripes_of(V1, FIRST, 9)).await),
        [2, 3]
    );
    assert_eq!(totals(&catalog).await.stripes, [(V1, 2)].into());
}

async fn upkeep_finds_its_work(database: Database) {
    let catalog = with_two_bodies(&database).await;
    assert!(read(&catalog, |t| t.is_nothing_missing()).await);
    let queued = [(3, 2), (4, -1)].map(|(id, margin)| Stripe {
        repair_margin: Some(margin),
        ..stripe(id, &[1])
    });
    let journal = Command::SaveJournal {
        stripes: written([Stripe {
            last_frame: Some(Tick(9)),
            ..stripe(5, &[0])
        }]),
        until: Tick(9),
    };
    apply(&catalog, [put_bodies(queued, []), journal]).await;
    read(&catalog, |t| {
        assert_eq!(ids(t.repair_queue((i64::MIN, FIRST), 9)?), [4, 3]);
        assert_eq!(ids(t.repair_queue((-1, StripeId(4)), 9)?), [3]);
        assert_eq!(
            (t.head()?.totals.repairs, t.is_nothing_missing()?),
            (2, false)
        );
        assert_eq!(t.journal_stripes()?[0].id, StripeId(5));
        let open = t.open_stripes(V1, 100, 1)?;
        assert_eq!(Vec::from_iter(open.iter().map(|open| open.id.0)), [1, 4]);
        assert_eq!(t.open_stripes(V1, 101, 1)?, []);

        let selected = |dead_one_in, below_chunk_bytes, ill_fitting_below_chunk_bytes| {
            let filter = SegmentFilter {
                dead_one_in,
                below_chunk_bytes,
                ill_fitting_below_chunk_bytes,
            };
            let found = t.segments(filter, SegmentId(0), 9);
            found.map(|found| Vec::from_iter(found.iter().map(|segment| segment.id.0)))
        };
        assert!(selected(1, 0, 0)?.is_empty());
        assert_eq!(selected(2, 0, 0)?, [10, 21]);
        assert_eq!(selected(1, 101, 0)?, [10, 21]);
        assert_eq!(selected(1, 0, 101)?, [10]);
        Ok(())
    })
    .await;
}

async fn shortfalls_follow_the_repair_queue(database: Database) {
    let catalog = database.in_use().await;
    let shortfalls = async |limit| {
        let found = read(&catalog, move |t| t.shortfalls(limit))
            .await?
            .into_iter();
        let counts = |chunks: Vec<(NodeId, _)>| {
            Vec::from_iter(chunks.iter().map(|&(node, count)| (node.index(), count)))
        };
        Some(Vec::from_iter(
            found.map(|shortfall| counts(shortfall.chunks)),
        ))
    };
    let stripes = [1, 2, 3, 4].map(|id| stripe(id, &[0, 1]));
    apply(&catalog, [put_bodies(stripes.clone(), [])]).await;
    assert_eq!(shortfalls(0).await, Some(vec![]));

    let found = vec![
        damage(&stripes[0], &[0], 1),
        damage(&stripes[1], &[1], 1),
        damage(&stripes[2], &[0, 2, 3], 0),
    ];
    apply(&catalog, [Command::MarkDamage(found)]).await;
    let both = vec![vec![(0, 1)], vec![(0, 1), (1, 2)]];
    assert_eq!(shortfalls(2).await.as_ref(), Some(&both));
    assert_eq!(shortfalls(usize::MAX).await, Some(both));
    assert_eq!(shortfalls(1).await, None);

    let repair = switch(&saved(&catalog, 3).await, [stripes[2].clone()]);
    apply(&catalog, [repair]).await;
    assert_eq!(shortfalls(1).await, Some(vec![vec![(0, 1)]]));

    database
        .script("UPDATE stripes SET shortfall = substr(shortfall, 1, 1) WHERE id = 1")
        .await;
    assert_eq!(
        shortfalls(9).await,
        None,
        "a damaged one might be the worst"
    );
}

async fn all_findings_about_a_stripe_are_marked(database: Database) {
    let catalog = with_two_bodies(&database).await;
    let whole = saved(&catalog, 2).await;
    let found = vec![damage(&whole, &[0], 1), damage(&whole, &[3], 0)];
    apply(&catalog, [Command::MarkDamage(found)]).await;
    let marked = saved(&catalog, 2).await;
    let is_bad = marked
        .chunks
        .iter()
        .map(|chunk| !chunk.bad_blocks.is_empty());
    assert_eq!(Vec::from_iter(is_bad), [true, false, false, true]);
    assert_eq!(marked.repair_margin, Some(0));
}

async fn garbage_is_kept_until_forgotten(database: Database) {
    let (catalog, id) = (database.open().await, DriveId(1));
    apply(
        &catalog,
        [Command::AddDrives(vec![drive(1, 0, DriveStage::Active)])],
    )
    .await;
    let address = Address {
        drive: id,
        ..Address::default()
    };
    apply(
        &catalog,
        [1, 2].map(|count| Command::RetireChunks(vec![address; count])),
    )
    .await;
    let drives = async || read(&catalog, |t| t.drives_with_garbage()).await;
    for count in [1, 2] {
        assert_eq!(drives().await, [id]);
        let oldest = read(&catalog, move |t| t.garbage(id, 1)).await;
        assert_eq!(oldest.spans.len(), count);
        apply(&catalog, [Command::ForgetGarbage(vec![(id, oldest.until)])]).await;
    }
    assert_eq!(drives().await, []);
}

async fn a_drive_is_emptied_only_without_chunks_and_then_takes_none(database: Database) {
    let catalog = with_two_bodies(&database).await;
    let [used, unused] = [0, 4].map(|id| drive(id, id as u32, DriveStage::Draining));
    let both = vec![used.clone(), unused.clone()];
    apply(&catalog, [Command::AddDrives(both)]).await;
    for (drive, is_empty) in [(used, false), (unused, true)] {
        let end = Command::EndEmptying {
            drives: vec![drive],
            checked: Tick::default(),
        };
        assert_eq!(catalog.submit::<bool>(end).await.unwrap(), is_empty);
    }
    let late = put_bodies([stripe(3, &[2])], [body("b", "late", 7)]);
    assert!(is_too_late(&catalog, late).await);
}
