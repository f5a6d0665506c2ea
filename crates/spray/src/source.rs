//! The part that has data to store.

use rand::seq::index;

use crate::NodeId;
use crate::random::{self, Purpose};
use crate::symbols::Symbols;

/// Names one source's packet. No two packets in a network may have the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourceId(pub u64);

/// A source, which knows nothing of the other sources or of what the nodes hold.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    id: SourceId,
    seed: u64,
}

impl Source {
    /// A source whose choices follow from `seed` and its id.
    pub fn new(id: SourceId, seed: u64) -> Self {
        Self { id, seed }
    }

    /// Picks `degree` different nodes among the ids below `nodes`, or all if there are no more.
    pub fn pick_nodes(&self, nodes: usize, degree: usize) -> Vec<NodeId> {
        let mut generator = random::stream(self.seed, Purpose::NodeChoice, [self.id.0, 0]);
        let picked = index::sample(&mut generator, nodes, degree.min(nodes));
        picked.into_iter().map(|id| NodeId(id as u32)).collect()
    }

    /// Labels `data`, of any length, for sending to the nodes.
    pub fn packet(&self, data: &[u8]) -> Packet {
        Packet {
            source: self.id,
            length_bytes: data.len(),
            symbols: Symbols::from_bytes(data),
        }
    }
}

/// What a source sends to a storage node.
#[derive(Clone, Debug)]
pub struct Packet {
    pub(crate) source: SourceId,
    pub(crate) length_bytes: usize,
    pub(crate) symbols: Symbols,
}

/// How many nodes each of `k` sources should pick so that any `k` of `n` nodes almost surely
/// suffice: ⌈c·ln k⌉ for c just above 5n/k, and at most `n`.
///
/// A lone source, for which ln k is zero, picks every node.
///
/// ```
/// assert_eq!(hiercode_spray::sufficient_degree(1000, 2000), 70);
/// assert_eq!(hiercode_spray::sufficient_degree(1, 8), 8);
/// ```
pub fn sufficient_degree(sources: usize, nodes: usize) -> usize {
    if sources < 2 {
        return nodes;
    }
    let (k, n) = (sources as f64, nodes as f64);
    ((5.0 * n / k * k.ln()) as usize + 1).min(nodes)
}
