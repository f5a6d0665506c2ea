//! What can be wrong with one file.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

/// The first problem met in each file.
pub type Problems = BTreeMap<PathBuf, Problem>;

/// What is wrong with one chunk file. Decoding goes on with the others.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message describes its case")]
pub enum Problem {
    #[error("missing")]
    Missing,
    #[error("unreadable: {0}")]
    Unreadable(String),
    #[error("foreign: not a chunk file")]
    Foreign,
    #[error("in format version {0}, which this release cannot read, or damaged")]
    UnknownVersion(u16),
    #[error("from another encoding")]
    OtherEncoding,
    #[error("misplaced: it holds chunk {index} of {node}")]
    Misplaced { node: String, index: u8 },
    #[error("truncated")]
    Truncated,
    #[error("damaged: there are bytes after its last block")]
    TooLong,
    #[error("damaged: its header fails its checksum")]
    DamagedHeader,
    #[error("damaged: the block at byte {offset} fails its checksum")]
    DamagedBlock { offset: u64 },
}

impl Problem {
    /// A stable name for the kind of problem, as JSON reports give it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Unreadable(_) => "unreadable",
            Self::Foreign => "foreign",
            Self::UnknownVersion(_) => "unknown-version",
            Self::OtherEncoding => "other-encoding",
            Self::Misplaced { .. } => "misplaced",
            Self::Truncated => "truncated",
            Self::TooLong | Self::DamagedHeader | Self::DamagedBlock { .. } => "damaged",
        }
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Self::Missing,
            ErrorKind::UnexpectedEof => Self::Truncated,
            _ => Self::Unreadable(error.to_string()),
        }
    }
}
