//! Replacing drives, and pretending that they have failed.

use hiercode_catalog::{Change, DriveRecord, DriveStage};
use hiercode_drive::Marker;

use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::node::{Detail, Fault};
use crate::store::{Core, Store};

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

impl Store {
    /// Treats drives as failed until they are revived or their daemon restarts. Nothing on them
    /// changes. `drives` is `NODE:SLOT`, `NODE:SLOT,SLOT` or `NODE:all`; their names come back.
    pub async fn fail(&self, drives: &str) -> Result<Vec<String>> {
        self.inject(drives, true).await
    }

    /// Undoes [`fail`](Self::fail).
    pub async fn revive(&self, drives: &str) -> Result<Vec<String>> {
        self.inject(drives, false).await
    }

    async fn inject(&self, drives: &str, failed: bool) -> Result<Vec<String>> {
        let mesh = &self.core.mesh;
        let selection = Selection::parse(drives, &mesh.layout())?;
        mesh.control(&selection.node)
            .inject(selection.slots.clone(), failed)
            .await?;
        mesh.poll_all(Detail::Health).await;
        Ok(selection.names())
    }

    /// Takes blank drives into use in place of lost ones, and gives their names. Healing fills
    /// them. With `NODE:all`, the drives that still hold their chunks are left as they are.
    pub async fn replace(&self, drives: &str) -> Result<Vec<String>> {
        let drives = drives.to_owned();
        self.detached(|core| async move {
            core.reload_layout().await?;
            let mut selection = Selection::parse(&drives, &core.mesh.layout())?;
            if selection.is_all {
                let report = core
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
            let replaced = core.replace_drives(&selection).await;
            core.reload_layout().await?;
            // With too few drives for the journal, the record follows once there are enough.
            let _ = core.record_all_changes().await;
            replaced.map(|()| selection.names())
        })
        .await
    }
}

impl Core {
    async fn replace_drives(&self, selection: &Selection) -> Result<()> {
        // A reload in between would tell the slot to expect the old drive again.
        let _no_reload = self.reloading.lock().await;
        for (&slot, name) in selection.slots.iter().zip(selection.names()) {
            let node = selection.node.clone();
            let marker = Marker {
                store: self.id,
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
            let switching = self.commit(move |txn| {
                for old in txn.drives()?.into_iter().filter(|old| {
                    old.node == new.node && old.slot == slot && old.stage != DriveStage::Retired
                }) {
                    txn.apply(Change::PutDrive(DriveRecord {
                        stage: DriveStage::Retired,
                        ..old
                    }))?;
                }
                Ok(txn.apply(Change::PutDrive(new))?)
            });
            switching.await?;
        }
        self.mesh.attempts.want_sweep();
        Ok(())
    }
}
