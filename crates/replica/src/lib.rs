//! The hiercode catalog at every site.
//!
//! Each daemon has a [`Replica`]: the whole catalog in SQLite, and a Raft log that orders its
//! commands. openraft does the consensus. This crate gives it storage and a network, decides who
//! is a member, and adds read leases, so that a read crosses no link.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.

// Each module uses only those in the groups before its own.
mod digests;
mod error;
mod runtime;
mod signal;

mod records;

mod engine;
mod message;
mod setup;

mod folder;
mod grants;
mod health;
mod post;

mod log_file;

mod log;
mod peers;
mod waiters;

mod enrol;
mod machine;
mod snapshot;

mod network;

mod member;

mod steering;
mod takeover;

mod replica;

pub use error::Error;
pub use folder::CATALOG_FILE;
pub use member::{MemberState, Roll};
pub use replica::Replica;
pub use setup::{Courier, Lane, OpenDatabase, Setup, Site};
pub use takeover::{Survivor, Takeover};
