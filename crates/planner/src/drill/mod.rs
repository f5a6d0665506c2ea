//! Erasures tried out: one pattern on real bytes, or many at random.

mod erasure;
mod trials;

use std::collections::BTreeSet;
use std::fmt;

use hiercode_code::{ChunkId, Code, Level, Recovery, Request, Stripe};
use hiercode_topology::NodeId;
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Serialize, Serializer};

pub use self::erasure::{BadErasure, parse_erasure};
pub use self::trials::{LevelCount, Losses, Trials};

/// Odd, so that the kernels' tails are drilled too.
const CHUNK_BYTES: usize = 331;

/// How a node's data comes back. It is shown and stored as a number, `"global"` or `"lost"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    /// It is recovered at this level.
    Recovered(Level),
    /// The surviving chunks do not determine it.
    Lost,
}

impl From<Option<Level>> for Fate {
    fn from(level: Option<Level>) -> Self {
        level.map_or(Self::Lost, Self::Recovered)
    }
}

impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Recovered(level) => level.fmt(f),
            Self::Lost => f.pad("lost"),
        }
    }
}

impl Serialize for Fate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Recovered(level) => level.serialize(serializer),
            Self::Lost => serializer.collect_str(self),
        }
    }
}

/// What became of each node's data after some chunks of one stripe were erased.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Drill {
    /// Each node, in the file's order.
    pub nodes: Vec<NodeDrill>,
}

/// One node of a [`Drill`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NodeDrill {
    /// Its name.
    pub name: String,
    /// The level at which its data was decoded.
    pub level: Fate,
    /// Its erased chunks.
    pub erased: Vec<u8>,
    /// The other nodes that sent something.
    pub asked: Vec<String>,
    /// The chunk-sized rows that they sent.
    pub chunks_sent: usize,
    /// Those rows, counted once for each link of their cheapest path.
    pub link_chunks: usize,
}

/// A recovery gave other bytes than were encoded, which is a fault in hiercode or in the hardware.
#[derive(Debug, thiserror::Error)]
#[error(
    "the data of {0} was decoded to wrong bytes; this is a fault in hiercode or in this machine"
)]
pub struct Mismatch(String);

impl Drill {
    /// Encodes random bytes, erases these chunks, decodes each node's data and compares it.
    pub fn run(code: &Code, erased: &BTreeSet<ChunkId>, seed: u64) -> Result<Self, Mismatch> {
        let topology = code.topology();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut stripe = Stripe::new(code, CHUNK_BYTES);
        topology
            .ids()
            .for_each(|id| rng.fill_bytes(stripe.data_mut(id)));
        code.encode_stripe(&mut stripe);

        let mut request = Request::default().erasing(erased.iter().copied());
        let nodes = topology.ids().map(|id| {
            request.at = id;
            request.wanted = code.data_chunks(id).collect();
            let recovery = code.recover(&request);
            let node = NodeDrill::new(code, id, erased, recovery.as_deref());
            match recovery {
                Some(recovery) if !decodes(&recovery, &stripe, id, erased) => {
                    Err(Mismatch(node.name))
                }
                _ => Ok(node),
            }
        });
        Ok(Self {
            nodes: nodes.collect::<Result<_, _>>()?,
        })
    }

    /// The nodes whose data was lost.
    pub fn lost(&self) -> Vec<&str> {
        let lost = self.nodes.iter().filter(|node| node.level == Fate::Lost);
        lost.map(|node| node.name.as_str()).collect()
    }
}

impl NodeDrill {
    fn new(
        code: &Code,
        id: NodeId,
        erased: &BTreeSet<ChunkId>,
        recovery: Option<&Recovery>,
    ) -> Self {
        let topology = code.topology();
        let parts = recovery.map_or(&[][..], Recovery::parts);
        let remote = || parts.iter().filter(|part| part.node != id);
        let hops = |from| topology.path(from, id).map_or(0, |path| path.len() - 1);
        let own = code.chunks(id).filter(|chunk| erased.contains(chunk));
        Self {
            name: topology.node(id).name().to_owned(),
            level: recovery.map(Recovery::level).into(),
            erased: own.map(|chunk| chunk.index).collect(),
            asked: remote()
                .map(|part| topology.node(part.node).name().to_owned())
                .collect(),
            chunks_sent: remote().map(|part| part.rows()).sum(),
            link_chunks: remote().map(|part| part.rows() * hops(part.node)).sum(),
        }
    }
}

fn decodes(recovery: &Recovery, stripe: &Stripe, id: NodeId, erased: &BTreeSet<ChunkId>) -> bool {
    let mut decoded = vec![0; stripe.data(id).len()];
    let read = |chunk| match erased.contains(&chunk) {
        true => &[0; CHUNK_BYTES],
        false => stripe.chunk(chunk),
    };
    recovery.apply(
        read,
        &mut decoded.chunks_mut(CHUNK_BYTES).collect::<Vec<_>>(),
    );
    decoded == stripe.data(id)
}
