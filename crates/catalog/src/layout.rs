//! The versions of the topology, and the drives.

use hiercode_drive::{DriveId, TopologyVersion};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::{Tables, Transaction, Value};

/// One life of a drive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveRecord {
    /// Its id, which its marker repeats.
    pub id: DriveId,
    /// Its node's name.
    pub node: String,
    /// Its place among the node's drives.
    pub slot: u32,
    /// Where it is in its life.
    pub stage: DriveStage,
}

/// Where a drive is in its life. The order is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DriveStage {
    /// It is in use.
    Active,
    /// It has replaced a drive whose chunks are not all in the repair queue yet.
    Replacing,
    /// It lacks chunks that are in the repair queue: it is a replacement, or was found behind.
    Healing,
    /// It was replaced, or its node was removed. Its chunks count as missing.
    Retired,
}

impl Tables<'_> {
    /// Every version of the topology that is in use, oldest first. New stripes use the last.
    pub fn topologies(&self) -> Result<Vec<(TopologyVersion, String)>> {
        self.rows(
            "SELECT version, text FROM topologies ORDER BY version",
            params![],
            |row| Ok((row.id(0)?, row.text(1)?)),
        )
    }

    /// Whether stripes may still be coded with a version.
    pub fn has_topology(&self, version: TopologyVersion) -> Result<bool> {
        Ok(self.number(
            "SELECT COUNT(*) FROM topologies WHERE version = $1",
            params![version.0],
        )? > 0)
    }

    /// All drives, retired ones too.
    pub fn drives(&self) -> Result<Vec<DriveRecord>> {
        self.records("SELECT record FROM drives ORDER BY id", params![])
    }

    /// The drives that have been retired.
    pub fn retired_drives(&self) -> Result<Vec<DriveId>> {
        self.rows(
            "SELECT id FROM drives WHERE stage = $1",
            params![DriveStage::Retired as u32],
            |row| row.id(0),
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn put_topology(&mut self, version: TopologyVersion, text: &str) -> Result<()> {
        self.head.layout_tick = self.next_tick();
        self.execute(
            "INSERT INTO topologies VALUES ($1, $2) ON CONFLICT (version) DO UPDATE SET text = $2",
            params![version.0, text],
        )
    }

    pub(crate) fn delete_topology(&mut self, version: TopologyVersion) -> Result<()> {
        self.head.layout_tick = self.next_tick();
        self.execute(
            "DELETE FROM topologies WHERE version = $1",
            params![version.0],
        )
    }

    pub(crate) fn put_drive(&mut self, drive: &DriveRecord) -> Result<()> {
        self.head.layout_tick = self.next_tick();
        self.execute(
            "INSERT INTO drives VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET stage = $2, record = $3",
            params![drive.id.0, drive.stage as u32, Value::record(drive)],
        )
    }
}
