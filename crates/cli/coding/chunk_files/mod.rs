//! A folder of chunk files: one codeword of any length, with one file for each chunk.
//!
//! `docs/chunk-files.md` has the format.

mod header;
mod manifest;
mod problem;
mod read;
mod survey;
mod write;

use std::io;
use std::path::{Path, PathBuf};

use hiercode_code::{ChunkId, Code};
use indicatif::HumanBytes;

pub use self::read::Reader;
pub use self::survey::Survey;
pub use self::write::{Input, write};
use crate::failure::Failure;

const EXTENSION: &str = "chunk";

/// How many chunk files a code has.
pub fn count(code: &Code) -> usize {
    code.topology()
        .nodes()
        .iter()
        .map(|node| node.chunks())
        .sum()
}

fn all_chunks(code: &Code) -> impl Iterator<Item = ChunkId> {
    code.topology().ids().flat_map(|id| code.chunks(id))
}

fn file_name(chunk: ChunkId) -> String {
    format!("{}.{EXTENSION}", chunk.index)
}

fn chunk_path(folder: &Path, code: &Code, chunk: ChunkId) -> PathBuf {
    let node = code.topology().node(chunk.node);
    folder.join(node.name()).join(file_name(chunk))
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {source}", path.display())]
    UnusableInput { path: PathBuf, source: io::Error },
    #[error("cannot write to {}: {source}", path.display())]
    UnusableOutput { path: PathBuf, source: io::Error },
    #[error("{} already has `{entry}` in it; give a new or empty folder", folder.display())]
    NotEmpty { folder: PathBuf, entry: String },
    #[error(
        "the topology is too large for chunk files: each of its {files} files would carry {} to \
         describe it, and the limits are {} for one and {} for all",
        HumanBytes(*manifest_bytes as u64),
        HumanBytes(manifest::MAX_BYTES as u64),
        HumanBytes(write::MAX_DESCRIPTION_BYTES),
    )]
    TooLarge { files: usize, manifest_bytes: usize },
    #[error("there are no chunk files in {}; `hiercode encode` makes them", .0.display())]
    NoChunkFiles(PathBuf),
    #[error(
        "{} and {} are of different encodings, and each has as many files here; move one set away",
        .0.display(), .1.display(),
    )]
    Ambiguous(PathBuf, PathBuf),
    #[error("no chunk file has a header that can be read; the first is {}: {problem}", path.display())]
    NoSoundHeader { path: PathBuf, problem: String },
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
    pub fn writing(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Write {
            path: path.to_owned(),
            source,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::UnusableInput { .. }
            | Error::UnusableOutput { .. }
            | Error::NotEmpty { .. }
            | Error::TooLarge { .. }
            | Error::NoChunkFiles(_)
            | Error::Ambiguous(..) => Self::input(error),
            Error::NoSoundHeader { .. }
            | Error::Lost { .. }
            | Error::WrongChecksum
            | Error::Read { .. }
            | Error::Write { .. } => Self::job(error),
        }
    }
}
