//! What is wanted of a stripe, and what has become of its chunks.

use std::collections::BTreeSet;

use hiercode_topology::NodeId;

use crate::{ChunkId, Code};

/// A question for [`Code::recover`] or [`Code::level`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    /// The node at which the chunks are wanted. Levels and link costs are counted from it.
    pub at: NodeId,
    /// Data or parity chunks of `at`. One that survives is simply read.
    pub wanted: Vec<ChunkId>,
    /// The chunks that cannot be read, on any node.
    pub erased: BTreeSet<ChunkId>,
    /// Data chunks, on any node, that are known to be all zeros, even if they are also in `erased`.
    /// They are never read, and nor is a parity chunk that they make zero.
    pub zero: BTreeSet<ChunkId>,
}

impl Request {
    /// Asks for some chunks of `at`, in a stripe that is full and whole.
    pub fn new(at: NodeId, wanted: impl IntoIterator<Item = ChunkId>) -> Self {
        Self {
            at,
            wanted: wanted.into_iter().collect(),
            erased: BTreeSet::new(),
            zero: BTreeSet::new(),
        }
    }

    /// Asks for every data chunk of `at`, in a stripe that is full and whole.
    pub fn data_of(code: &Code, at: NodeId) -> Self {
        Self::new(at, code.data_chunks(at))
    }

    /// Adds to [`erased`](Self::erased).
    #[must_use]
    pub fn erasing(mut self, chunks: impl IntoIterator<Item = ChunkId>) -> Self {
        self.erased.extend(chunks);
        self
    }

    /// Adds to [`zero`](Self::zero).
    #[must_use]
    pub fn zeroing(mut self, chunks: impl IntoIterator<Item = ChunkId>) -> Self {
        self.zero.extend(chunks);
        self
    }
}

/// Asks the first node for nothing.
impl Default for Request {
    fn default() -> Self {
        Self::new(NodeId::new(0), [])
    }
}
