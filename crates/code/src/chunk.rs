//! The name of a chunk within a codeword.

use hiercode_topology::NodeId;

/// One chunk of a codeword. A node's chunks `0..data` are data, and the rest parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChunkId {
    /// The node that keeps it.
    pub node: NodeId,
    /// Its position among that node's chunks.
    pub index: u8,
}

impl ChunkId {
    /// Chunk `index` of `node`.
    pub const fn new(node: NodeId, index: u8) -> Self {
        Self { node, index }
    }
}
