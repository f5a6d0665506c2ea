//! Where the drives go when a topology lists other folders.
//!
//! A drive's slot is its place in its node's list. So when one is taken out of the list, those
//! after it move up, and it gets a slot behind them all until it is empty.

use std::path::{Path, PathBuf};

use hiercode_catalog::{DriveRecord, DriveStage};
use hiercode_topology::{Node, Topology};

use crate::error::{Error, Result};
use crate::layout::{Layout, Site, folders};

/// The drives whose records change, each as it is and as it will be.
pub fn rearrange(
    layout: &Layout,
    topology: &Topology,
    data_dir: &Path,
) -> Result<Vec<(DriveRecord, DriveRecord)>> {
    let mut changes = Vec::new();
    for node in topology.nodes() {
        if let Some(site) = layout.site(node.name()) {
            changes.extend(rearrange_node(layout, site, node, data_dir)?);
        }
    }
    Ok(changes)
}

fn rearrange_node(
    layout: &Layout,
    site: &Site,
    node: &Node,
    data_dir: &Path,
) -> Result<Vec<(DriveRecord, DriveRecord)>> {
    let (name, new) = (node.name(), folders(node, data_dir));
    let place_of = |folder: &PathBuf| new.iter().position(|listed| listed == folder);
    // Folders that trade places are taken to have traded their drives too.
    let keeps_order = site.folders[..site.listed_slots]
        .iter()
        .filter_map(place_of)
        .is_sorted();
    let (mut changes, mut unlisted_slots) = (Vec::new(), new.len() as u32..);
    for (slot, folder) in site.folders.iter().enumerate() {
        let Some(drive) = layout.drive_in(name, slot as u32) else {
            continue;
        };
        let has_moved = new
            .get(slot)
            .is_some_and(|other| !keeps_order || !site.folders.contains(other))
            && drive.unlisted_folder.is_none()
            && !(keeps_order && drive.stage.is_emptied());
        let after = match place_of(folder)
            .filter(|_| keeps_order)
            .or(has_moved.then_some(slot))
        {
            Some(slot) => DriveRecord {
                stage: if drive.unlisted_folder.is_some() {
                    DriveStage::Filling
                } else {
                    drive.stage
                },
                ..DriveRecord::new(drive.id, name.to_owned(), slot as u32, drive.stage)
            },
            None if place_of(folder).is_some() => {
                return Err(Error::bad_input(format!(
                    "the drives of {name} must keep their order while one is removed"
                )));
            }
            None => DriveRecord {
                slot: unlisted_slots.next().unwrap_or(u32::MAX),
                stage: stage_for_draining(drive)?,
                unlisted_folder: Some(as_written(layout, drive, folder, data_dir)),
                ..drive.clone()
            },
        };
        changes.extend((after != *drive).then(|| (drive.clone(), after)));
    }
    if !changes.is_empty() && layout.drive_in(name, site.folders.len() as u32).is_some() {
        return Err(Error::bad_input(format!(
            "{name} has drives that only its own file lists; apply that file first"
        )));
    }
    Ok(changes)
}

/// The stage of a drive that an operator wants emptied.
pub fn stage_for_draining(drive: &DriveRecord) -> Result<DriveStage> {
    match drive.stage {
        DriveStage::Replacing => Err(Error::bad_input(format!(
            "{} has only just been replaced; run `hiercode heal` first",
            drive.name()
        ))),
        stage if stage.is_emptied() => Ok(DriveStage::Drained),
        _ => Ok(DriveStage::Draining),
    }
}

/// Its own daemon may have another data folder than this one.
fn as_written(layout: &Layout, drive: &DriveRecord, folder: &Path, data_dir: &Path) -> String {
    let topology = layout.current.topology();
    let listed = (topology.find(&drive.node).ok())
        .and_then(|node| topology.node(node).drives()?.get(drive.slot as usize));
    let relative = || folder.strip_prefix(data_dir).unwrap_or(folder);
    let written = listed.map_or_else(relative, PathBuf::as_path);
    (drive.unlisted_folder.clone()).unwrap_or_else(|| written.to_string_lossy().into_owned())
}
