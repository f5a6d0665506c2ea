//! Why encoding or decoding fails as a whole.

use std::io;
use std::path::{Path, PathBuf};

use hiercode_topology::UnknownNode;

use crate::problem::Problem;

/// Why a folder cannot be written, or a file cannot be read back from one.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message describes its case")]
pub enum Error {
    #[error("cannot read {}: {source}", path.display())]
    UnusableInput { path: PathBuf, source: io::Error },
    #[error("cannot write to {}: {source}", path.display())]
    UnusableOutput { path: PathBuf, source: io::Error },
    #[error("{} already has `{entry}` in it; give a new or empty folder", folder.display())]
    NotEmpty { folder: PathBuf, entry: String },
    #[error("the topology is too large for chunk files")]
    TooLarge { files: usize, manifest_bytes: usize },
    #[error("there are no chunk files in {}; `hiercode encode` makes them", .0.display())]
    NoChunkFiles(PathBuf),
    #[error(
        "{} and {} are of different encodings, and each has as many files here; move one set away",
        .0.display(), .1.display(),
    )]
    Ambiguous(PathBuf, PathBuf),
    #[error(transparent)]
    UnknownNode(#[from] UnknownNode),
    #[error("no file was encoded for `{node}`, only for {}", others.join(", "))]
    NoFile { node: String, others: Vec<String> },
    #[error("no chunk file has a header that can be read; the first is {}: {problem}", path.display())]
    NoSoundHeader { path: PathBuf, problem: Problem },
    #[error(
        "too few sound chunks are left to recover the bytes from {offset} on, even with every node"
    )]
    Lost { offset: u64 },
    #[error("the decoded bytes do not have the checksum of the file that was encoded")]
    WrongChecksum,
    #[error("reading {} failed: {source}", path.display())]
    Read { path: PathBuf, source: io::Error },
    #[error("writing {} failed: {source}", path.display())]
    Write { path: PathBuf, source: io::Error },
}

impl Error {
    /// Whether the request was wrong, as opposed to the chunk files or the disk.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::UnusableInput { .. }
            | Self::UnusableOutput { .. }
            | Self::NotEmpty { .. }
            | Self::TooLarge { .. }
            | Self::NoChunkFiles(_)
            | Self::Ambiguous(..)
            | Self::UnknownNode(_)
            | Self::NoFile { .. } => true,
            Self::NoSoundHeader { .. }
            | Self::Lost { .. }
            | Self::WrongChecksum
            | Self::Read { .. }
            | Self::Write { .. } => false,
        }
    }

    /// Makes an [`Error::Write`] of a failure to write `path`.
    pub fn writing(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Write {
            path: path.to_owned(),
            source,
        }
    }
}
