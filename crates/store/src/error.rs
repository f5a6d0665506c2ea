//! Detailed causes, and the few kinds that callers act on.

use std::path::PathBuf;

use crate::node::Fault;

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
    #[error("there is no bucket {0:?}")]
    NoSuchBucket(String),
    #[error("there is no object {0:?}")]
    NoSuchKey(String),
    #[error("there is no such upload; it may have been completed, aborted or have expired")]
    NoSuchUpload,
    #[error("the bucket {0:?} exists already")]
    BucketExists(String),
    #[error("the bucket {0:?} is not empty")]
    BucketNotEmpty(String),
    #[error("part {0} is missing, or has been uploaded again")]
    InvalidPart(u32),
    #[error("the object does not meet the condition")]
    PreconditionFailed,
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
    #[error("too many drives are down for a write to survive the loss of one more")]
    TooFewDrives,
    #[error("too many chunks are missing or damaged to recover the data")]
    Lost,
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
    Catalog(#[from] hiercode_catalog::Error),
    #[error("{0}")]
    Internal(String),
}

impl Error {
    /// What to make of it.
    pub fn kind(&self) -> ErrorKind {
        use hiercode_catalog::Error as Catalog;
        match &self.0 {
            Cause::NoSuchBucket(_) => ErrorKind::NoSuchBucket,
            Cause::NoSuchKey(_) => ErrorKind::NoSuchKey,
            Cause::NoSuchUpload => ErrorKind::NoSuchUpload,
            Cause::BucketExists(_) => ErrorKind::BucketExists,
            Cause::BucketNotEmpty(_) => ErrorKind::BucketNotEmpty,
            Cause::InvalidPart(_) => ErrorKind::InvalidPart,
            Cause::PreconditionFailed => ErrorKind::PreconditionFailed,
            Cause::BadInput(_) | Cause::InUse(_) | Cause::Path { .. } => ErrorKind::BadInput,
            Cause::Full | Cause::Catalog(Catalog::Full) => ErrorKind::Full,
            Cause::Internal(_) | Cause::Catalog(Catalog::Failed(_) | Catalog::Record(_)) => {
                ErrorKind::Internal
            }
            Cause::NotYetMember(_)
            | Cause::TooFewDrives
            | Cause::Lost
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

    pub(crate) fn is_catalog(&self) -> bool {
        matches!(self.0, Cause::Catalog(_))
    }
}

impl<T: Into<Cause>> From<T> for Error {
    fn from(cause: T) -> Self {
        Self(cause.into())
    }
}
