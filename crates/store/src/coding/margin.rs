//! How many more drives a stripe is sure to survive the loss of.

use std::collections::{BTreeSet, HashMap};

use hiercode_catalog::Stripe;
use hiercode_code::{ChunkId, Request};
use hiercode_topology::{NodeId, Topology};
use parking_lot::Mutex;

use super::{Coding, View};
use crate::health::Health;

const MAX_CACHED_PATTERNS: usize = 4096;

/// Margins found by rank, by zero and erased chunks.
pub(super) type Cache = Mutex<HashMap<[BTreeSet<ChunkId>; 2], i64>>;

/// What a node is promised at each level, and whom that depends on.
pub(super) struct Guarantee {
    pub hierarchy: Vec<usize>,
    reach: Vec<Vec<NodeId>>,
}

impl Guarantee {
    pub fn of(topology: &Topology, node: NodeId) -> Self {
        let hierarchy = topology.hierarchy(node);
        Self {
            reach: (0..hierarchy.len())
                .map(|level| topology.reach(node, level))
                .collect(),
            hierarchy,
        }
    }
}

impl View<'_> {
    /// Any this many further drives can be lost; -1 if data is lost already. Values up to 0 are
    /// exact, by rank. Higher ones are what the hierarchy guarantees, and luck may give more.
    pub fn margin(&self) -> i64 {
        let margin_in = |run| {
            let erased = self.erased(run);
            match self.coding.guaranteed_margin(self.stripe, &erased) {
                guaranteed @ 1.. => guaranteed,
                _ => self
                    .coding
                    .exact_margin(self.stripe, [self.zero(run.start), erased]),
            }
        };
        self.runs(0..self.stripe.chunk_bytes())
            .iter()
            .map(margin_in)
            .min()
            .unwrap_or(-1)
    }
}

impl Coding {
    /// Puts `stripe` into the repair queue if it lacks something, and takes it out if not.
    pub fn assess(&self, stripe: &mut Stripe, health: &Health) {
        let needs_repair = stripe
            .chunks
            .iter()
            .any(|chunk| chunk.address.is_none() || !chunk.bad_blocks.is_empty());
        let view = View {
            coding: self,
            stripe,
            health,
        };
        stripe.repair_margin = needs_repair.then(|| view.margin());
    }

    /// The margin of a full stripe that lacks nothing, which no whole stripe is below.
    pub fn whole_margin(&self) -> i64 {
        // One lost drive is always within d_1, or within d_0 of a node that has no neighbours.
        self.margin_without(|_| 0).max(1)
    }

    /// What is guaranteed of any stripe that lacks up to so many chunks at each node.
    pub fn margin_without(&self, lacking: impl Fn(NodeId) -> usize) -> i64 {
        let nodes = || self.topology().ids();
        let segments = nodes()
            .map(|home| self.segment(Default::default(), home, self.node(home).data() as u32));
        let full = self.stripe(Default::default(), Default::default(), segments.collect());
        let erased = nodes().flat_map(|node| self.code.chunks(node).take(lacking(node)));
        self.guaranteed_margin(&full, &erased.collect())
    }

    /// A node's data is safe while it has lost at most d_0, and while it has lost at most d_l and
    /// no other node in that level's reach more than its own d_0.
    fn guaranteed_margin(&self, stripe: &Stripe, erased: &BTreeSet<ChunkId>) -> i64 {
        let losses_to_exceed = |node: NodeId, limit: usize| {
            let stored = stripe
                .chunks
                .iter()
                .filter(|chunk| chunk.node == node)
                .count();
            let lost = erased.iter().filter(|chunk| chunk.node == node).count();
            if limit >= stored {
                stripe.chunks.len()
            } else {
                (limit + 1).saturating_sub(lost)
            }
        };
        let losses_to_endanger = |home: NodeId| {
            let Guarantee { hierarchy, reach } = &self.guarantees[home.index()];
            let alone = losses_to_exceed(home, hierarchy[0]);
            let at_level = |(&limit, reach): (&usize, &Vec<NodeId>)| {
                let others = reach.iter().filter(|&&other| other != home);
                let of_a_helper = others
                    .map(|&other| losses_to_exceed(other, self.local_repairs(other)))
                    .min();
                losses_to_exceed(home, limit)
                    .min(of_a_helper.map_or(usize::MAX, |losses| alone + losses))
            };
            hierarchy.iter().zip(reach).map(at_level).max().unwrap_or(0)
        };
        stripe
            .segments
            .iter()
            .map(|segment| losses_to_endanger(segment.home))
            .min()
            .unwrap_or(0) as i64
            - 1
    }

    /// -1, 0, or 1 for "at least one".
    fn exact_margin(&self, stripe: &Stripe, pattern: [BTreeSet<ChunkId>; 2]) -> i64 {
        if let Some(&margin) = self.margins.lock().get(&pattern) {
            return margin;
        }
        let [zero, erased] = &pattern;
        let survives = |one_more: Option<ChunkId>| {
            stripe.segments.iter().all(|segment| {
                let request =
                    Request::data_of(&self.code, segment.home).zeroing(zero.iter().copied());
                self.code
                    .level(&request.erasing(erased.iter().copied().chain(one_more)))
                    .is_some()
            })
        };
        let mut chunks = stripe
            .chunks
            .iter()
            .map(|chunk| ChunkId::new(chunk.node, chunk.index));
        let margin = if survives(None) {
            i64::from(chunks.all(|chunk| survives(Some(chunk))))
        } else {
            -1
        };
        let mut cache = self.margins.lock();
        if cache.len() >= MAX_CACHED_PATTERNS {
            cache.clear();
        }
        cache.insert(pattern, margin);
        margin
    }
}
