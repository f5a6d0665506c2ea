//! Commands on topologies and drives.

use hiercode_drive::{DriveId, Tick, TopologyVersion};

use super::Refusal;
use crate::error::{Error, Result};
use crate::transaction::Transaction;
use crate::{Change, DriveRecord, DriveStage};

/// A command that ends the emptying of drives looks at no more stripes than this.
const MAX_STRIPES_CHECKED: usize = 1024;

pub fn start_topologies(txn: &mut Transaction<'_>, text: String) -> Result<()> {
    if txn.topology_versions()?.is_empty() {
        txn.change(Change::PutTopology(TopologyVersion(1), text))?;
    }
    Ok(())
}

pub fn apply_topology(
    txn: &mut Transaction<'_>,
    current: TopologyVersion,
    version: TopologyVersion,
    text: String,
    drives: Vec<(DriveRecord, DriveRecord)>,
) -> Result<()> {
    let stored = txn.drives()?;
    if txn.topology_versions()?.last() != Some(&current)
        || !drives.iter().all(|(as_read, _)| stored.contains(as_read))
    {
        return Err(Refusal::TopologyChanged.into());
    }
    (drives.into_iter()).try_for_each(|(_, drive)| txn.change(Change::PutDrive(drive)))?;
    txn.change(Change::PutTopology(version, text))
}

pub fn forget_topology(
    txn: &mut Transaction<'_>,
    layout_tick: Tick,
    version: TopologyVersion,
    retired: Vec<DriveRecord>,
) -> Result<()> {
    if txn.head.layout_tick != layout_tick || txn.head.totals.stripes_of(version) > 0 {
        return Ok(());
    }
    set_stage(txn, retired, DriveStage::Retired)?;
    txn.change(Change::DeleteTopology(version))
}

pub fn add_drives(txn: &mut Transaction<'_>, mut drives: Vec<DriveRecord>) -> Result<()> {
    let stored = txn.drives()?;
    drives.retain(|new| occupant(&stored, new).is_none());
    (drives.into_iter()).try_for_each(|drive| txn.change(Change::PutDrive(drive)))
}

pub fn replace_drive(
    txn: &mut Transaction<'_>,
    old: Option<DriveId>,
    new: DriveRecord,
) -> Result<()> {
    let replaced = occupant(&txn.drives()?, &new).cloned();
    if replaced.as_ref().map(|drive| drive.id) != old {
        return Err(Refusal::TopologyChanged.into());
    }
    set_stage(txn, Vec::from_iter(replaced), DriveStage::Retired)?;
    txn.change(Change::PutDrive(new))
}

/// The drive in the slot that `new` is meant for. Slots shift when a drive is removed.
fn occupant<'a>(stored: &'a [DriveRecord], new: &DriveRecord) -> Option<&'a DriveRecord> {
    let mut in_use = stored.iter().filter(|old| old.stage != DriveStage::Retired);
    in_use.find(|old| (&old.node, old.slot) == (&new.node, new.slot))
}

pub fn advance_drives(
    txn: &mut Transaction<'_>,
    drives: &[DriveRecord],
    stage: DriveStage,
) -> Result<()> {
    let mut unchanged = txn.drives()?;
    unchanged.retain(|drive| drives.contains(drive));
    set_stage(txn, unchanged, stage)
}

pub fn end_emptying(
    txn: &mut Transaction<'_>,
    drives: Vec<DriveRecord>,
    checked: Tick,
) -> Result<bool> {
    let (stored, since) = (
        txn.drives()?,
        txn.stripes_changed_after(checked, MAX_STRIPES_CHECKED)?,
    );
    let ids = Vec::from_iter(drives.iter().map(|drive| drive.id));
    if since.has_bad_rows {
        return Err(Error::BadRow("stripes"));
    }
    if !since.is_last
        || since.stripes.iter().any(|stripe| stripe.has_chunk_on(&ids))
        || !drives.iter().all(|drive| stored.contains(drive))
    {
        return Ok(false);
    }
    let is_draining = |drive: &DriveRecord| drive.stage == DriveStage::Draining;
    let (drained, vacated) = drives.into_iter().partition(is_draining);
    set_stage(txn, drained, DriveStage::Drained)?;
    set_stage(txn, vacated, DriveStage::Vacated).map(|()| true)
}

pub fn set_stage(
    txn: &mut Transaction<'_>,
    drives: Vec<DriveRecord>,
    stage: DriveStage,
) -> Result<()> {
    (drives.into_iter())
        .try_for_each(|drive| txn.change(Change::PutDrive(DriveRecord { stage, ..drive })))
}
