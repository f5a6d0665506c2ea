//! A file stored as one piece in each node's folder.

mod cutting;
mod damage;
mod decode;
mod encode;
mod header;
mod logs;
mod manifest;
mod piece;
mod progress;
mod rank;
mod recode;
mod repair;
mod survey;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use hiercode_topology::{Network, NodeId};
use serde::Serialize;

pub use self::damage::{Damage, Fault};
pub use self::decode::Decoded;
pub use self::encode::{Encoded, Encoder};
use self::manifest::{Manifest, Scheme};
use self::piece::PieceReader;
pub use self::progress::{Progress, Stage};
pub use self::repair::{Repaired, Traffic};
use self::survey::Survey;
use crate::nodes::{NodeSet, choose};
use crate::plan::{check_network, everyone};
use crate::{Error, Result};

/// The most sets of K − 1 survivors that a store's repair may have to serve. It allows any K on
/// 20 nodes. With many more, hardly any draw from GF(2^16) would suit them all.
pub const MAX_STORE_SETS: u64 = 100_000;
const FIELD_SIZE: u64 = 1 << 16;
const MAX_PIECE_PACKETS: usize = 64;
const MAX_FILE_PACKETS: usize = 512;

/// The folders of one encoded file. The [crate]'s page has an example.
///
/// Each piece describes the whole store, so any K folders are enough to open and decode it.
pub struct Store {
    folder: PathBuf,
    manifest: Manifest,
    network: Network,
}

/// The field in use, beside the size that the paper proves to be enough.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct FieldSize {
    /// 2^16.
    pub field_size: u64,
    /// C(n, K) · M · n_nc, with M in packets. Beyond it a repair may only take more draws.
    pub field_size_bound: u64,
}

/// The state of a store.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Health {
    /// K.
    pub any: usize,
    /// The nodes whose piece passes every checksum.
    pub whole: Vec<String>,
    /// The other nodes.
    pub damaged: Vec<Damage>,
    /// The number of sets of K whole pieces.
    pub sets: u64,
    /// One of those sets that does not decode, if there is any.
    pub dependent_set: Option<Vec<String>>,
}

impl Store {
    /// Opens the store that most of the pieces under `folder` belong to.
    pub fn open(folder: &Path) -> Result<Self> {
        let manifest = prevailing_manifest(folder)?;
        let topology = manifest.scheme.topology.as_bytes();
        let network = Network::parse("the pieces' topology", topology)
            .map_err(|error| Error::Invalid(format!("the pieces' topology is wrong: {error}")))?;
        check_network(&network, manifest.scheme.any, MAX_STORE_SETS)?;
        Ok(Self {
            folder: folder.to_owned(),
            manifest,
            network,
        })
    }

    /// The network that the file was encoded for.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Where a node's piece belongs.
    pub fn piece_path(&self, node: NodeId) -> PathBuf {
        piece::path(&self.folder, self.network.name(node))
    }

    /// Checks every block of every piece, and the rank of every K whole pieces.
    pub fn verify(&self, mut progress: impl FnMut(Progress)) -> Health {
        let any = self.manifest.scheme.any;
        let mut survey = Survey::open(self, everyone(&self.network));
        survey.scan(&mut progress);
        let pieces = survey.whole_pieces();
        Health {
            any,
            whole: self.names(survey.whole()),
            damaged: survey.damage(),
            sets: choose(pieces.len(), any),
            dependent_set: rank::dependent_among(&pieces, any).map(|set| self.names(set)),
        }
    }

    fn index(&self, node: NodeId) -> Result<usize> {
        (Some(node.index()).filter(|&index| index < self.network.names().len()))
            .ok_or_else(|| Error::Invalid("the node is not in this store's network".to_owned()))
    }

    fn name(&self, node: usize) -> &str {
        &self.network.names()[node]
    }

    fn names(&self, nodes: NodeSet) -> Vec<String> {
        nodes.iter().map(|node| self.name(node).into()).collect()
    }
}

impl FieldSize {
    fn new(network: &Network, scheme: &Scheme, coding_depth: usize) -> Self {
        let sets = choose(network.names().len(), scheme.any);
        Self {
            field_size: FIELD_SIZE,
            field_size_bound: sets * (scheme.file_packets() * coding_depth) as u64,
        }
    }
}

fn prevailing_manifest(folder: &Path) -> Result<Manifest> {
    let mut stores: Vec<(Manifest, Vec<String>)> = Vec::new();
    let mut damaged = Vec::new();
    for name in subfolders(folder)? {
        let node = name.to_string_lossy().into_owned();
        match PieceReader::open(&piece::path(folder, name)).map(|reader| reader.header) {
            // A copy under another name is not another vote.
            Ok(header) => match stores.iter_mut().find(|store| store.0 == header.manifest) {
                Some((_, voters)) if voters.contains(&header.node) => {}
                Some((_, voters)) => voters.push(header.node),
                None => stores.push((header.manifest, vec![header.node])),
            },
            Err(Fault::Missing) => {}
            Err(fault) => damaged.push(Damage { node, fault }),
        }
    }
    stores.sort_by_key(|(_, voters)| Reverse(voters.len()));
    let folder = folder.display();
    let reason = match &stores[..] {
        [] if damaged.is_empty() => {
            let complaint = format!("{folder} is not a store: none of its folders has a piece");
            return Err(Error::Invalid(complaint));
        }
        [] => format!("no piece in {folder} can be read"),
        [(_, first), (_, second), ..] if first.len() == second.len() => format!(
            "{folder} mixes two stores, one on {} and one on {}; move one of them away",
            first.join(", "),
            second.join(", ")
        ),
        [(manifest, _), ..] => return Ok(manifest.clone()),
    };
    Err(Error::Lost { reason, damaged })
}

/// The names in `folder`, in order. Any of them may be a node's folder, or a link to one.
fn subfolders(folder: &Path) -> Result<Vec<OsString>> {
    let list = || -> io::Result<Vec<_>> {
        let entries = fs::read_dir(folder)?;
        entries.map(|entry| Ok(entry?.file_name())).collect()
    };
    let mut names = list().map_err(Error::io("read", folder))?;
    names.sort();
    Ok(names)
}

/// Waits until no other process writes to the store. Two repairs at once would each skip the
/// sets that have the other's new piece.
fn lock(folder: &Path) -> Result<File> {
    let locked = File::open(folder).and_then(|file| file.lock().map(|()| file));
    locked.map_err(Error::io("lock", folder))
}

fn sync_folder(folder: &Path) -> Result<()> {
    hiercode_staging::sync(folder).map_err(Error::io("write in", folder))
}
