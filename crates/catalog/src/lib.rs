//! The hiercode catalog: buckets and keys to extents of segments, and segments to stripes.
//!
//! There is one schema and one set of queries, over a [`Backend`] that only runs SQL. Queries are
//! methods of [`Tables`], and check every row that they use. Every change is a [`Command`].
//! Whatever must survive the loss of the catalog also goes into the journal: the store copies its
//! [`Frame`]s onto the drives, and replaying them gives the catalog back.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use std::sync::Arc;
//! use hiercode_catalog::{Bucket, Catalog, Command, Executor, Sqlite};
//! use hiercode_drive::StoreId;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let folder = tempfile::tempdir()?;
//! let catalog = Catalog::new(Arc::new(Sqlite::new(folder.path().join("catalog.db"))), Executor::Threads);
//! catalog.create(StoreId(7)).await?;
//!
//! let photos = Bucket { name: "photos".into(), home: None, created_ms: 0 };
//! catalog.submit::<()>(Command::CreateBucket(photos)).await?;
//! assert_eq!(catalog.read(|tables| tables.buckets()).await?[0].name, "photos");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod catalog;
mod change;
mod check;
mod checkpoint;
mod command;
mod coordination;
mod copy;
mod error;
mod executor;
mod extents;
mod fail_stop;
mod follower;
mod garbage;
mod head;
mod journal;
mod keys;
mod layout;
mod objects;
mod owners;
mod pool;
mod postgres;
mod rebuild;
mod receipts;
mod schema;
mod scope;
mod segments;
mod sequencer;
mod sql;
mod sqlite;
mod streak;
mod stripe;
mod stripes;
mod table;
mod totals;
mod transaction;
mod uploads;

pub use catalog::Catalog;
use change::Change;
pub use check::Check;
pub use checkpoint::Checkpoint;
pub use command::{Command, Condition, Damage, Destination, NewBody, NewStripe, Outcome, Refusal};
pub use coordination::{Bookmark, Lease, OpenAttempts, Session, SessionState};
pub use copy::copy_catalog;
pub use error::Error;
pub use executor::Executor;
pub use extents::{BodyId, Extent};
pub use follower::{Follower, Step, Taken};
pub use garbage::Garbage;
pub use head::{Head, Trust};
pub use journal::{Frame, JournalStripe};
pub use keys::{Access, AccessKey};
pub use layout::{DriveRecord, DriveStage};
pub use objects::{Bucket, Entry, Metadata, Object, Part, end_of};
pub use owners::Owners;
pub use postgres::{BadUrl, Postgres};
pub use rebuild::{Rebuilt, TICKS_SKIPPED};
pub use scope::Scope;
pub use segments::{SegmentFilter, SegmentUse};
pub use sequencer::Sequencer;
pub use sql::{Backend, Connection, Row, Tables, Value};
pub use sqlite::Sqlite;
pub use stripe::{Chunk, Segment, Shortfall, Stripe};
pub use stripes::{ChangedStripes, OpenStripe};
pub use totals::{HomeUse, Totals};
pub use uploads::{Upload, UploadId};
