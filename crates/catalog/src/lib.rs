//! The hiercode catalog: buckets and keys to extents of segments, and segments to stripes.
//!
//! There is one schema and one set of queries, over a [`Backend`] that only runs SQL. Queries are
//! methods of [`Tables`]. Writers take turns in a [`Transaction`], and whatever must survive the
//! loss of the catalog is written as a [`Change`], which also goes into the journal. The store
//! copies the journal's [`Frame`]s onto the drives; replaying them gives the catalog back.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use std::sync::Arc;
//! use hiercode_catalog::{Bucket, Catalog, Change, Error, Executor, Sqlite};
//! use hiercode_drive::StoreId;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let folder = tempfile::tempdir()?;
//! let catalog = Catalog::new(Arc::new(Sqlite::new(folder.path().join("catalog.db"))), Executor::Threads);
//! catalog.create(StoreId(7)).await?;
//!
//! let photos = Bucket { name: "photos".into(), home: None, created_ms: 0 };
//! catalog.write(|txn| txn.apply(Change::PutBucket(photos))).await?;
//! assert_eq!(catalog.read(|tables| tables.buckets()).await?[0].name, "photos");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod catalog;
mod change;
mod checkpoint;
mod coordination;
mod error;
mod executor;
mod extents;
mod fail_stop;
mod garbage;
mod head;
mod journal;
mod keys;
mod layout;
mod objects;
mod owners;
mod pool;
mod postgres;
mod segments;
mod sql;
mod sqlite;
mod streak;
mod stripes;
mod transaction;
mod uploads;

pub use catalog::Catalog;
pub use change::Change;
pub use checkpoint::Checkpoint;
pub use coordination::{Floors, Lease, Session, SessionState};
pub use error::Error;
pub use executor::Executor;
pub use extents::{BodyId, Extent};
pub use garbage::Garbage;
pub use head::{Head, Standing};
pub use journal::{Frame, JournalStripe};
pub use keys::{Access, AccessKey};
pub use layout::{DriveRecord, DriveStage};
pub use objects::{Bucket, Entry, Metadata, Object, Part};
pub use owners::Owners;
pub use postgres::{BadUrl, Postgres};
pub use segments::{HomeUse, SegmentFilter, SegmentUse};
pub use sql::{Backend, Connection, Row, Tables, Value};
pub use sqlite::Sqlite;
pub use stripes::{Chunk, OpenStripe, Segment, Stripe};
pub use transaction::Transaction;
pub use uploads::{Upload, UploadId};
