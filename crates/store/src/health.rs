//! Which drives are up, what they are fit for, and how much room they have.

use std::borrow::Cow;
use std::collections::BTreeMap;

use hiercode_catalog::DriveRecord;
use hiercode_drive::{DriveId, Room, Space};

use crate::fault::{Damage, Fault};

/// A chunk's header and checksums, and its rounding to pages, take less than this.
const FRAMING_BYTES: u64 = 8 << 10;

/// The drives that are up.
#[derive(Clone, Debug, Default)]
pub struct Health {
    fitness: BTreeMap<DriveId, Fitness>,
    /// Each node's, by slot.
    nodes: BTreeMap<String, Vec<UpDrive>>,
}

/// What a drive that is up is good for. Every one can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fitness {
    Sound,
    /// It is read round, and written to where its node has no other.
    Slow,
    /// It is read round, and written to only as a last resort.
    Failing,
    ReadOnly,
}

/// Whether a drive gets new chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intake {
    Open,
    LastResort,
    /// It has no room for the write at hand.
    Full,
    Closed,
}

#[derive(Clone, Debug)]
pub struct UpDrive {
    pub id: DriveId,
    pub fitness: Fitness,
    pub intake: Intake,
    /// What its packs take, once they are known.
    pub allocated_bytes: Option<u64>,
    pub file_system: u64,
    /// That of its file system.
    pub space: Space,
    /// Its part of the room for new data. The drives on one file system have equal parts.
    pub room_bytes: u64,
    /// Its part of that room and of what the packs take.
    pub capacity_bytes: u64,
}

impl UpDrive {
    /// From 0 to 1, if it held so many more bytes.
    pub fn fullness_with(&self, more_bytes: i64) -> f64 {
        (self.allocated_bytes.unwrap_or(0) as f64 + more_bytes as f64)
            / self.capacity_bytes.max(1) as f64
    }
}

impl Health {
    /// Works out each drive's room and capacity.
    pub fn new(mut nodes: BTreeMap<String, Vec<UpDrive>>) -> Self {
        #[derive(Default)]
        struct FileSystem {
            open_drives: u64,
            room_bytes: u64,
            allocated_bytes: u64,
        }
        let mut file_systems = BTreeMap::<_, FileSystem>::new();
        for drive in nodes.values().flatten() {
            let shared = file_systems.entry(drive.file_system).or_default();
            shared.open_drives += u64::from(drive.intake != Intake::Closed);
            shared.room_bytes = Room::Ordinary.bytes_in(drive.space);
            shared.allocated_bytes += drive.allocated_bytes.unwrap_or(0);
        }
        for drive in nodes.values_mut().flatten() {
            let shared = &file_systems[&drive.file_system];
            let parts = shared.open_drives.max(1);
            drive.room_bytes = shared.room_bytes / parts;
            drive.capacity_bytes = drive
                .room_bytes
                .saturating_add(shared.allocated_bytes / parts);
        }
        let fitness = nodes
            .values()
            .flatten()
            .map(|drive| (drive.id, drive.fitness));
        Self {
            fitness: fitness.collect(),
            nodes,
        }
    }

    pub fn is_online(&self, drive: DriveId) -> bool {
        self.fitness.contains_key(&drive)
    }

    /// Whether space can be freed on it.
    pub fn can_be_changed(&self, drive: DriveId) -> bool {
        (self.fitness.get(&drive)).is_some_and(|&fitness| fitness != Fitness::ReadOnly)
    }

    /// Whether it is up and has none of the troubles that keep chunks away from it.
    pub fn is_fit(&self, drive: DriveId) -> bool {
        (self.fitness.get(&drive)).is_some_and(|&fitness| fitness <= Fitness::Slow)
    }

    pub fn drives(&self) -> impl Iterator<Item = &UpDrive> {
        self.nodes.values().flatten()
    }

    pub fn drives_of(&self, node: &str) -> &[UpDrive] {
        self.nodes.get(node).map_or(&[], Vec::as_slice)
    }

    /// A node's drives that take new chunks.
    pub fn writable(&self, node: &str) -> impl Iterator<Item = &UpDrive> {
        (self.drives_of(node).iter()).filter(|drive| drive.intake == Intake::Open)
    }

    /// The room on each of those.
    pub fn rooms(&self, node: &str) -> Vec<u64> {
        self.writable(node).map(|drive| drive.room_bytes).collect()
    }

    pub fn has_full_drive(&self, node: &str) -> bool {
        (self.drives_of(node).iter()).any(|drive| drive.intake == Intake::Full)
    }

    /// The same for a write of chunks of this length: drives that would refuse one count as full.
    pub fn with_room(&self, room: Room, chunk_bytes: u32) -> Cow<'_, Self> {
        let needed_bytes = u64::from(chunk_bytes) + FRAMING_BYTES;
        let is_full = |drive: &UpDrive| {
            drive.intake == Intake::Open && !room.admits(drive.space, needed_bytes)
        };
        self.with_intake(is_full, Intake::Full)
    }

    /// The same, but failing drives take chunks too.
    pub fn at_last_resort(&self) -> Cow<'_, Self> {
        self.with_intake(|drive| drive.intake == Intake::LastResort, Intake::Open)
    }

    /// The same, but full drives count as if they were down for writes.
    pub fn giving_up_full_drives(&self) -> Cow<'_, Self> {
        self.with_intake(|drive| drive.intake == Intake::Full, Intake::Closed)
    }

    /// The same after these drives have said that they are full.
    pub fn with_full(&self, drives: &[DriveId]) -> Cow<'_, Self> {
        self.with_intake(|drive| drives.contains(&drive.id), Intake::Full)
    }

    /// The same, but these drives take no chunks.
    pub fn with_closed(&self, drives: &[DriveId]) -> Cow<'_, Self> {
        let is_open = |drive: &UpDrive| drive.intake != Intake::Closed;
        self.with_intake(
            |drive| is_open(drive) && drives.contains(&drive.id),
            Intake::Closed,
        )
    }

    fn with_intake(&self, selects: impl Fn(&UpDrive) -> bool, intake: Intake) -> Cow<'_, Self> {
        let mut health = Cow::Borrowed(self);
        if self.drives().any(&selects) {
            let drives = health.to_mut().nodes.values_mut().flatten();
            (drives.filter(|drive| selects(drive))).for_each(|drive| drive.intake = intake);
        }
        health
    }

    /// The same without the drives that are better read round, if there are any.
    pub fn without_laggards(&self) -> Option<Self> {
        let lags = |drive: &&UpDrive| matches!(drive.fitness, Fitness::Slow | Fitness::Failing);
        let mut without = None;
        for drive in self.drives().filter(lags) {
            without.get_or_insert_with(|| self.clone()).remove(drive.id);
        }
        without
    }

    /// Whether the same drives are fit for the same things, whatever their bytes.
    pub fn is_like(&self, other: &Self) -> bool {
        let outline =
            |drive: &UpDrive| (drive.id, drive.fitness, drive.intake, drive.room_bytes == 0);
        self.drives().map(outline).eq(other.drives().map(outline))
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
            Fault::Unreachable(node) | Fault::OtherCatalog(node) | Fault::AtLimit(node, _) => {
                drives
                    .iter()
                    .filter(|drive| drive.node == *node)
                    .for_each(|drive| self.remove(drive.id));
            }
            Fault::LinkDown(..) | Fault::Failed(_) | Fault::NotUnderstood(_) => {}
        }
    }

    pub fn remove(&mut self, drive: DriveId) {
        self.fitness.remove(&drive);
        self.nodes
            .values_mut()
            .for_each(|drives| drives.retain(|other| other.id != drive));
    }
}
