//! The state of each node and each drive.

use std::collections::BTreeMap;
use std::path::PathBuf;

use hiercode_catalog::{DriveStage, HomeUse};
use hiercode_drive::{MAX_CHUNK_BYTES, Room};
use serde::{Deserialize, Serialize};

use crate::layout::{Layout, Site};
use crate::node::{DriveReport, Handicap, Report};
use crate::trouble::{DriveCause, Trouble};

/// The state of a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its name.
    pub name: String,
    /// Whether its daemon answers.
    pub reachable: bool,
    /// The live bytes of the segments at home here.
    pub live_bytes: u64,
    /// Their dead bytes.
    pub dead_bytes: u64,
    /// The free space of its drives that take chunks. A file system counts once.
    #[serde(default)]
    pub free_bytes: u64,
    /// Its drives, by slot.
    pub drives: Vec<DriveStatus>,
}

/// The state of a drive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveStatus {
    /// Its place among its node's drives.
    pub slot: u32,
    /// Its folder.
    pub folder: String,
    /// What it can do.
    pub state: DriveState,
    /// What is wrong with it, for people.
    pub problem: Option<String>,
    /// The same in one word.
    #[serde(default)]
    pub cause: Option<DriveCause>,
    /// Whether all its chunks have been moved to other drives.
    #[serde(default)]
    pub emptied: bool,
    /// Its failed operations since its daemon started.
    #[serde(default)]
    pub errors: u64,
    /// The space that its chunks take.
    pub allocated_bytes: u64,
    /// The free space of its file system.
    pub free_bytes: u64,
}

/// What a drive can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DriveState {
    /// Everything.
    Ok,
    /// It lacks chunks, being a replacement or behind the catalog, and has not been filled yet.
    Healing,
    /// It takes no new data.
    Full,
    /// An operator has failed it on purpose.
    Failed,
    /// It is missing, has the wrong marker, hangs or fails, or its node does not answer.
    Offline,
    /// It is in use, but whether it holds all its chunks is not known yet.
    Checking,
    /// It is read, but nothing on it can be changed.
    ReadOnly,
    /// It answers, but has failed or hung too often of late, and is used only as a last resort.
    Failing,
    /// It is read round.
    Slow,
    /// Its chunks are being moved to other drives.
    Draining,
    /// That is done, and it can be unmounted.
    Drained,
}

impl NodeStatus {
    pub(super) fn new(
        site: &Site,
        layout: &Layout,
        report: Option<&Report>,
        uses: &BTreeMap<String, HomeUse>,
    ) -> Self {
        let stage = |slot| {
            layout
                .drive_in(&site.name, slot)
                .map_or(DriveStage::Active, |drive| drive.stage)
        };
        let silent = |(slot, folder): (u32, &PathBuf)| DriveStatus {
            slot,
            folder: folder.display().to_string(),
            state: DriveState::Offline,
            problem: Some("its node does not answer".to_owned()),
            cause: Some(DriveCause::Node),
            emptied: stage(slot).is_emptied(),
            errors: 0,
            allocated_bytes: 0,
            free_bytes: 0,
        };
        let drives = report.into_iter().flat_map(|report| &report.drives);
        let taking = drives
            .clone()
            .filter(|drive| drive.found.is_ok() && drive.takes_writes && drive.unfit_for.is_none());
        let file_systems = BTreeMap::from_iter(
            taking.map(|drive| (drive.device.file_system, drive.space.free_bytes)),
        );
        let HomeUse { bytes, live_bytes } = uses.get(&site.name).copied().unwrap_or_default();
        Self {
            name: site.name.clone(),
            reachable: report.is_some(),
            live_bytes,
            dead_bytes: bytes.saturating_sub(live_bytes),
            free_bytes: file_systems.into_values().fold(0, u64::saturating_add),
            drives: match report {
                Some(_) => drives
                    .map(|drive| DriveStatus::new(drive, stage(drive.slot)))
                    .collect(),
                None => (0..).zip(&site.folders).map(silent).collect(),
            },
        }
    }
}

impl DriveStatus {
    fn new(drive: &DriveReport, stage: DriveStage) -> Self {
        let fullness = match drive.space {
            space if space.lacks_inodes => Some(Trouble::new(
                DriveCause::Inodes,
                "its file system has no inodes left",
            )),
            space if Room::Ordinary.admits(space, MAX_CHUNK_BYTES.into()) => None,
            _ => Some(Trouble::new(DriveCause::Space, "only its reserve is left")),
        };
        let (state, trouble) = match (&drive.found, drive.handicap.clone(), stage) {
            (.., DriveStage::Drained) => (DriveState::Drained, None),
            (
                Err(Trouble {
                    cause: DriveCause::Operator,
                    ..
                }),
                ..,
            ) => (DriveState::Failed, None),
            (Err(trouble), ..) => (DriveState::Offline, Some(trouble.clone())),
            (_, handicap, DriveStage::Draining) => {
                (DriveState::Draining, handicap.map(|(_, trouble)| trouble))
            }
            (_, Some((Handicap::ReadOnly, trouble)), _) => (DriveState::ReadOnly, Some(trouble)),
            (_, Some((Handicap::Failing, trouble)), _) => (DriveState::Failing, Some(trouble)),
            (.., DriveStage::Replacing | DriveStage::Healing) => (DriveState::Healing, None),
            _ if !drive.is_compared => (DriveState::Checking, None),
            _ if fullness.is_some() => (DriveState::Full, fullness),
            (_, Some((Handicap::Slow, trouble)), _) => (DriveState::Slow, Some(trouble)),
            _ => (DriveState::Ok, None),
        };
        Self {
            slot: drive.slot,
            folder: drive.folder.clone(),
            state,
            cause: (trouble.as_ref().map(|trouble| trouble.cause))
                .or((state == DriveState::Failed).then_some(DriveCause::Operator)),
            problem: trouble.map(|trouble| trouble.text),
            emptied: stage.is_emptied(),
            errors: drive.errors,
            allocated_bytes: drive.allocated_bytes,
            free_bytes: drive.space.free_bytes,
        }
    }
}
