//! Commands on topologies and drives.

use hiercode_drive::{Tick, TopologyVersion};

use super::Refusal;
use crate::error::Result;
use crate::transaction::Transaction;
use crate::{Change, DriveRecord, DriveStage};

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
) -> Result<()> {
    if txn.topology_versions()?.last() != Some(&current) {
        return Err(Refusal::TopologyChanged.into());
    }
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

pub fn add_drives(txn: &mut Transaction<'_>, drives: Vec<DriveRecord>) -> Result<()> {
    let mut replaced = txn.drives()?;
    replaced.retain(|old| {
        let takes_its_slot =
            |new: &DriveRecord| (&new.node, new.slot) == (&old.node, old.slot) && new.id != old.id;
        old.stage != DriveStage::Retired && drives.iter().any(takes_its_slot)
    });
    set_stage(txn, replaced, DriveStage::Retired)?;
    (drives.into_iter()).try_for_each(|drive| txn.change(Change::PutDrive(drive)))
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

pub fn set_stage(
    txn: &mut Transaction<'_>,
    drives: Vec<DriveRecord>,
    stage: DriveStage,
) -> Result<()> {
    (drives.into_iter())
        .try_for_each(|drive| txn.change(Change::PutDrive(DriveRecord { stage, ..drive })))
}
