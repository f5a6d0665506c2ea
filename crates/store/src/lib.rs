//! The hiercode object store: write, read, fold, compact and heal.
//!
//! A [`Store`] cuts objects into segments, codes each with the topology's hierarchical code and
//! places the chunks on the nodes' drives. Nothing is changed in place: every step writes new
//! chunks, syncs them and switches over in one catalog transaction.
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

mod admin;
mod budget;
mod buffer;
mod coding;
mod config;
mod counters;
mod error;
mod journal;
mod lanes;
mod layout;
mod mesh;
mod monitor;
mod namespace;
mod node;
mod open;
mod progress;
mod read;
mod rebuild;
mod store;
mod upkeep;
mod write;

pub use admin::{
    ChangeKind, ChangePlan, ChunkPlace, ChunkState, DriveState, DriveStatus, Inspection, Need,
    NodeStatus, SegmentPlace, Status,
};
pub use config::{Cluster, Config, Seams};
pub use counters::{LevelCount, LinkBytes, Purpose};
pub use error::{Error, ErrorKind};
pub use hiercode_catalog::{Access, AccessKey, Bucket, Entry, Metadata, Object, Part, Upload};
pub use hiercode_code::Level;
pub use mesh::Transport;
pub use namespace::{Condition, Listing, Page};
pub use progress::Progress;
pub use read::Reader;
pub use rebuild::{Drives, RebuildReport};
pub use store::Store;
pub use upkeep::{HealReport, ScrubReport, SettleReport};
pub use write::Writer;
