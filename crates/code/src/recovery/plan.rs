//! A recovery as one linear map, split by node.

use std::sync::OnceLock;

use hiercode_gf::{Field, Gf8, Matrix, Transform};
use hiercode_topology::NodeId;

use super::system::{Split, System};
use super::view::State;
use crate::{ChunkId, Level};

/// How to compute the wanted chunks: they are the sum, over all parts, of
/// `finish * combine * chunks`.
#[derive(Debug)]
pub struct Recovery {
    level: Level,
    wanted: usize,
    parts: Vec<Part>,
    whole: OnceLock<Transform>,
}

/// What one node adds to a [`Recovery`].
#[derive(Debug)]
pub struct Part {
    /// The node.
    pub node: NodeId,
    /// The indices of the chunks that it reads, ascending.
    pub chunks: Vec<u8>,
    /// Rows × chunks: what the node computes and sends. Its rows are independent.
    pub combine: Matrix,
    /// Wanted × rows: what those rows add to the wanted chunks.
    pub finish: Matrix,
    combine_transform: OnceLock<Transform>,
    finish_transform: OnceLock<Transform>,
}

impl Recovery {
    pub(super) fn new(level: Level, system: &System, split: Split) -> Self {
        let wanted = &system.request.wanted;
        let mut parts = Vec::new();
        for (view, symbols) in system.views.iter().zip(split) {
            let Some(symbols) = symbols else { continue };
            let mut chunks = view.as_chunks(&symbols);
            for (row, chunk) in wanted.iter().enumerate() {
                let index = usize::from(chunk.index);
                if chunk.node == view.node && view.chunks[index] == State::Readable {
                    chunks[(row, index)] = Gf8::ONE;
                }
            }
            parts.extend(Part::new(view.node, &chunks));
        }
        parts.sort_by_key(|part| part.node);
        Self {
            level,
            wanted: wanted.len(),
            parts,
            whole: OnceLock::new(),
        }
    }

    /// The lowest level at which the wanted chunks can be had.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The nodes that add something, in node order. There are none if all wanted chunks are zero.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// Every chunk that is read, in order.
    pub fn reads(&self) -> impl Iterator<Item = ChunkId> {
        self.parts.iter().flat_map(|part| {
            let indices = part.chunks.iter();
            indices.map(|&index| ChunkId::new(part.node, index))
        })
    }

    /// Computes the wanted chunks in one place. `chunk` gives the bytes of each chunk that is read.
    ///
    /// # Panics
    /// Unless there is one output for each wanted chunk, and all chunks are equally long.
    pub fn apply<'a>(&self, chunk: impl FnMut(ChunkId) -> &'a [u8], wanted: &mut [&mut [u8]]) {
        let whole = self.whole.get_or_init(|| {
            let parts = self.parts.iter().map(|part| &part.finish * &part.combine);
            let nothing = Matrix::zero(self.wanted, 0);
            Transform::new(&parts.fold(nothing, |whole, part| whole.beside(&part)))
        });
        whole.apply(&self.reads().map(chunk).collect::<Vec<_>>(), wanted);
    }

    /// Its memory once all its transforms are made.
    pub(super) fn approximate_bytes(&self) -> usize {
        /// The small allocations of a part's matrices and transforms.
        const OVERHEAD_BYTES: usize = 1024;
        /// An entry, its factor in a transform, and its part of that transform's lists.
        const ENTRY_BYTES: usize = 4;

        let entries = |part: &Part| (part.rows() + self.wanted) * (part.chunks.len() + part.rows());
        let parts = self.parts.iter();
        parts
            .map(|part| OVERHEAD_BYTES + ENTRY_BYTES * entries(part))
            .sum()
    }
}

impl Part {
    /// Factors wanted × all the node's chunks by its rank. A node that adds nothing has no part.
    fn new(node: NodeId, map: &Matrix) -> Option<Self> {
        let is_read = |&chunk: &usize| (0..map.rows()).any(|row| !map.get(row, chunk).is_zero());
        let mut read: Vec<usize> = (0..map.columns()).collect();
        read.retain(is_read);
        if read.is_empty() {
            return None;
        }
        // The rows sent are rows of the map itself, so most of `finish` is plain addition.
        let map = map.select_columns(&read);
        let mut dependencies = map.transpose();
        let independent = dependencies.reduce();
        Some(Self {
            node,
            chunks: read.into_iter().map(|index| index as u8).collect(),
            finish: dependencies.select_rows(0..independent.len()).transpose(),
            combine: map.select_rows(independent),
            combine_transform: OnceLock::new(),
            finish_transform: OnceLock::new(),
        })
    }

    /// How many chunk-sized rows the node sends: the rank of its part.
    pub fn rows(&self) -> usize {
        self.combine.rows()
    }

    /// [`combine`](Self::combine), prepared for the kernels.
    pub fn combine_transform(&self) -> &Transform {
        (self.combine_transform).get_or_init(|| Transform::new(&self.combine))
    }

    /// [`finish`](Self::finish), prepared for the kernels.
    pub fn finish_transform(&self) -> &Transform {
        (self.finish_transform).get_or_init(|| Transform::new(&self.finish))
    }
}
