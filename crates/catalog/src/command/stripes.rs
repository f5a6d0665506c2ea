//! Commands on stripes, segments and extents.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_drive::{
    Address, Attempt, Blocks, DriveId, SegmentId, StripeId, Tick, TopologyVersion,
};
use serde::{Deserialize, Serialize};

use super::Refusal;
use super::layout::set_stage;
use crate::error::{Error, Result};
use crate::transaction::Transaction;
use crate::{BodyId, Bookmark, Change, DriveRecord, DriveStage, Extent, OpenAttempts, Stripe};

/// A stripe whose new chunks are on the drives.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NewStripe {
    /// The attempt that wrote them.
    pub attempt: Attempt,
    /// The stripe.
    pub stripe: Stripe,
}

/// Bad blocks in chunks of one stripe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Damage {
    /// The stripe.
    pub stripe: StripeId,
    /// The chunks, and their bad blocks. Those that the stripe no longer has are passed over.
    pub bad: Vec<(Address, Blocks)>,
    /// How many more drives it can lose with them.
    pub margin: i64,
}

/// The name of each segment's home.
pub type Homes = BTreeMap<SegmentId, String>;

/// What new stripes must fit.
pub struct Admission {
    attempts: OpenAttempts,
    topologies: BTreeSet<TopologyVersion>,
    retired: Vec<DriveId>,
    emptied: Vec<DriveId>,
}

impl Admission {
    pub fn read(txn: &Transaction<'_>) -> Result<Self> {
        let (retired, emptied) = txn.retired_and_emptied_drives()?;
        Ok(Self {
            attempts: txn.open_attempts()?,
            topologies: txn.topology_versions()?,
            retired,
            emptied,
        })
    }

    /// Refuses stripes whose chunks may have been freed as orphans, or whose topology or drives
    /// have been given up since they were written.
    pub fn check(&self, stripes: &[NewStripe]) -> Result<()> {
        stripes.iter().try_for_each(|new| match new {
            _ if !self.attempts.may_commit(new.attempt) => Err(Error::Fenced),
            _ if !self.topologies.contains(&new.stripe.topology) => Err(Refusal::Moved.into()),
            _ if new.stripe.has_chunk_on(&self.emptied) => Err(Refusal::Moved.into()),
            _ => Ok(()),
        })
    }

    pub fn save(&self, txn: &mut Transaction<'_>, stripes: Vec<NewStripe>) -> Result<Homes> {
        let mut homes = Homes::new();
        for NewStripe { mut stripe, .. } in stripes {
            // A drive may have been replaced, and its stripes queued, since the chunk was written.
            stripe.forget_drives(&self.retired);
            let segments = stripe.object_segments();
            homes.extend(segments.map(|segment| (segment.id, segment.home_name.clone())));
            txn.head.totals.count_stripe(&stripe, 1);
            txn.save_stripe(stripe)?;
        }
        Ok(homes)
    }
}

fn add(txn: &mut Transaction<'_>, stripes: Vec<NewStripe>) -> Result<Homes> {
    let admission = Admission::read(txn)?;
    admission.check(&stripes)?;
    admission.save(txn, stripes)
}

pub fn save_journal(txn: &mut Transaction<'_>, stripes: Vec<NewStripe>, until: Tick) -> Result<()> {
    add(txn, stripes)?;
    txn.forget_frames(until)
}

pub fn switch(
    txn: &mut Transaction<'_>,
    as_read: &[(StripeId, Tick)],
    new: Vec<NewStripe>,
) -> Result<()> {
    let admission = Admission::read(txn)?;
    admission.check(&new)?;
    let old = txn.stripes_among(as_read.iter().map(|&(id, _)| id))?;
    let revisions = BTreeSet::from_iter(old.iter().map(|stripe| (stripe.id, stripe.revision)));
    let stripes = || new.iter().map(|new| &new.stripe);
    let kept_segments = BTreeSet::from_iter(
        stripes()
            .flat_map(|stripe| &stripe.segments)
            .map(|segment| segment.id),
    );
    let old_segments = old
        .iter()
        .flat_map(Stripe::object_segments)
        .map(|segment| segment.id);
    let dropped = BTreeSet::from_iter(old_segments.filter(|id| !kept_segments.contains(id)));
    if !as_read.iter().all(|read| revisions.contains(read))
        || txn.dead_among(dropped.clone())? != dropped
    {
        return Err(Refusal::Moved.into());
    }

    let kept_chunks = BTreeSet::from_iter(stripes().flat_map(Stripe::addresses));
    for stripe in &old {
        txn.head.totals.count_stripe(stripe, -1);
        txn.retire(
            stripe
                .addresses()
                .filter(|address| !kept_chunks.contains(address)),
        );
        if stripes().all(|new| new.id != stripe.id) {
            txn.remove_stripe(stripe)?;
        }
    }
    (dropped.into_iter()).try_for_each(|segment| txn.change(Change::DeleteSegment(segment)))?;
    admission.save(txn, new).map(drop)
}

pub fn move_extents(
    txn: &mut Transaction<'_>,
    stripes: Vec<NewStripe>,
    moves: Vec<(SegmentId, Extent)>,
) -> Result<()> {
    let discarded = txn.discarded_among(moves.iter().map(|(_, new)| new.body))?;
    let mut homes = txn.homes_of(moves.iter().map(|&(from, _)| from))?;
    let mut extents = txn.extents_by_start(moves.iter().map(|&(from, _)| from))?;
    homes.extend(add(txn, stripes)?);
    for (from, new) in moves {
        // It may have been reaped or moved meanwhile.
        let old = extents.remove(&(new.body, new.body_offset));
        let Some(old) = old.filter(|old| old.segment == from && old.bytes >= new.bytes) else {
            continue;
        };
        txn.change(Change::PutExtent(new))?;
        if old.bytes > new.bytes {
            let rest = old.without_first(new.bytes);
            extents.insert((rest.body, rest.body_offset), rest);
            txn.change(Change::PutExtent(rest))?;
        }
        for (segment, sign) in [(from, -1), (new.segment, 1)] {
            if let Some(home) = homes
                .get(&segment)
                .filter(|_| !discarded.contains(&new.body))
            {
                txn.head
                    .totals
                    .count_live_bytes(home, sign * i64::from(new.bytes));
            }
        }
    }
    Ok(())
}

/// Saves the stripes that `edit` changes and gives a margin for.
fn requeue(
    txn: &mut Transaction<'_>,
    ids: Vec<StripeId>,
    mut edit: impl FnMut(&mut Stripe) -> Option<i64>,
) -> Result<()> {
    for before in txn.stripes_among(ids)? {
        let mut stripe = before.clone();
        if let Some(margin) = edit(&mut stripe) {
            stripe.repair_margin = Some(margin);
            txn.head.totals.count_stripe(&before, -1);
            txn.head.totals.count_stripe(&stripe, 1);
            txn.save_stripe(stripe)?;
        }
    }
    Ok(())
}

/// Gives the drives of the bad chunks that their stripes still have.
pub fn mark_damage(txn: &mut Transaction<'_>, damage: Vec<Damage>) -> Result<BTreeSet<DriveId>> {
    let mut drives = BTreeSet::new();
    let ids = damage.iter().map(|damage| damage.stripe).collect();
    requeue(txn, ids, |stripe| {
        let id = stripe.id;
        let findings = || damage.iter().filter(|damage| damage.stripe == id);
        let bad = Vec::from_iter(findings().flat_map(|damage| &damage.bad).copied());
        drives.extend(stripe.addresses_among(&bad).map(|address| address.drive));
        let margin = findings().map(|damage| damage.margin).min();
        margin.filter(|_| stripe.mark_bad(&bad))
    })?;
    Ok(drives)
}

pub fn mark_losses(txn: &mut Transaction<'_>, damage: Vec<Damage>) -> Result<Vec<DriveRecord>> {
    let mut drives = txn.drives()?;
    let behind = mark_damage(txn, damage)?;
    let is_whole = |stage| matches!(stage, DriveStage::Active | DriveStage::Filling);
    drives.retain(|drive| behind.contains(&drive.id) && is_whole(drive.stage));
    // An older copy of a drive also has chunks that have been freed since.
    txn.set_bookmarks(&Vec::from_iter(
        drives.iter().map(|drive| (Bookmark::Swept(drive.id), 0)),
    ))?;
    set_stage(txn, drives.clone(), DriveStage::Healing).map(|()| drives)
}

pub fn forget_retired_drives(
    txn: &mut Transaction<'_>,
    margins: Vec<(StripeId, i64)>,
) -> Result<()> {
    let (retired, margins) = (txn.retired_drives()?, BTreeMap::from_iter(margins));
    requeue(txn, margins.keys().copied().collect(), |stripe| {
        let has_changed = stripe.forget_drives(&retired);
        margins.get(&stripe.id).copied().filter(|_| has_changed)
    })
}

pub fn reap(txn: &mut Transaction<'_>, bodies: &[BodyId]) -> Result<bool> {
    let mut bodies = txn.discarded_among(bodies.iter().copied())?;
    // A damaged row may be another body's extent, whose segment would then be freed.
    for spared in txn.with_bad_extents(bodies.clone())? {
        bodies.remove(&spared);
    }
    (bodies.iter()).try_for_each(|&body| txn.change(Change::ReapBody(body)))?;
    Ok(!bodies.is_empty())
}
