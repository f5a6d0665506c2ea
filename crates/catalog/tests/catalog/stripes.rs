use hiercode_catalog::{BodyId, Catalog, Change, DriveRecord, DriveStage, SegmentFilter, Stripe};
use hiercode_drive::{Address, DriveId, SegmentId, StripeId, Tick, TopologyVersion};

use crate::support::*;

on_both_backends!(
    extents_are_located_with_their_stripes,
    live_bytes_follow_extents,
    a_changed_stripe_gets_a_new_revision,
    upkeep_finds_its_work,
    garbage_is_kept_until_forgotten,
);

const FIRST: StripeId = StripeId(0);
const V1: TopologyVersion = TopologyVersion(1);

async fn with_two_bodies(database: &Database) -> Catalog {
    let catalog = database.open().await;
    let stripes = [stripe(1, &[0]), stripe(2, &[0, 1])];
    let extents = [
        extent(5, 0, 10, 100),
        extent(5, 100, 21, 200),
        extent(6, 0, 21, 50),
    ];
    apply(&catalog, stripes.map(Change::PutStripe)).await;
    apply(&catalog, extents.map(Change::PutExtent)).await;
    catalog
}

async fn extents_are_located_with_their_stripes(database: Database) {
    read(&with_two_bodies(&database).await, |t| {
        let located = |offset| {
            let found = t.locate(BodyId(5), offset, 9);
            found.map(|found| ids(found.into_iter().map(|(_, stripe)| stripe).collect()))
        };
        assert_eq!((located(99)?, located(100)?), (vec![1, 2], vec![2]));
        assert_eq!(t.extent(BodyId(6), 0)?, Some(extent(6, 0, 21, 50)));
        let sharing = [extent(6, 0, 21, 50), extent(5, 100, 21, 200)];
        assert_eq!(t.extents_in(SegmentId(21))?, sharing);
        assert_eq!(t.stripe_of(SegmentId(21))?, t.stripe(StripeId(2))?);
        assert!(t.is_dead(SegmentId(20))? && !t.is_dead(SegmentId(21))?);
        Ok(())
    })
    .await;
}

async fn live_bytes_follow_extents(database: Database) {
    let catalog = with_two_bodies(&database).await;
    let live_by_home = async || {
        let mut uses = read(&catalog, |t| t.home_uses()).await;
        uses.sort_by(|a, b| a.home.cmp(&b.home));
        Vec::from_iter(uses.iter().map(|used| used.live_bytes))
    };
    let with_dead = async || ids(read(&catalog, |t| t.stripes_with_dead_segments(FIRST, 9)).await);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![100, 250], vec![2])
    );

    apply(&catalog, [Change::PutExtent(extent(6, 0, 20, 50))]).await;
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![150, 200], vec![])
    );

    apply(&catalog, [Change::DiscardBody(BodyId(5))]).await;
    let dead_bodies = async || read(&catalog, |t| t.dead_bodies(BodyId(0), 9)).await;
    assert_eq!(dead_bodies().await, [BodyId(5)]);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![50, 0], vec![])
    );

    apply(&catalog, [Change::ReapBody(BodyId(5))]).await;
    assert_eq!(dead_bodies().await, []);
    assert_eq!(
        (live_by_home().await, with_dead().await),
        (vec![50, 0], vec![1, 2])
    );

    apply(&catalog, [Change::DeleteSegment(SegmentId(10))]).await;
    assert_eq!(with_dead().await, [2]);
}

async fn a_changed_stripe_gets_a_new_revision(database: Database) {
    write(&with_two_bodies(&database).await, |txn| {
        let as_read = txn.stripes_after(FIRST, 1)?.remove(0);
        assert!(txn.is_current(&as_read)?);
        txn.save_stripe(as_read.clone())?;
        assert!(!txn.is_current(&as_read)?);
        assert_eq!(ids(txn.stripes_changed_after(as_read.revision, 9)?), [2, 1]);
        txn.remove_stripe(&as_read)?;
        assert_eq!(ids(txn.stripes_of(V1, FIRST, 9)?), [2]);
        assert_eq!((txn.count_stripes(V1)?, txn.count_all_stripes()?), (1, 1));
        Ok(())
    })
    .await;
}

async fn upkeep_finds_its_work(database: Database) {
    write(&with_two_bodies(&database).await, |txn| {
        assert!(txn.is_nothing_missing()?);
        for (id, margin) in [(3, 2), (4, -1)] {
            txn.save_stripe(Stripe {
                repair_margin: Some(margin),
                ..stripe(id, &[1])
            })?;
        }
        txn.save_stripe(Stripe {
            last_frame: Some(Tick(9)),
            ..stripe(5, &[0])
        })?;
        assert_eq!(ids(txn.repair_queue((i64::MIN, FIRST), 9)?), [4, 3]);
        assert_eq!(ids(txn.repair_queue((-1, StripeId(4)), 9)?), [3]);
        assert_eq!(
            (txn.count_repairs()?, txn.is_nothing_missing()?),
            (2, false)
        );
        assert_eq!(txn.journal_stripes()?[0].id, StripeId(5));
        let open = txn.open_stripes(V1, 100, 1)?;
        assert_eq!(Vec::from_iter(open.iter().map(|open| open.id.0)), [1, 4]);
        assert_eq!(txn.open_stripes(V1, 101, 1)?, []);

        let selected = |dead_one_in, below_chunk_bytes, ill_fitting_below_chunk_bytes| {
            let filter = SegmentFilter {
                dead_one_in,
                below_chunk_bytes,
                ill_fitting_below_chunk_bytes,
            };
            let found = txn.segments(filter, SegmentId(0), 9);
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

async fn garbage_is_kept_until_forgotten(database: Database) {
    let (catalog, drive) = (database.open().await, DriveId(1));
    let record = DriveRecord {
        id: drive,
        node: "n0".into(),
        slot: 0,
        stage: DriveStage::Active,
    };
    apply(&catalog, [Change::PutDrive(record)]).await;
    for count in [1, 2] {
        let address = Address {
            drive,
            ..Address::default()
        };
        write(&catalog, move |txn| {
            txn.retire(vec![address; count]);
            Ok(())
        })
        .await;
    }
    write(&catalog, move |txn| {
        for count in [1, 2] {
            assert_eq!(txn.drives_with_garbage()?, [drive]);
            let oldest = txn.garbage(drive, 1)?;
            assert_eq!(oldest.spans.len(), count);
            txn.forget_garbage(&oldest)?;
        }
        assert_eq!(txn.drives_with_garbage()?, []);
        Ok(())
    })
    .await;
}
