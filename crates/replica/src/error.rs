use std::fmt::Display;
use std::path::Path;

/// Why a replica cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The operator must act as it says.
    #[error("{0}")]
    Refused(String),
    /// Other daemons must come first. Try again.
    #[error("{0}")]
    Waiting(String),
    /// A database failed.
    #[error(transparent)]
    Catalog(#[from] hiercode_catalog::Error),
}

impl Error {
    pub(crate) fn at(path: &Path, cause: impl Display) -> Self {
        Self::Refused(format!("{}: {cause}", path.display()))
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
