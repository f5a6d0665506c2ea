//! What can go wrong, and whose fault it is.

use std::io;
use std::path::{Path, PathBuf};

use crate::store::Damage;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a plan or a store's job was not carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request makes no sense, or is past a stated limit. Change it.
    #[error("{0}")]
    Invalid(String),
    /// Too few survivors have a path to the failed node. Add links, or repair from a backup.
    #[error(
        "`{node}` cannot be rebuilt: that takes {any} survivors, and links lead to {reachable}"
    )]
    #[non_exhaustive]
    Unreachable {
        /// The failed node.
        node: String,
        /// The survivors with a path to it.
        reachable: usize,
        /// K.
        any: usize,
    },
    /// Too few pieces are whole. Bring more back.
    #[error("{reason}{}", lines(damaged))]
    #[non_exhaustive]
    Lost {
        /// What is lacking.
        reason: String,
        /// The pieces that could not be used.
        damaged: Vec<Damage>,
    },
    /// A file or folder could not be used.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// On what.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The caller's reader or writer failed.
    #[error("{0}")]
    Stream(#[source] io::Error),
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io {
            action,
            path: path.to_owned(),
            source,
        }
    }
}

fn lines(damaged: &[Damage]) -> String {
    damaged.iter().map(|piece| format!("\n{piece}")).collect()
}
