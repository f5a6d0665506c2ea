use std::io;

use crate::{Blocks, record};

/// Why a drive could not do something.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The folder is missing or has no marker: it may be blank, or not mounted.
    #[error("the folder is missing or has no marker")]
    NoMarker,
    /// The folder now holds another drive.
    #[error("the folder holds another drive's marker")]
    OtherMarker,
    /// The claim in the folder is not the one that this process has written.
    #[error("the folder no longer has this process's claim")]
    OtherOwner,
    /// The marker or another small file cannot be understood.
    #[error("cannot read its file `{name}`: {cause}")]
    Unreadable {
        /// The file's name.
        name: String,
        /// What is wrong with it.
        cause: record::Error,
    },
    /// These blocks of a chunk are gone or fail their checksums.
    #[error("a chunk has bad blocks")]
    BadBlocks(Blocks),
    /// The medium answers, but with other bytes than the cache.
    #[error("its medium does not hold what was written to it")]
    LostWrites,
    /// There is no room for this kind of write.
    #[error("the drive is full")]
    Full,
    /// The operating system refused.
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full,
            _ => Self::Io(error),
        }
    }
}
