//! What the folders of a new topology hold, and how large their drives are.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hiercode_catalog::DriveRecord;
use hiercode_drive::{Marker, Room};
use hiercode_topology::{Node, NodeId, Topology};

use super::Admin;
use crate::error::{Error, Result};
use crate::health::{Health, UpDrive};
use crate::layout::{Layout, folders};
use crate::node::in_time;

/// A slot of the new topology.
pub struct FutureSlot<'a> {
    id: NodeId,
    node: &'a Node,
    slot: u32,
    folder: PathBuf,
    /// The same for any daemon's data folder.
    listed: PathBuf,
    /// The drive that will be in it, as it is now, unless it is a new one.
    drive: Option<&'a DriveRecord>,
}

/// `changes` are those of [`rearrange`](super::slots::rearrange).
pub fn future_slots<'a>(
    layout: &'a Layout,
    topology: &'a Topology,
    changes: &[(DriveRecord, DriveRecord)],
    data_dir: &Path,
) -> Vec<FutureSlot<'a>> {
    let slot_after = |drive: &DriveRecord| {
        let change = changes.iter().find(|(before, _)| before.id == drive.id);
        change.map_or(drive.slot, |(_, after)| after.slot)
    };
    let mut slots = Vec::new();
    for (id, node) in topology.ids().zip(topology.nodes()) {
        for (slot, listed) in (0..).zip(folders(node, Path::new(""))) {
            let drive = (layout.drives.iter())
                .find(|drive| drive.node == node.name() && slot_after(drive) == slot);
            slots.push(FutureSlot {
                id,
                node,
                slot,
                folder: data_dir.join(&listed),
                listed,
                drive,
            });
        }
    }
    slots
}

impl Admin {
    /// Refuses folders that would take drives out of use, at the nodes that can be asked.
    pub(super) async fn check_folders(
        &self,
        layout: &Layout,
        slots: &[FutureSlot<'_>],
    ) -> Result<()> {
        let reports = self.mesh.reports();
        let can_be_asked = |name| self.mesh.config.runs(name) || reports.contains_key(name);
        let retired = self.registry.read(|tables| tables.retired_drives()).await?;
        for FutureSlot {
            node,
            slot,
            folder,
            listed,
            drive,
            ..
        } in slots.iter().filter(|it| can_be_asked(it.node.name()))
        {
            let name = node.name();
            let present =
                drive.and_then(|drive| layout.site(name)?.folders.get(drive.slot as usize));
            if present == Some(folder) {
                continue;
            }
            // A node that is yet to be added has nobody to answer for it but this process.
            let asked = layout.site(name).unwrap_or(&layout.sites[0]);
            let found = self.mesh.control(&asked.name).identify(listed.clone());
            let found = found.await?;
            let is_free = |marker: &Marker| {
                let is_of_this_slot = (marker.node.as_str(), marker.slot) == (name, *slot)
                    && layout.drive(marker.drive).is_none();
                marker.store == self.registry.store
                    && (is_of_this_slot || retired.contains(&marker.drive))
            };
            let folder = folder.display();
            let problem = match (drive, found) {
                (Some(drive), found)
                    if found.as_ref().is_none_or(|marker| marker.drive != drive.id) =>
                {
                    format!(
                        "drive {name}:{slot} is not in {folder}; move it there first. To put a new drive in its \
                     place, apply a list with both, and then one without the old"
                    )
                }
                (None, Some(marker)) if !is_free(&marker) => format!(
                    "{folder} holds drive {}:{}, so the new drive {name}:{slot} needs another folder",
                    marker.node, marker.slot
                ),
                _ => continue,
            };
            return Err(Error::bad_input(problem));
        }
        Ok(())
    }

    /// What each drive of each node could hold. One that cannot be measured from here is taken to
    /// lie with its node's others if they all share a file system, and else to be like the largest.
    pub(super) async fn capacities(&self, slots: &[FutureSlot<'_>]) -> BTreeMap<NodeId, Vec<u64>> {
        let health = self.mesh.health();
        let mut sizes = BTreeMap::new();
        for drive in health.drives() {
            let size = sizes
                .entry(drive.file_system)
                .or_insert(Room::Ordinary.bytes_in(drive.space));
            *size = size.saturating_add(drive.allocated_bytes.unwrap_or(0));
        }
        let is_used = |it: &&FutureSlot<'_>| {
            it.drive
                .is_none_or(|drive| drive.stage.takes_chunks() || drive.unlisted_folder.is_some())
        };
        let mut placed = Vec::new();
        for slot in slots.iter().filter(is_used) {
            let known = up_drive(&health, slot).map(|drive| drive.file_system);
            let measured = match known {
                None if slot.drive.is_none() => self.measure(slot).await,
                _ => None,
            };
            if let Some((file_system, bytes)) = measured {
                sizes.entry(file_system).or_insert(bytes);
            }
            let file_system = known.or(measured.map(|(file_system, _)| file_system));
            placed.push((
                slot.id,
                file_system.or_else(|| only_file_system(&health, slot.node)),
            ));
        }
        let share = |file_system: u64| {
            let drives = placed
                .iter()
                .filter(|(_, other)| *other == Some(file_system));
            sizes[&file_system] / drives.count() as u64
        };
        let largest = placed
            .iter()
            .filter_map(|&(_, file_system)| file_system.map(share))
            .max();
        let mut capacities = BTreeMap::from_iter(slots.iter().map(|slot| (slot.id, Vec::new())));
        for &(node, file_system) in &placed {
            let bytes = file_system.map(share).or(largest);
            capacities.entry(node).or_default().push(bytes.unwrap_or(0));
        }
        capacities
    }

    /// The file system of a folder of this process that need not exist yet, and the room on it.
    async fn measure(&self, slot: &FutureSlot<'_>) -> Option<(u64, u64)> {
        let config = &self.mesh.config;
        let disk = config
            .runs(slot.node.name())
            .then(|| config.seams.disk.clone())?;
        let measure = move |folder: &Path| {
            folder.ancestors().find_map(|folder| {
                let room_bytes = Room::Ordinary.bytes_in(disk.space(folder).ok()?);
                Some((disk.device(folder).ok()?.file_system, room_bytes))
            })
        };
        in_time(&config.seams, &slot.folder, measure).await.ok()?
    }
}

fn up_drive<'a>(health: &'a Health, slot: &FutureSlot<'_>) -> Option<&'a UpDrive> {
    let id = slot.drive?.id;
    (health.drives_of(slot.node.name()).iter()).find(|drive| drive.id == id)
}

fn only_file_system(health: &Health, node: &Node) -> Option<u64> {
    let (first, others) = health.drives_of(node.name()).split_first()?;
    let is_shared = !others.is_empty()
        && others
            .iter()
            .all(|other| other.file_system == first.file_system);
    is_shared.then_some(first.file_system)
}
