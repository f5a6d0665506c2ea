//! The hiercode object store: write, read, fold, compact and heal.
//!
//! A [`Store`] cuts objects into segments, codes each with the topology's hierarchical code and
//! places the chunks on the nodes' drives. Nothing is changed in place: every step writes new
//! chunks, syncs them and switches over in one command to the catalog.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use futures::TryStreamExt;
//! use hiercode_store::{Condition, Config, Level, Metadata, Store};
//! use hiercode_topology::Topology;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let topology = Topology::parse("one.toml", b"node = [{ name = 'home', data = 4, parity = 2 }]")?;
//! let folder = tempfile::tempdir()?;
//! let store = Store::open(Config::embedded(topology, folder.path())).await?;
//! store.create_bucket("notes", None).await?;
//!
//! let mut writer = store.writer("notes", "hello.txt", None, None).await?;
//! writer.write("hello, world".into()).await?;
//! store.put_object(writer, Metadata::default(), Condition::Always).await?;
//!
//! std::fs::remove_dir_all(folder.path().join("home/3"))?;
//! let (level, body) = store.open_object("notes", "hello.txt").await?.read(0..12).await?;
//! assert_eq!(body.try_collect::<Vec<_>>().await?.concat(), b"hello, world");
//! assert_eq!(level, Level::LOCAL);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only those in the groups before its own. `tests/rooms.rs` checks this.
mod attempts;
mod batching;
mod budget;
mod buffer;
mod config;
mod counters;
mod fault;
mod geometry;
mod progress;
mod trouble;

mod error;
mod health;

mod node;

mod coding;

mod layout;

mod mesh;
mod setup;

mod registry;

mod stripes;

mod journal;

mod rebuild;
mod upkeep;

mod objects;

mod admin;

mod store;

pub use admin::{
    CatalogKind, CatalogStatus, ChangeKind, ChangePlan, ChunkPlace, ChunkState, DriveState,
    DriveStatus, Inspection, Need, NodeStatus, SegmentPlace, Shortage, Status,
};
pub use config::{Cluster, Config, DriveDelay, Seams, Transport};
pub use counters::{LevelCount, LinkBytes, Purpose};
pub use error::{Error, ErrorKind};
pub use hiercode_catalog::{
    Access, AccessKey, Bucket, Condition, Entry, Metadata, Object, Part, Upload,
};
pub use hiercode_code::Level;
pub use hiercode_replica::MemberState;
pub use objects::{Listing, Page, Reader, Writer};
pub use progress::Progress;
pub use rebuild::{Drives, RebuildReport, TakeoverReport};
pub use store::{Seat, Store};
pub use trouble::DriveCause;
pub use upkeep::{DrainReport, HealReport, ScrubReport, SettleReport};
