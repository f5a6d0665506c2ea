use hiercode_drive::record;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Refusal, table};

/// Why the catalog did not answer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A command did not fit what the catalog holds.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// A row of this table fails its checksum, or is missing.
    #[error(
        "the catalog has a damaged or missing row in its table `{0}`. Nothing is served or freed on \
         its word: stop the server and move the catalog away. A replica is then copied from the \
         other nodes, and any other catalog needs `hiercode rebuild-catalog`"
    )]
    BadRow(&'static str),
    /// The database cannot be reached. Try again later; a write may or may not have happened.
    #[error("the catalog is unreachable: {0}")]
    Unreachable(String),
    /// The database has no room.
    #[error("the catalog's disk is full")]
    Full,
    /// The database refused a statement.
    #[error("the catalog failed: {0}")]
    Failed(String),
    /// A row cannot be understood.
    #[error("cannot read a record of the catalog: {0}")]
    Record(#[from] record::Error),
    /// The catalog has lost changes that the drives have seen.
    #[error(
        "the catalog is older than the drives, as a restored backup or a lagging standby would be. \
         Nothing is served or freed on its word: use the newer catalog. Only if that is lost for \
         good, stop every server of the store, move this one away and run `hiercode rebuild-catalog`"
    )]
    Stale,
    /// A rebuild was interrupted.
    #[error("the catalog's rebuild did not finish: run `hiercode rebuild-catalog` again")]
    Unfinished,
    /// The database holds no catalog, or another store's.
    #[error("the database no longer holds this store's catalog")]
    Foreign,
    /// The writer has been superseded, so its chunks may have been freed.
    #[error("this write came too late, or another daemon has taken over this node")]
    Fenced,
}

impl Error {
    /// Whether a command that ends in it is sure to have had no effect.
    pub fn has_changed_nothing(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::BadRow(_) | Self::Fenced)
    }
}

/// An [`Error`] in a receipt or a message. Those that have changed nothing keep their kind.
#[derive(Serialize, Deserialize)]
enum Encoded {
    Refused(Refusal),
    BadRow(String),
    Fenced,
    Other(String),
}

impl Serialize for Error {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let encoded = match self {
            Self::Refused(refusal) => Encoded::Refused(refusal.clone()),
            Self::BadRow(table) => Encoded::BadRow((*table).to_owned()),
            Self::Fenced => Encoded::Fenced,
            other => Encoded::Other(other.to_string()),
        };
        encoded.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Error {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match Encoded::deserialize(deserializer)? {
            Encoded::Refused(refusal) => Self::Refused(refusal),
            Encoded::BadRow(name) => {
                let known = table::all().into_iter().find(|table| table.name == name);
                Self::BadRow(known.map_or("unknown", |table| table.name))
            }
            Encoded::Fenced => Self::Fenced,
            Encoded::Other(message) => Self::Failed(message),
        })
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
