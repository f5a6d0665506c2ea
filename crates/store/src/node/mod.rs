//! The one interface through which the store uses a node, in this process or in another.

mod custody;
mod formula;
mod gate;
mod local;
mod locks;
mod look;
mod report;
mod slot;
mod submission;
mod title;
mod vitals;

use std::ops::Range;
use std::path::PathBuf;

use bytes::Bytes;
use hiercode_catalog::{BodyId, Check};
use hiercode_drive::{
    Address, ChunkName, DriveId, Found, Label, Marker, Pack, PackId, Room, Span, Tick,
    TopologyVersion,
};
use serde::{Deserialize, Serialize};

pub use custody::{Custody, SlotPlan};
pub use formula::{Formula, Input, Term, multiply};
pub use gate::{DEADLINE, in_time};
pub use local::{Daemon, LocalNode};
pub use locks::{DriveLocks, NotLocked, last_served};
pub use report::{Detail, DriveReport, Handicap, Report};
pub use slot::Slot;
pub use submission::{Applied, Submission};
pub use title::{History, Title};

use crate::fault::Damage;

/// What a node can be asked to do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Read ranges of its chunks.
    Read(Vec<(ChunkRef, Range<u32>)>),
    /// Compute rows from its chunks and other nodes' rows.
    Combine(Formula),
    /// Compute rows and store them as chunks. Write, fold, drop and heal are all this.
    Store(StoreOrder),
    /// Check whole chunks.
    Verify(Vec<ChunkRef>),
    /// Free space on the word of a catalog at this time.
    Free(DriveId, Vec<Span>, Tick),
    /// List a drive's packs.
    Packs(DriveId),
    /// List what takes space in a pack.
    List(DriveId, PackId),
    /// Give the topologies that a drive keeps.
    Topologies(DriveId),
    /// Say how it is.
    Report(Detail),
    /// Look at every pack, so that the next report knows of any that is lost.
    CountPacks,
    /// Check the drives' markers and topologies on the medium soon.
    DoubtNotes,
    /// Say which of these bodies its daemon's readers hold.
    Held(Vec<BodyId>),
    /// Take a blank drive into use.
    Replace(Marker),
    /// Pretend that the drives in these slots have failed, or stop pretending.
    Inject { slots: Vec<u32>, failed: bool },
    /// Check a page of its daemon's replica of the catalog.
    CheckReplica(Check),
    /// Have its daemon apply a command to the database that both share.
    Apply(Box<Submission>),
    /// Read the marker in a folder, which is given as a topology lists it.
    Identify(PathBuf),
}

impl Request {
    /// Whether it is small, and its delay would be taken for a fault.
    pub fn is_urgent(&self) -> bool {
        matches!(self, Self::Report(_) | Self::Held(_) | Self::Apply(_))
    }

    /// Whether it writes to a drive or to the catalog.
    pub fn is_write(&self) -> bool {
        matches!(
            self,
            Self::Store(_) | Self::Free(..) | Self::Replace(_) | Self::Apply(_)
        )
    }
}

/// The answers to [`Request`]s.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Done,
    /// To a message between replicas of the catalog.
    Replica(Bytes),
    Rows(Vec<Bytes>),
    Stored(Vec<Result<Address, NotStored>>),
    Damage(Vec<Damage>),
    Packs(Vec<Pack>),
    Found(Vec<Found>),
    Topologies(Vec<(TopologyVersion, String)>),
    Report(Box<Report>),
    Bodies(Vec<BodyId>),
    /// The bad rows, and the next page.
    Checked(Vec<String>, Option<Check>),
    Applied(Box<Applied>),
    Marker(Option<Marker>),
}

/// Why a chunk was not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NotStored {
    Full,
    Failed,
}

/// A stored chunk.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ChunkRef {
    pub name: ChunkName,
    pub address: Address,
}

/// New chunks for one node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoreOrder {
    pub label: Label,
    pub tick: Tick,
    pub room: Room,
    /// One for each row of the formulas.
    pub targets: Vec<Target>,
    /// Consecutive runs of columns. Damage can make each need a recovery of its own.
    pub runs: Vec<Formula>,
}

/// A chunk to be stored.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Target {
    pub name: ChunkName,
    pub drive: DriveId,
    /// How much of the row it keeps; the rest is zeros.
    pub bytes: u32,
}

impl Reply {
    /// The bytes of chunks in it.
    pub fn payload_bytes(&self) -> u64 {
        match self {
            Self::Rows(rows) => rows.iter().map(|row| row.len() as u64).sum(),
            _ => 0,
        }
    }
}
