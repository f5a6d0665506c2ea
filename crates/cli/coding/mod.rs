//! `encode`, `decode` and `bench`: the code without the store.

mod bench;
mod decode;
mod encode;

use std::path::Path;
use std::sync::Arc;

use hiercode_chunk_files::{Error, MAX_MANIFEST_BYTES, MAX_TOTAL_MANIFEST_BYTES};
use hiercode_code::Code;
use hiercode_topology::Topology;
use indicatif::HumanBytes;

use crate::failure::{Failure, Outcome};
use crate::files;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Encode one file for each node into a folder of chunk files
    Encode(encode::Args),
    /// Get a node's file back from what is left of the chunk files
    Decode(decode::Args),
    /// Measure how fast this machine encodes and recovers a topology
    Bench(bench::Args),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Encode(args) => encode::run(&args),
            Self::Decode(args) => decode::run(&args),
            Self::Bench(args) => bench::run(&args),
        }
    }
}

fn load_code(path: &Path) -> Outcome<Code> {
    let topology = files::load(path, Topology::parse)?;
    Ok(Code::new(Arc::new(topology)))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::TooLarge {
                files,
                manifest_bytes,
            } => Self::input(format!(
                "{error}: each of its {files} files would carry {} to describe it, and the limits \
                 are {} for one and {} for all",
                HumanBytes(manifest_bytes as u64),
                HumanBytes(MAX_MANIFEST_BYTES as u64),
                HumanBytes(MAX_TOTAL_MANIFEST_BYTES),
            )),
            _ if error.is_bad_input() => Self::input(error),
            _ => Self::job(error),
        }
    }
}
