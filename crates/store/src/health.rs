//! Which drives are up.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_catalog::DriveRecord;
use hiercode_drive::DriveId;

use crate::fault::{Damage, Fault};

/// The drives that are up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Health {
    online: BTreeSet<DriveId>,
    writable: BTreeMap<String, Vec<DriveId>>,
}

impl Health {
    pub fn is_online(&self, drive: DriveId) -> bool {
        self.online.contains(&drive)
    }

    /// A node's drives that take new chunks, by slot.
    pub fn writable(&self, node: &str) -> &[DriveId] {
        self.writable.get(node).map_or(&[], Vec::as_slice)
    }

    /// Takes out what a fault shows to be down.
    pub fn learn(&mut self, fault: &Fault, drives: &[DriveRecord]) {
        match fault {
            Fault::Damage(damage) => {
                for damage in damage {
                    if let Damage::Offline(drive) = damage {
                        self.remove(*drive);
                    }
                }
            }
            Fault::Unreachable(node) | Fault::OtherCatalog(node) => {
                drives
                    .iter()
                    .filter(|drive| drive.node == *node)
                    .for_each(|drive| self.remove(drive.id));
            }
            Fault::LinkDown(..) | Fault::Failed(_) | Fault::NotUnderstood(_) => {}
        }
    }

    pub fn add(&mut self, node: &str, drive: DriveId, takes_writes: bool) {
        self.online.insert(drive);
        if takes_writes {
            self.writable
                .entry(node.to_owned())
                .or_default()
                .push(drive);
        }
    }

    pub fn remove(&mut self, drive: DriveId) {
        self.online.remove(&drive);
        self.writable
            .values_mut()
            .for_each(|drives| drives.retain(|&other| other != drive));
    }
}
