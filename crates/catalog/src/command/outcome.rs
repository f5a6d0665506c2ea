//! What comes of a command.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::{Checkpoint, DriveRecord, Head, OpenAttempts};

/// Why a command changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    /// The bucket does not exist.
    #[error("there is no bucket {0:?}")]
    NoSuchBucket(String),
    /// The key has no object.
    #[error("there is no object {0:?}")]
    NoSuchKey(String),
    /// The upload does not exist.
    #[error("there is no such upload; it may have been completed, aborted or have expired")]
    NoSuchUpload,
    /// The bucket exists.
    #[error("the bucket {0:?} exists already")]
    BucketExists(String),
    /// The bucket has objects.
    #[error("the bucket {0:?} is not empty")]
    BucketNotEmpty(String),
    /// The part with this number is not as the object has it.
    #[error("part {0} is missing, or has been uploaded again")]
    InvalidPart(u32),
    /// The object is not as the command demands.
    #[error("the object does not meet the condition")]
    PreconditionFailed,
    /// A stripe, a segment or a topology is no longer as it was read.
    #[error("upkeep changed the stripe meanwhile")]
    Moved,
    /// The latest topology is no longer the one that was read.
    #[error("another topology has just been applied; look at the changes again")]
    TopologyChanged,
}

macro_rules! outcomes {
    ($($(#[$doc:meta])* $variant:ident($value:ty),)*) => {
        /// What a command gives. It converts into the value of its variant.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Outcome {
            $($(#[$doc])* $variant($value),)*
        }

        $(impl From<$value> for Outcome {
            fn from(value: $value) -> Self {
                Self::$variant(value)
            }
        }

        impl TryFrom<Outcome> for $value {
            type Error = Error;

            fn try_from(outcome: Outcome) -> Result<Self> {
                match outcome {
                    Outcome::$variant(value) => Ok(value),
                    _ => Err(Error::Failed("a command's outcome is not the one expected".into())),
                }
            }
        })*
    };
}

outcomes! {
    /// Nothing to tell.
    Done(()),
    /// Yes or no.
    Whether(bool),
    /// How each item went. Those that failed have changed nothing.
    Each(Vec<Result<()>>),
    /// The head, just after the command.
    Head(Head),
    /// Some drives.
    Drives(Vec<DriveRecord>),
    /// The rest of a checkpoint, unless it is whole.
    Checkpoint(Option<Checkpoint>),
    /// The attempts that may still commit.
    OpenAttempts(OpenAttempts),
}
