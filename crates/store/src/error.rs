//! Detailed causes, and the few kinds that callers act on.

use std::path::PathBuf;

use hiercode_catalog::{Error as Catalog, Refusal};

use crate::fault::Fault;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the store did not do something. It displays as a sentence for people.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(pub(crate) Cause);

/// What the caller should make of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Create the bucket first.
    NoSuchBucket,
    /// There is no such object.
    NoSuchKey,
    /// The upload is unknown, or has been completed or aborted.
    NoSuchUpload,
    /// The bucket is there already.
    BucketExists,
    /// Delete the bucket's objects first.
    BucketNotEmpty,
    /// List the parts again: one is missing or has been replaced.
    InvalidPart,
    /// The object is not as the condition demands. Nothing was changed.
    PreconditionFailed,
    /// Mend the request or the set-up as the message says.
    BadInput,
    /// Try again later: drives, nodes or the catalog are away. A change may still have been made.
    Unavailable,
    /// Delete something or add space.
    Full,
    /// Report it: something unforeseen failed.
    Internal,
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error(transparent)]
    Refused(Refusal),
    #[error("{0}")]
    BadInput(String),
    #[error("another hiercode process is using {}; stop it first", .0.display())]
    InUse(PathBuf),
    #[error("{}: {cause}", path.display())]
    Path { path: PathBuf, cause: String },
    #[error(
        "node {0} is not in the store's topology yet; run `hiercode apply` with this file against a running daemon"
    )]
    NotYetMember(String),
    #[error("{0}")]
    Waiting(String),
    #[error("too many drives are down for a write to survive the loss of one more")]
    TooFewDrives,
    #[error("too many chunks are missing or damaged to recover the data")]
    Lost,
    #[error(
        "the catalog has no place for a part of this object; `hiercode scrub` checks the catalog"
    )]
    Unplaced,
    #[error(
        "{0}, so acknowledged changes may be missing. Bring the drives back; or, to keep what can be recovered, add --accept-loss"
    )]
    Doubt(String),
    #[error(
        "the drives hold no part of the journal that can be recovered; bring more of them back"
    )]
    NoJournal,
    #[error("upkeep changed the stripe meanwhile")]
    Moved,
    #[error("the drives are full; what is left is kept for deletes and compaction")]
    Full,
    #[error("the store is shutting down")]
    Closed,
    #[error(transparent)]
    Node(#[from] Fault),
    #[error(transparent)]
    Catalog(Catalog),
    #[error("{0}")]
    Internal(String),
}

impl Error {
    /// What to make of it.
    pub fn kind(&self) -> ErrorKind {
        match &self.0 {
            Cause::Refused(refusal) => match refusal {
                Refusal::NoSuchBucket(_) => ErrorKind::NoSuchBucket,
                Refusal::NoSuchKey(_) => ErrorKind::NoSuchKey,
                Refusal::NoSuchUpload => ErrorKind::NoSuchUpload,
                Refusal::BucketExists(_) => ErrorKind::BucketExists,
                Refusal::BucketNotEmpty(_) => ErrorKind::BucketNotEmpty,
                Refusal::InvalidPart(_) => ErrorKind::InvalidPart,
                Refusal::PreconditionFailed => ErrorKind::PreconditionFailed,
                Refusal::TopologyChanged => ErrorKind::BadInput,
                Refusal::Moved => ErrorKind::Unavailable,
            },
            Cause::BadInput(_) | Cause::InUse(_) | Cause::Path { .. } => ErrorKind::BadInput,
            Cause::Full | Cause::Catalog(Catalog::Full) => ErrorKind::Full,
            Cause::Internal(_) | Cause::Catalog(Catalog::Failed(_) | Catalog::Record(_)) => {
                ErrorKind::Internal
            }
            Cause::NotYetMember(_)
            | Cause::Waiting(_)
            | Cause::TooFewDrives
            | Cause::Lost
            | Cause::Unplaced
            | Cause::Doubt(_)
            | Cause::NoJournal
            | Cause::Moved
            | Cause::Closed
            | Cause::Node(_)
            | Cause::Catalog(_) => ErrorKind::Unavailable,
        }
    }

    pub(crate) fn bad_input(message: impl ToString) -> Self {
        Self(Cause::BadInput(message.to_string()))
    }

    pub(crate) fn internal(message: impl ToString) -> Self {
        Self(Cause::Internal(message.to_string()))
    }

    pub(crate) fn at(path: impl Into<PathBuf>, cause: impl ToString) -> Self {
        Self(Cause::Path {
            path: path.into(),
            cause: cause.to_string(),
        })
    }

    /// Whether the catalog as a whole has failed, and not just one of its rows.
    pub(crate) fn is_catalog(&self) -> bool {
        matches!(&self.0, Cause::Catalog(error) if !matches!(error, Catalog::BadRow(_)))
    }

    /// Whether a command that ended in it is sure to have had no effect.
    pub(crate) fn has_changed_nothing(&self) -> bool {
        !matches!(&self.0, Cause::Catalog(error) if !error.has_changed_nothing())
    }
}

impl From<Catalog> for Cause {
    fn from(error: Catalog) -> Self {
        match error {
            Catalog::Refused(Refusal::Moved) => Self::Moved,
            Catalog::Refused(refusal) => Self::Refused(refusal),
            other => Self::Catalog(other),
        }
    }
}

impl From<hiercode_replica::Error> for Cause {
    fn from(error: hiercode_replica::Error) -> Self {
        match error {
            hiercode_replica::Error::Refused(advice) => Self::BadInput(advice),
            hiercode_replica::Error::Waiting(reason) => Self::Waiting(reason),
            hiercode_replica::Error::Catalog(error) => error.into(),
        }
    }
}

impl<T: Into<Cause>> From<T> for Error {
    fn from(cause: T) -> Self {
        Self(cause.into())
    }
}
