//! What must hold of the settings and the folders before a store or its drives are opened.

mod catalog_disk;
mod lock;

use std::collections::BTreeMap;
use std::path::Path;

use futures::future::join_all;
use hiercode_drive::MAX_CHUNK_BYTES;
use hiercode_replica::CATALOG_FILE;
use hiercode_topology::Topology;

pub use catalog_disk::catalog_trouble;
pub use lock::Locks;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::layout::own_folders;
use crate::node::in_time;

pub async fn check_config(config: &Config) -> Result<()> {
    if !(1..=MAX_CHUNK_BYTES).contains(&config.chunk_bytes) {
        return Err(Error::bad_input(format!(
            "a chunk must have from 1 to {MAX_CHUNK_BYTES} bytes"
        )));
    }
    if let Some(node) = config.own_node() {
        config.topology.find(node).map_err(Error::bad_input)?;
    }
    check_topology(config, &config.topology).await
}

/// What a store asks of a topology beyond what the code does.
pub async fn check_topology(config: &Config, topology: &Topology) -> Result<()> {
    for node in topology.nodes() {
        let name = node.name();
        if config.cluster.is_some() && node.address().is_none() {
            return Err(Error::bad_input(format!(
                "node {name} needs an `address` in the topology to be part of a cluster"
            )));
        }
        if name.to_lowercase().starts_with(CATALOG_FILE) {
            return Err(Error::bad_input(format!(
                "the folder of node {name} would be in the catalog's way; give it another name"
            )));
        }
    }
    check_folders_differ(config, topology).await
}

/// Nodes on different machines may use the same path, but nodes in one process may not.
async fn check_folders_differ(config: &Config, topology: &Topology) -> Result<()> {
    let mut owners = BTreeMap::new();
    let folders = own_folders(config, topology);
    let resolving =
        (folders.iter()).map(|(_, folder)| in_time(&config.seams, folder, Path::canonicalize));
    let resolved = join_all(Vec::from_iter(resolving)).await;
    for ((drive, folder), real) in folders.iter().zip(resolved) {
        let real = match real {
            Ok(Ok(real)) => real,
            _ => std::path::absolute(folder).map_err(|error| Error::at(folder, error))?,
        };
        if let Some(other) = owners.insert(real, drive.clone()) {
            return Err(Error::bad_input(format!(
                "drives {other} and {drive} are both the folder {}; give each its own",
                folder.display()
            )));
        }
    }
    Ok(())
}
