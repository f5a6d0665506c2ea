//! One codeword in memory.

use std::ops::Range;
use std::sync::Arc;

use hiercode_topology::{Held, Node, NodeId, Topology};

use crate::code::running_totals;
use crate::{ChunkId, Code};

/// Where each node's part lies when data chunks, parity chunks or held rows are listed in node order.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    data: Vec<usize>,
    parity: Vec<usize>,
    held: Vec<usize>,
}

impl Layout {
    pub fn new(topology: &Topology) -> Self {
        let held_rows = |id| topology.held(id).iter().map(Held::rows).sum();
        Self {
            data: running_totals(topology.nodes().iter().map(Node::data)),
            parity: running_totals(topology.nodes().iter().map(Node::parity)),
            held: running_totals(topology.ids().map(held_rows)),
        }
    }

    pub fn data(&self, node: NodeId) -> Range<usize> {
        span(&self.data, node)
    }

    pub fn parity(&self, node: NodeId) -> Range<usize> {
        span(&self.parity, node)
    }

    pub fn held(&self, node: NodeId) -> Range<usize> {
        span(&self.held, node)
    }

    pub fn data_total(&self) -> usize {
        self.data[self.data.len() - 1]
    }

    pub fn parity_total(&self) -> usize {
        self.parity[self.parity.len() - 1]
    }

    pub fn held_total(&self) -> usize {
        self.held[self.held.len() - 1]
    }

    /// A chunk's place when all data chunks come first, and then all parity chunks.
    fn position(&self, chunk: ChunkId) -> usize {
        let parity = self.parity(chunk.node).map(|at| self.data_total() + at);
        let mut positions = self.data(chunk.node).chain(parity);
        positions.nth(chunk.index.into()).expect("no such chunk")
    }
}

fn span(totals: &[usize], node: NodeId) -> Range<usize> {
    totals[node.index()]..totals[node.index() + 1]
}

/// Zeroed bytes that start on a cache line, where the kernels are fastest.
#[derive(Debug)]
pub(crate) struct Aligned {
    allocation: Vec<u8>,
    window: Range<usize>,
}

impl Aligned {
    pub const LINE_BYTES: usize = 64;

    pub fn zeros(bytes: usize) -> Self {
        let allocation = vec![0; bytes + Self::LINE_BYTES];
        let start = allocation.as_ptr().addr().wrapping_neg() % Self::LINE_BYTES;
        let window = start..start + bytes;
        Self { allocation, window }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.allocation[self.window.clone()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.allocation[self.window.clone()]
    }
}

/// Every chunk of one codeword, all equally long.
///
/// Methods panic if they are given a node or a chunk that the code does not have.
#[derive(Debug)]
pub struct Stripe {
    layout: Arc<Layout>,
    chunk_bytes: usize,
    buffer: Aligned,
}

impl Stripe {
    /// A stripe of zeros.
    pub fn new(code: &Code, chunk_bytes: usize) -> Self {
        let layout = Arc::clone(&code.layout);
        let chunks = layout.data_total() + layout.parity_total();
        Self {
            buffer: Aligned::zeros(chunks * chunk_bytes),
            chunk_bytes,
            layout,
        }
    }

    /// The length of each chunk.
    pub fn chunk_bytes(&self) -> usize {
        self.chunk_bytes
    }

    /// One chunk.
    pub fn chunk(&self, chunk: ChunkId) -> &[u8] {
        let position = self.layout.position(chunk);
        &self.buffer.bytes()[self.bytes_of(position..position + 1)]
    }

    /// A node's data chunks, end to end.
    pub fn data(&self, node: NodeId) -> &[u8] {
        &self.buffer.bytes()[self.bytes_of(self.layout.data(node))]
    }

    /// A node's data chunks, end to end, to be filled.
    pub fn data_mut(&mut self, node: NodeId) -> &mut [u8] {
        let bytes = self.bytes_of(self.layout.data(node));
        &mut self.buffer.bytes_mut()[bytes]
    }

    /// The arguments of [`Code::encode`].
    pub(crate) fn split(&mut self) -> (Vec<&[u8]>, Vec<&mut [u8]>) {
        let data_bytes = self.layout.data_total() * self.chunk_bytes;
        let (data, parity) = self.buffer.bytes_mut().split_at_mut(data_bytes);
        let data = data.chunks(self.chunk_bytes).collect();
        (data, parity.chunks_mut(self.chunk_bytes).collect())
    }

    fn bytes_of(&self, chunks: Range<usize>) -> Range<usize> {
        chunks.start * self.chunk_bytes..chunks.end * self.chunk_bytes
    }
}
