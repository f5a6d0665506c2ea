use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use hiercode_drive::{
    Address, Attempt, ChunkName, Content, Drive, DriveId, Error, Found, Generation, Label, Marker,
    Member, Pulse, Room, SegmentId, StoreId, StripeId, Tick, TopologyVersion,
};
use hiercode_topology::NodeId;
use tempfile::TempDir;

use crate::watched_disk::WatchedDisk;

pub const MARKER_FILE: &str = "hiercode-drive";

pub fn marker() -> Marker {
    Marker {
        store: StoreId(7),
        drive: DriveId(1),
        node: "ams".into(),
        slot: 3,
    }
}

pub fn label() -> Label {
    Label {
        shape: None,
        attempt: Attempt(11),
        stripe: StripeId(12),
        generation: Generation(13),
        topology: TopologyVersion(1),
        content: Content::Objects,
        members: vec![Member {
            segment: SegmentId(14),
            home: NodeId::new(0),
            bytes: 15,
        }],
    }
}

pub fn name(index: u8) -> ChunkName {
    match index % 2 {
        0 => ChunkName::Data {
            segment: SegmentId(14),
            index,
        },
        _ => ChunkName::Parity {
            generation: Generation(13),
            index,
        },
    }
}

/// No two blocks are alike.
pub fn body(index: u8, bytes: usize) -> Vec<u8> {
    (0..251)
        .map(|byte| byte ^ index)
        .collect::<Vec<u8>>()
        .repeat(bytes / 251 + 1)[..bytes]
        .to_vec()
}

pub fn read(drive: &Drive, name: ChunkName, address: &Address) -> Result<Vec<u8>, Error> {
    drive
        .read(name, address, 0..u32::MAX)
        .map(|(bytes, _)| bytes)
}

pub fn list(drive: &Drive) -> Result<Vec<Found>, Error> {
    let packs = drive
        .packs()?
        .into_iter()
        .map(|pack| drive.list(pack.id, &Pulse::default()));
    Ok(packs.collect::<Result<Vec<_>, _>>()?.concat())
}

pub struct Rig {
    pub drive: Drive,
    pub disk: WatchedDisk,
    pub root: TempDir,
}

impl Rig {
    pub fn new() -> Self {
        let (root, disk) = (tempfile::tempdir().unwrap(), WatchedDisk::default());
        let drive =
            Drive::format(Arc::new(disk.clone()), &root.path().join("drive"), marker()).unwrap();
        Self { drive, disk, root }
    }

    pub fn reopen(&self) -> Result<Drive, Error> {
        Drive::open(Arc::new(self.disk.clone()), self.drive.folder())
    }

    pub fn try_append(&self, index: u8, body: &[u8]) -> Result<Address, Error> {
        self.drive.append(
            name(index),
            &label(),
            body,
            Tick(index.into()),
            Room::Upkeep,
        )
    }

    pub fn append(&self, index: u8, bytes: usize) -> Address {
        self.try_append(index, &body(index, bytes)).unwrap()
    }

    pub fn pack(&self, address: &Address) -> PathBuf {
        address.pack.path(self.drive.folder())
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.drive.folder()).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files
    }
}

pub fn edit(file: &PathBuf, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, bytes).unwrap();
}
