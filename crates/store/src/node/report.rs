//! What a node says of itself and its drives.

use std::time::Duration;

use hiercode_drive::{Device, DriveId, Owner, Space, StoreId, Tick, TopologyVersion};
use serde::{Deserialize, Serialize};

use crate::counters::Counters;
use crate::health::{Fitness, Intake, UpDrive};
use crate::trouble::{DriveCause, Trouble};

/// How much a [`Report`] tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Detail {
    /// Only whether the drives are still in their folders is new, cheaply enough for requests to ask.
    Presence,
    /// What is up and unchanged, and how full, cheaply enough to ask several times a second.
    Health,
    /// Also counters.
    Full,
}

/// How a node is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub drives: Vec<DriveReport>,
    /// The latest catalog time that its drives have seen.
    pub tick: Tick,
    /// A limit of the process that work on its drives has run into of late.
    pub limit_reached: Option<String>,
    /// What is wrong with the disk of its daemon's catalog.
    pub catalog_trouble: Option<String>,
    /// Its daemon, unless that has no catalog.
    pub owner: Option<Owner>,
    /// Whether its daemon's catalog works.
    pub is_serving: bool,
    /// The neighbours that it cannot reach directly.
    pub silent_neighbours: Vec<String>,
    /// The oldest topology that its daemon may still write with.
    pub oldest_topology: TopologyVersion,
    /// The tick of the oldest layout by which its daemon may have placed chunks that it has yet to commit.
    pub oldest_layout: Tick,
    pub counters: Counters,
    /// How far its daemon is from a shared database.
    pub catalog_round_trip: Option<Duration>,
    /// How far writes have run ahead of its daemon's upkeep. From 1 on they are slowed.
    pub pressure: f32,
}

/// How a drive is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveReport {
    pub slot: u32,
    pub folder: String,
    /// Whose drive is in the folder, or why it is out.
    pub found: Result<(StoreId, DriveId), Trouble>,
    /// What is wrong with it, if it can still be read.
    pub handicap: Option<(Handicap, Trouble)>,
    /// For how long it has been out, or unfit for new chunks.
    pub unfit_for: Option<Duration>,
    /// Its failed operations since its daemon started.
    pub errors: u64,
    /// Whether the layout gives it new chunks.
    pub takes_writes: bool,
    /// Whether every stripe has been compared with what it holds.
    pub is_compared: bool,
    /// What its packs take.
    pub allocated_bytes: u64,
    /// That of its file system.
    pub space: Space,
    pub device: Device,
}

/// See [`Fitness`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Handicap {
    Slow,
    Failing,
    ReadOnly,
}

impl DriveReport {
    pub fn awaits_comparison(&self) -> bool {
        self.found.is_ok() && !self.is_compared
    }

    /// Why it is out, if it is.
    pub fn out_for(&self) -> Option<DriveCause> {
        self.found.as_ref().err().map(|trouble| trouble.cause)
    }

    /// Without its room and capacity.
    pub fn as_up(&self) -> Option<UpDrive> {
        let fitness = match self.handicap {
            None => Fitness::Sound,
            Some((Handicap::Slow, _)) => Fitness::Slow,
            Some((Handicap::Failing, _)) => Fitness::Failing,
            Some((Handicap::ReadOnly, _)) => Fitness::ReadOnly,
        };
        Some(UpDrive {
            id: self.found.as_ref().ok()?.1,
            fitness,
            intake: match fitness {
                _ if !self.takes_writes => Intake::Closed,
                Fitness::Sound | Fitness::Slow => Intake::Open,
                Fitness::Failing => Intake::LastResort,
                Fitness::ReadOnly => Intake::Closed,
            },
            allocated_bytes: self.is_compared.then_some(self.allocated_bytes),
            file_system: self.device.file_system,
            space: self.space,
            room_bytes: 0,
            capacity_bytes: 0,
        })
    }
}
