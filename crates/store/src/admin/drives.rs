//! Replacing drives, and pretending that they have failed.

use std::sync::Arc;

use hiercode_catalog::{Command, DriveRecord, DriveStage};
use hiercode_drive::Marker;

use super::Admin;
use crate::error::{Error, Result};
use crate::fault::Fault;
use crate::layout::Layout;
use crate::node::Detail;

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
        let mesh = &self.mesh;
        let selection = Selection::parse(drives, &mesh.layout())?;
        mesh.control(&selection.node)
            .inject(selection.slots.clone(), failed)
            .await?;
        mesh.poll_all(Detail::Health).await;
        Ok(selection.names())
    }

    pub async fn replace(self: Arc<Self>, drives: String) -> Result<Vec<String>> {
        self.registry.reload_layout().await?;
        let mut selection = Selection::parse(&drives, &self.mesh.layout())?;
        if selection.is_all {
            let report = self
                .mesh
                .control(&selection.node)
                .report(Detail::Health)
                .await?;
            selection.slots.retain(|&slot| {
                report
                    .drives
                    .iter()
                    .any(|drive| drive.slot == slot && drive.found.is_err())
            });
        }
        if selection.slots.is_empty() {
            return Err(Error::bad_input(format!(
                "every drive of {} holds its chunks; put blank drives in first",
                selection.node
            )));
        }
        let replaced = self.replace_drives(&selection).await;
        self.registry.reload_layout().await?;
        // With too few drives for the journal, the record follows once there are enough.
        let _ = self.journal.record_all_changes().await;
        replaced.map(|()| selection.names())
    }

    async fn replace_drives(&self, selection: &Selection) -> Result<()> {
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
            let new = DriveRecord {
                id: marker.drive,
                node,
                slot,
                stage: DriveStage::Replacing,
            };
            self.mesh
                .control(&selection.node)
                .replace(marker)
                .await
                .map_err(|fault| match fault {
                    Fault::Failed(why) => Error::bad_input(format!("cannot replace {name}: {why}")),
                    other => other.into(),
                })?;
            self.registry.submit(Command::AddDrives(vec![new])).await?;
        }
        self.mesh.attempts.want_sweep();
        Ok(())
    }
}
