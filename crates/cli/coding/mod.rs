//! `encode`, `decode` and `bench`: the code without the store.

mod bench;
mod chunk_files;
mod decode;
mod encode;

use std::path::Path;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::Topology;

use crate::failure::Outcome;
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
