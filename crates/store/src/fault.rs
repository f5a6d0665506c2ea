//! How a request to a node can fail.

use hiercode_drive::{Address, Blocks, DriveId};
use serde::{Deserialize, Serialize};

/// Why a request failed as a whole.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
pub enum Fault {
    #[error("chunks cannot be read")]
    Damage(Vec<Damage>),
    #[error("node {0} cannot be reached")]
    Unreachable(String),
    #[error("the daemon of node {0} runs on another catalog")]
    OtherCatalog(String),
    #[error("the link from {0} to {1} is down")]
    LinkDown(String, String),
    #[error("{0}")]
    Failed(String),
    #[error("node {0} does not know this request; it may run an earlier release")]
    NotUnderstood(String),
    #[error("node {0} cannot use its drives: {1}")]
    AtLimit(String, String),
}

/// A chunk that could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Damage {
    /// Its drive is away; the chunk may be fine.
    Offline(DriveId),
    /// These blocks of it are bad.
    Blocks(Address, Blocks),
}
