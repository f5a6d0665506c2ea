//! The format of one hiercode drive.
//!
//! A drive is a folder with a [`Marker`] and a few large append-only files, the packs. A chunk is
//! appended once, never moves, and is freed by punching a hole; its [`Address`] is never used
//! again. Every block has a checksum that also covers the chunk's identity, so a stale or wrong
//! address gives an error and never another chunk's bytes.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use std::sync::Arc;
//! use hiercode_drive::{Drive, DriveId, Marker, OsDisk, StoreId};
//!
//! let folder = tempfile::tempdir()?;
//! let marker = Marker { store: StoreId(7), drive: DriveId(1), node: "ams".into(), slot: 0 };
//! Drive::format(Arc::new(OsDisk), folder.path(), marker.clone())?;
//!
//! assert_eq!(Drive::open(Arc::new(OsDisk), folder.path())?.marker(), &marker);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod appender;
mod chunk;
mod claim;
mod device;
mod disk;
mod drive;
mod error;
mod ids;
mod inventory;
mod label;
mod ledger;
mod marker;
mod note;
mod os_disk;
mod pack;
mod pulse;
pub mod record;
mod room;

pub use chunk::{Address, BLOCK_BYTES, Blocks, MAX_CHUNK_BYTES};
pub use claim::{Claim, Owner};
pub use disk::{Device, Disk, File, Lock, Mode, Space, Stat};
pub use drive::Drive;
pub use error::Error;
pub use ids::{Attempt, DriveId, Generation, SegmentId, StoreId, StripeId, Tick, TopologyVersion};
pub use label::{ChunkName, Content, Label, Member};
pub use marker::Marker;
pub use os_disk::OsDisk;
pub use pack::{Found, Pack, PackId, Span};
pub use pulse::Pulse;
pub use room::Room;
