//! The versions of the topology, and the drives.

use std::collections::BTreeSet;

use hiercode_drive::record::Stored;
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
    /// Its folder, once the topology no longer lists it. Its slot then follows the listed ones.
    pub unlisted_folder: Option<String>,
}

/// The fields of [`DriveRecord`] up to `stage`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveRecordV1(DriveId, String, u32, DriveStage);

impl Stored for DriveRecord {
    const VERSION: u8 = 2;
    type Previous = DriveRecordV1;

    fn upgrade(DriveRecordV1(id, node, slot, stage): DriveRecordV1) -> Self {
        Self::new(id, node, slot, stage)
    }
}

impl DriveRecord {
    /// A drive that the topology lists.
    pub fn new(id: DriveId, node: String, slot: u32, stage: DriveStage) -> Self {
        Self {
            id,
            node,
            slot,
            stage,
            unlisted_folder: None,
        }
    }

    /// As operators write it.
    pub fn name(&self) -> String {
        format!("{}:{}", self.node, self.slot)
    }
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
    /// It was replaced or removed. Its chunks count as missing.
    Retired,
    /// It is in use, and is to get chunks from its node's fuller drives.
    Filling,
    /// An operator has asked for it to be emptied.
    Draining,
    /// That is done, and it is no longer used.
    Drained,
    /// It was out for long, and its chunks are on other drives. It is used again if it returns.
    Vacated,
}

impl DriveStage {
    /// Whether it still has a slot, but no stripe has or may get a chunk on it.
    pub fn is_emptied(self) -> bool {
        matches!(self, Self::Drained | Self::Vacated)
    }

    /// Whether stripes may have chunks on it that count.
    pub fn holds_chunks(self) -> bool {
        self != Self::Retired && !self.is_emptied()
    }

    /// Whether new chunks may go to it.
    pub fn takes_chunks(self) -> bool {
        self.holds_chunks() && self != Self::Draining
    }
}

hiercode_drive::first_versions!(DriveRecordV1);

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
        Ok(self.retired_and_emptied_drives()?.0)
    }

    pub(crate) fn retired_and_emptied_drives(&self) -> Result<(Vec<DriveId>, Vec<DriveId>)> {
        let stages = [
            DriveStage::Retired,
            DriveStage::Drained,
            DriveStage::Vacated,
        ];
        let [retired, drained, vacated] = stages.map(|stage| stage as u32);
        let stages = params![retired, drained, vacated];
        let rows = self.columns(&DRIVES, "WHERE stage IN ($1, $2, $3)", stages, |row| {
            Ok((row.id(0)?, row.number::<u32>(1)?))
        })?;
        let mut found = (Vec::new(), Vec::new());
        for row in rows {
            match row? {
                (id, stage) if stage == retired => found.0.push(id),
                (id, _) => found.1.push(id),
            }
        }
        Ok(found)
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
