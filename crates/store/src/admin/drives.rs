//! Replacing and draining drives, and pretending that they have failed.

use std::sync::Arc;

use hiercode_catalog::{Command, DriveRecord, DriveStage};
use hiercode_drive::Marker;

use super::Admin;
use super::slots::stage_for_draining;
use crate::error::{Error, Result};
use crate::fault::Fault;
use crate::layout::Layout;
use crate::node::Detail;
use crate::progress::Progress;
use crate::trouble::DriveCause;
use crate::upkeep::DrainReport;

/// The drives that text such as `ams:3`, `ams:0,1` or `ams:all` names.
struct Selection {
    node: String,
    slots: Vec<u32>,
    is_all: bool,
}

impl Selection {
    fn parse(text: &str, layout: &Layout) -> Result<Self> {
        let (node, slots) = text.rsplit_once(':').ok_or_else(|| {
            Error::bad_input(format!(
                "{text:?} names no drive; write NODE:SLOT or NODE:all"
            ))
        })?;
        let site = &layout.sites[layout.network.find(node).map_err(Error::bad_input)?.index()];
        let count = layout
            .drives
            .iter()
            .filter(|drive| drive.node == site.name)
            .count()
            .max(site.folders.len()) as u32;
        let slot = |slot: &str| {
            let no_such = || {
                Error::bad_input(format!(
                    "node {node} has no drive {slot:?}; it has 0 to {}, or say all",
                    count - 1
                ))
            };
            slot.trim()
                .parse()
                .ok()
                .filter(|&slot| slot < count)
                .ok_or_else(no_such)
        };
        let is_all = slots == "all";
        let slots = if is_all {
            (0..count).collect()
        } else {
            slots.split(',').map(slot).collect::<Result<_>>()?
        };
        Ok(Self {
            node: site.name.clone(),
            slots,
            is_all,
        })
    }

    fn records<'a>(&self, layout: &'a Layout) -> impl Iterator<Item = &'a DriveRecord> {
        (self.slots.iter()).filter_map(|&slot| layout.drive_in(&self.node, slot))
    }

    fn names(&self) -> Vec<String> {
        self.slots
            .iter()
            .map(|slot| format!("{}:{slot}", self.node))
            .collect()
    }
}

impl Admin {
    /// Has drives count as failed, or no longer, and gives their names.
    pub async fn inject(&self, drives: &str, failed: bool) -> Result<Vec<String>> {
        let (mesh, layout) = (&self.mesh, self.mesh.layout());
        let selection = Selection::parse(drives, &layout)?;
        mesh.control(&selection.node)
            .inject(selection.slots.clone(), failed)
            .await?;
        // Reviving a whole node ends a rehearsal, and must not bring back what was drained before.
        let undoes_drain = |drive: &&DriveRecord| {
            let is_drained = matches!(drive.stage, DriveStage::Draining | DriveStage::Drained);
            !failed && !selection.is_all && is_drained && drive.unlisted_folder.is_none()
        };
        let drained = selection.records(&layout).filter(undoes_drain).cloned();
        (self
            .registry
            .advance_drives(drained.collect(), DriveStage::Filling))
        .await?;
        mesh.poll_all(Detail::Health).await;
        Ok(selection.names())
    }

    pub async fn drain(
        self: Arc<Self>,
        selections: Vec<String>,
        progress: Progress,
    ) -> Result<DrainReport> {
        self.registry.reload_layout().await?;
        let (layout, mut drives) = (self.mesh.layout(), Vec::new());
        for text in &selections {
            drives.extend(Selection::parse(text, &layout)?.records(&layout).cloned());
        }
        drives.sort_by_key(|drive| (drive.node.clone(), drive.slot));
        drives.dedup();
        let stages = drives
            .iter()
            .map(stage_for_draining)
            .collect::<Result<Vec<_>>>()?;
        for of_node in drives.chunk_by(|a, b| a.node == b.node) {
            self.check_enough_are_left(&layout, of_node)?;
        }
        for stage in [DriveStage::Draining, DriveStage::Drained] {
            let changing = drives
                .iter()
                .zip(&stages)
                .filter(|&(drive, &next)| next == stage && drive.stage != stage);
            let changing = changing.map(|(drive, _)| drive.clone()).collect();
            self.registry.advance_drives(changing, stage).await?;
        }
        self.upkeep.drain(drives, progress).await
    }

    /// `leaving` are drives of one node.
    fn check_enough_are_left(&self, layout: &Layout, leaving: &[DriveRecord]) -> Result<()> {
        let (name, health) = (&leaving[0].node, self.mesh.health());
        let Ok(node) = layout.current.topology().find(name) else {
            return Err(Error::bad_input(format!(
                "{name} is being removed, which empties its drives"
            )));
        };
        if !self.mesh.reports().contains_key(name) {
            return Err(Fault::Unreachable(name.clone()).into());
        }
        let staying = health
            .writable(name)
            .filter(|drive| leaving.iter().all(|other| other.id != drive.id));
        let (left, chunks) = (staying.count(), layout.current.node(node).chunks());
        if left >= chunks || leaving.iter().all(|drive| !drive.stage.takes_chunks()) {
            return Ok(());
        }
        Err(Error::bad_input(format!(
            "a stripe has {chunks} chunks at {name}, each on a drive of its own, and only {left} working drives \
             would be left. Add one with `hiercode apply` first. Or swap the drive: `hiercode fail` it, \
             put in a blank one, and `hiercode replace` it"
        )))
    }

    pub async fn replace(self: Arc<Self>, drives: String) -> Result<Vec<String>> {
        self.registry.reload_layout().await?;
        let layout = self.mesh.layout();
        let mut selection = Selection::parse(&drives, &layout)?;
        if selection.is_all {
            let report = self
                .mesh
                .control(&selection.node)
                .report(Detail::Health)
                .await?;
            selection.slots.retain(|&slot| {
                let is_out = report
                    .drives
                    .get(slot as usize)
                    .and_then(|drive| drive.out_for());
                let record = layout.drive_in(&selection.node, slot);
                let is_leaving = record.is_some_and(|drive| {
                    matches!(drive.stage, DriveStage::Draining | DriveStage::Drained)
                });
                is_out.is_some_and(|cause| cause != DriveCause::Operator) && !is_leaving
            });
        }
        if let Some(drive) = selection
            .records(&layout)
            .find(|drive| drive.unlisted_folder.is_some())
        {
            return Err(Error::bad_input(format!(
                "the topology no longer lists {}",
                drive.name()
            )));
        }
        if selection.slots.is_empty() {
            return Err(Error::bad_input(format!(
                "every drive of {} holds its chunks; put blank drives in first",
                selection.node
            )));
        }
        let replaced = self.replace_drives(&selection, &layout).await;
        self.registry.reload_layout().await?;
        // With too few drives for the journal, the record follows once there are enough.
        let _ = self.journal.record_all_changes().await;
        replaced.map(|()| selection.names())
    }

    async fn replace_drives(&self, selection: &Selection, layout: &Layout) -> Result<()> {
        // A reload in between would tell the slot to expect the old drive again.
        let _no_reload = self.registry.reloading.lock().await;
        for (&slot, name) in selection.slots.iter().zip(selection.names()) {
            let node = selection.node.clone();
            let marker = Marker {
                store: self.registry.store,
                drive: self.mesh.attempts.new_id(),
                node: node.clone(),
                slot,
            };
            let old = layout.drive_in(&node, slot);
            let stage = match old {
                Some(old) if old.stage.is_emptied() => DriveStage::Filling,
                _ => DriveStage::Replacing,
            };
            let new = DriveRecord::new(marker.drive, node, slot, stage);
            self.mesh
                .control(&selection.node)
                .replace(marker)
                .await
                .map_err(|fault| match fault {
                    Fault::Failed(why) => Error::bad_input(format!("cannot replace {name}: {why}")),
                    other => other.into(),
                })?;
            let old = old.map(|drive| drive.id);
            (self.registry.submit(Command::ReplaceDrive { old, new })).await?;
        }
        self.mesh.attempts.want_sweep();
        Ok(())
    }
}
