//! What keeps a drive from doing its job.

use std::io::{self, ErrorKind};

use hiercode_drive::Error;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

/// Why a drive is not as it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DriveCause {
    /// Its folder has no marker: it is blank, or not mounted.
    Missing,
    /// Its folder holds another drive, another owner's, or a damaged marker.
    Marker,
    /// An operation on it has passed its deadline.
    Hung,
    /// Operations on it fail.
    Errors,
    /// It takes far longer than its node's other drives.
    Slow,
    /// Its file system is read-only.
    ReadOnly,
    /// The server's user may not use its files.
    Permission,
    /// Its file system has no space left.
    Space,
    /// Its file system has no inodes left.
    Inodes,
    /// The server has run into a limit of its own.
    Process,
    /// Its node does not answer.
    Node,
    /// An operator has failed or drained it.
    Operator,
}

/// A cause, and the same for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trouble {
    pub cause: DriveCause,
    pub text: String,
}

impl Trouble {
    pub fn new(cause: DriveCause, text: impl ToString) -> Self {
        let text = text.to_string();
        Self { cause, text }
    }
}

impl From<&io::Error> for Trouble {
    fn from(error: &io::Error) -> Self {
        use DriveCause::{Errors, Missing, Permission, Process, ReadOnly, Space};
        let (cause, text) = match (Errno::from_io_error(error), error.kind()) {
            (Some(Errno::MFILE), _) => (Process, "the server has reached its limit on open files"),
            (Some(Errno::NFILE), _) => (Process, "the machine has reached its limit on open files"),
            (_, ErrorKind::OutOfMemory) => (Process, "the server has run out of memory"),
            (_, ErrorKind::FileTooLarge) => (
                Process,
                "the server has reached its limit on the size of files",
            ),
            (_, ErrorKind::ReadOnlyFilesystem) => (ReadOnly, "its file system is read-only"),
            (_, ErrorKind::PermissionDenied) => {
                (Permission, "permission is denied to the server's user")
            }
            (_, ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => (Space, "it is full"),
            (_, ErrorKind::NotFound) => return Self::new(Missing, Error::NoMarker),
            _ => return Self::new(Errors, format_args!("it fails: {error}")),
        };
        Self::new(cause, text)
    }
}

impl From<&Error> for Trouble {
    fn from(error: &Error) -> Self {
        let cause = match error {
            Error::Io(error) => return error.into(),
            Error::NoMarker => DriveCause::Missing,
            Error::OtherMarker | Error::OtherOwner | Error::Unreadable { .. } => DriveCause::Marker,
            Error::BadBlocks(_) | Error::LostWrites => DriveCause::Errors,
            Error::Full => DriveCause::Space,
        };
        Self::new(cause, error)
    }
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::from(&error)
    }
}
