//! The versions of the topology, and the drives.

use std::collections::BTreeSet;

use hiercode_drive::{DriveId, TopologyVersion};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{DRIVES, TOPOLOGIES};
use crate::transaction::Transaction;
use crate::{Tables, Value};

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

hiercode_drive::first_versions!(DriveRecord);

impl Tables<'_> {
    /// Every version of the topology that is in use, oldest first. New stripes use the last.
    pub fn topologies(&self) -> Result<Vec<(TopologyVersion, String)>> {
        let read = |row: &crate::Row| Ok((row.id(0)?, row.text(1)?));
        (self.columns(&TOPOLOGIES, "ORDER BY version", params![], read)?).collect()
    }

    pub(crate) fn topology_versions(&self) -> Result<BTreeSet<TopologyVersion>> {
        let versions = self.rows("SELECT version FROM topologies", params![], |row| row.id(0))?;
        Ok(versions.into_iter().collect())
    }

    /// All drives, retired ones too.
    pub fn drives(&self) -> Result<Vec<DriveRecord>> {
        self.records(&DRIVES, "ORDER BY id", params![])
    }

    /// The drives that have been retired.
    pub fn retired_drives(&self) -> Result<Vec<DriveId>> {
        let retired = params![DriveStage::Retired as u32];
        (self.columns(&DRIVES, "WHERE stage = $1", retired, |row| row.id(0))?).collect()
    }
}

impl Transaction<'_> {
    pub(crate) fn put_topology(&mut self, version: TopologyVersion, text: &str) -> Result<()> {
        self.head.layout_tick = self.next_tick();
        self.put(&TOPOLOGIES, params![version.0, text])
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
        self.put(
            &DRIVES,
            params![drive.id.0, drive.stage as u32, Value::record(drive)],
        )
    }
}
