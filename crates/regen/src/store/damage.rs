//! What can be wrong with a piece.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind};

use serde::{Serialize, Serializer};

/// A node whose piece is missing or not whole.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Damage {
    /// The node.
    pub node: String,
    /// The first thing found wrong.
    pub fault: Fault,
}

/// What is wrong with a piece. In JSON it is a sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// There is no file.
    #[error("its piece is missing")]
    Missing,
    /// The system cannot read it.
    #[error("its piece cannot be read: {0}")]
    Unreadable(String),
    /// The header fails its checksum, or the file is no piece.
    #[error("its piece has a damaged header")]
    BadHeader,
    /// The header names this format version.
    #[error("its piece is damaged, or from a later release (format version {0})")]
    UnknownVersion(u32),
    /// The block at this offset fails its checksum.
    #[error("its piece is damaged in the block at byte {0}")]
    BadBlock(u64),
    /// The file ends early.
    #[error("its piece is damaged: it is cut short")]
    Truncated,
    /// The file goes on after its last block.
    #[error("its piece is damaged: it has bytes after its end")]
    Overlong,
    /// The piece is of another file, or of another encoding of this one.
    #[error("its piece belongs to another store")]
    Foreign,
    /// The piece is this other node's.
    #[error("its folder holds the piece of `{0}`")]
    Misplaced(String),
}

impl Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "node `{}`: {}", self.node, self.fault)
    }
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Self::Missing,
            ErrorKind::UnexpectedEof => Self::Truncated,
            _ => Self::Unreadable(error.to_string()),
        }
    }
}
