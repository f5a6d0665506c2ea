//! From a stripe and what is known to be wrong with it to a formula that recovers chunks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use hiercode_catalog::{Chunk, Stripe};
use hiercode_code::{ChunkId, Level, Recovery, Request};
use hiercode_drive::BLOCK_BYTES;
use hiercode_gf::Matrix;
use hiercode_topology::NodeId;

use super::{Coding, chunk_ref, data_chunk_bytes};
use crate::error::{Cause, Result};
use crate::health::Health;
use crate::node::{ChunkRef, Formula, Term};

/// Knows the way between nodes.
pub trait Routes {
    /// The nodes on the cheapest live path, both ends included; none if there is no path.
    fn path(&self, from: &str, to: &str) -> Vec<String>;
}

/// A stripe, with the drives that are up.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub coding: &'a Coding,
    pub stripe: &'a Stripe,
    pub health: &'a Health,
}

impl View<'_> {
    pub fn is_present(&self, chunk: &Chunk) -> bool {
        chunk
            .address
            .is_some_and(|address| self.health.is_online(address.drive))
    }

    /// Whether every chunk is present and none is known to be bad.
    pub fn is_whole(&self) -> bool {
        self.stripe
            .chunks
            .iter()
            .all(|chunk| self.is_present(chunk) && chunk.bad_blocks.is_empty())
    }

    /// The chunk, if these columns of it can be read as far as anyone knows.
    pub fn readable(&self, chunk: &Chunk, columns: &Range<u32>) -> Option<ChunkRef> {
        let mut blocks = columns.start / BLOCK_BYTES..columns.end.div_ceil(BLOCK_BYTES);
        let is_sound =
            self.is_present(chunk) && !blocks.any(|block| chunk.bad_blocks.contains(block));
        chunk_ref(self.coding, self.stripe, chunk).filter(|_| is_sound)
    }

    /// Cuts `columns` into runs within which the same chunks are bad. A bad block is an erasure in
    /// its own columns only.
    pub fn runs(&self, columns: Range<u32>) -> Vec<Range<u32>> {
        let changes_at = |block: u32| {
            self.stripe.chunks.iter().any(|chunk| {
                chunk.bad_blocks.contains(block - 1) != chunk.bad_blocks.contains(block)
            })
        };
        let inner_blocks = columns.start / BLOCK_BYTES + 1..columns.end.div_ceil(BLOCK_BYTES);
        let cuts = inner_blocks
            .filter(|&block| changes_at(block))
            .map(|block| block * BLOCK_BYTES);
        let bounds: Vec<_> = [columns.start]
            .into_iter()
            .chain(cuts)
            .chain([columns.end])
            .collect();
        bounds.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    pub(super) fn erased(&self, columns: &Range<u32>) -> BTreeSet<ChunkId> {
        let unreadable = self
            .stripe
            .chunks
            .iter()
            .filter(|chunk| self.readable(chunk, columns).is_none());
        unreadable
            .map(|chunk| ChunkId::new(chunk.node, chunk.index))
            .collect()
    }

    /// The data chunks that hold nothing from `column` on.
    pub(super) fn zero(&self, column: u32) -> BTreeSet<ChunkId> {
        let is_zero = |chunk: &ChunkId| {
            self.stripe
                .segment_at(chunk.node)
                .is_none_or(|segment| data_chunk_bytes(segment, chunk.index) <= column)
        };
        self.coding
            .topology()
            .ids()
            .flat_map(|node| self.coding.code.data_chunks(node))
            .filter(is_zero)
            .collect()
    }

    fn request(&self, at: NodeId, wanted: &[u8], run: &Range<u32>) -> Request {
        let wanted = wanted.iter().map(|&index| ChunkId::new(at, index));
        Request::new(at, wanted)
            .erasing(self.erased(run))
            .zeroing(self.zero(run.start))
    }

    /// The level at which these columns of the `wanted` chunks of `at` can be had.
    pub fn level(&self, at: NodeId, wanted: &[u8], columns: Range<u32>) -> Result<Level> {
        self.runs(columns)
            .iter()
            .try_fold(Level::LOCAL, |highest, run| {
                let recovery = self
                    .coding
                    .code
                    .recover(&self.request(at, wanted, run))
                    .ok_or(Cause::Lost)?;
                Ok(highest.max(recovery.level()))
            })
    }

    /// How `sink` gets one run of the `wanted` chunks of `at`, at the lowest level.
    pub fn formula(
        &self,
        routes: &dyn Routes,
        at: NodeId,
        wanted: &[u8],
        run: Range<u32>,
        sink: &str,
    ) -> Result<(Level, Formula)> {
        let recovery = self
            .coding
            .code
            .recover(&self.request(at, wanted, &run))
            .ok_or(Cause::Lost)?;
        let relay = Relay {
            run,
            wanted_rows: wanted.len(),
        };
        let parcels = relay.gather(self.parcels(routes, &recovery, &relay.run, sink)?, 1);
        Ok((recovery.level(), relay.add_up(sink, parcels)))
    }

    fn parcels(
        &self,
        routes: &dyn Routes,
        recovery: &Recovery,
        run: &Range<u32>,
        sink: &str,
    ) -> Result<Vec<Parcel>> {
        let parcel = |part: &hiercode_code::Part| {
            let node = self.coding.name(part.node);
            let stored = |&index| {
                self.stripe
                    .chunk(part.node, index)
                    .and_then(|chunk| self.readable(chunk, run))
            };
            let chunks = part
                .chunks
                .iter()
                .map(stored)
                .collect::<Option<Vec<_>>>()
                .ok_or(Cause::Lost)?;
            Ok(Parcel {
                route: routes.path(sink, node),
                formula: Formula::sum(
                    node,
                    run.clone(),
                    part.rows(),
                    [Term::of_chunks(part.combine.clone(), chunks)],
                ),
                finish: part.finish.clone(),
            })
        };
        recovery.parts().iter().map(parcel).collect()
    }
}

/// Rows on their way to the sink.
struct Parcel {
    /// From the sink to the node that computes them.
    route: Vec<String>,
    formula: Formula,
    /// What they add to the wanted chunks.
    finish: Matrix,
}

/// Lets a node on the way add up parcels where their sum has fewer rows than they have.
struct Relay {
    run: Range<u32>,
    wanted_rows: usize,
}

impl Relay {
    /// `parcels` have the first `depth` nodes of their routes in common.
    fn gather(&self, parcels: Vec<Parcel>, depth: usize) -> Vec<Parcel> {
        let mut by_next_node: BTreeMap<Option<String>, Vec<Parcel>> = BTreeMap::new();
        for parcel in parcels {
            by_next_node
                .entry(parcel.route.get(depth).cloned())
                .or_default()
                .push(parcel);
        }
        let through = |(next, parcels): (Option<String>, Vec<Parcel>)| {
            let Some(relay) = next else { return parcels };
            let parcels = self.gather(parcels, depth + 1);
            if parcels
                .iter()
                .map(|parcel| parcel.formula.rows())
                .sum::<usize>()
                <= self.wanted_rows
            {
                return parcels;
            }
            let route = parcels[0].route[..=depth].to_vec();
            vec![Parcel {
                route,
                formula: self.add_up(&relay, parcels),
                finish: Matrix::identity(self.wanted_rows),
            }]
        };
        by_next_node.into_iter().flat_map(through).collect()
    }

    fn add_up(&self, node: &str, parcels: Vec<Parcel>) -> Formula {
        let terms = parcels
            .into_iter()
            .map(|parcel| Term::of_formula(parcel.finish, parcel.formula, node));
        Formula::sum(node, self.run.clone(), self.wanted_rows, terms)
    }
}
