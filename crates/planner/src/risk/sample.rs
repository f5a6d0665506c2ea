//! The expected number of losses in a year, by importance sampling.
//!
//! A loss needs a connected set of troubled nodes that loses data and has no node to spare. The
//! sum over all such states is estimated as Knuth estimates a search tree: each walk grows one set
//! at random, damages it, and weighs what it finds by the true chance over the chance of the walk.
//! States that overlap are each counted, which errs on the safe side.

use hiercode_code::{ChunkId, Code, Request};
use hiercode_topology::NodeId;
use rand::seq::index;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Rates;
use super::damage::Hazard;
use crate::plan::Survival;
use crate::ties::Ties;

const MAX_WALKS: usize = 200_000;
/// The bound of the sampling, in the units of [`Ties::effort`]: about a third of a second.
const MAX_EFFORT: usize = 300_000_000;
/// A state that could add less than this part of the estimate so far is looked at only sometimes.
const SLIGHT: f64 = 0.1;

pub(super) struct Sample {
    pub mean: f64,
    pub standard_error: f64,
    pub count: usize,
}

/// One node's lost chunks.
#[derive(Clone)]
struct Damage {
    node: NodeId,
    node_is_down: bool,
    chunks: Vec<u8>,
}

struct Walker<'a> {
    code: &'a Code,
    ties: &'a Ties,
    hazards: &'a [Hazard],
    rates: Rates,
    /// Sets of up to this many wholly lost nodes are already counted.
    listed_size: usize,
    rng: ChaCha8Rng,
    effort: usize,
}

pub(super) fn losses(
    code: &Code,
    ties: &Ties,
    survival: &Survival,
    hazards: &[Hazard],
    rates: Rates,
) -> Sample {
    // The smallest fatal sets of nodes usually decide the result, and need no sampling.
    let size = survival.any_nodes + 1;
    let each = rates.down(rates.node_afr).powi(size as i32) * rates.losses_in_a_year(size);
    let known = survival.fatal_set_count as f64 * each;
    let listed = if survival.bounded { 0.0 } else { known };
    let mut walker = Walker {
        code,
        ties,
        hazards,
        rates,
        listed_size: size - usize::from(survival.bounded),
        rng: ChaCha8Rng::seed_from_u64(0),
        effort: 0,
    };
    let (mut count, mut sum, mut norm) = (0, 0.0, 0.0_f64);
    while count < MAX_WALKS && walker.effort < MAX_EFFORT {
        count += 1;
        let losses = walker.walk(SLIGHT * known.max(sum / count as f64));
        sum += losses;
        norm = norm.hypot(losses);
    }
    // Written with the norm, since the squares themselves can be too small for a float.
    let spread = if norm > 0.0 {
        1.0 - (sum / norm).powi(2) / count as f64
    } else {
        0.0
    };
    Sample {
        mean: known.max(listed + sum / count as f64),
        standard_error: norm * spread.max(0.0).sqrt() / count as f64,
        count,
    }
}

impl Walker<'_> {
    /// An unbiased estimate from one walk. A walk that weighs less than `slight` goes on only by
    /// chance, and then weighs that much more.
    fn walk(&mut self, slight: f64) -> f64 {
        let mut node = NodeId::new(self.rng.random_range(0..self.hazards.len()));
        let mut cluster = self.ties.seed(node);
        let mut weight = self.hazards.len() as f64;
        let (mut damage, mut failures) = (Vec::new(), 0);
        loop {
            self.effort += 200 + 10 * self.ties.tied_to(node).len() * cluster.members.len();
            let Some((state, ratio)) = self.hazards[node.index()].draw(&mut self.rng) else {
                return 0.0;
            };
            weight *= ratio;
            failures += state.failures;
            let worth = weight * self.rates.losses_in_a_year(failures);
            if worth <= slight {
                if self.rng.random::<f64>() * slight >= worth {
                    return 0.0;
                }
                weight *= slight / worth;
            }
            let chunks = self.code.chunks(node).len();
            let lost = index::sample(&mut self.rng, chunks, state.chunks);
            damage.push(Damage {
                node,
                node_is_down: state.node_is_down,
                chunks: lost.into_iter().map(|index| index as u8).collect(),
            });
            if damage.len() <= self.listed_size && damage.iter().all(|hit| hit.node_is_down) {
                if damage.len() == self.listed_size && self.is_fatal(&damage) {
                    return 0.0;
                }
            } else if self.is_fatal(&damage) {
                return weight * self.losses_from(&damage);
            }
            if cluster.frontier.is_empty() || self.effort > 2 * MAX_EFFORT {
                return 0.0;
            }
            weight *= cluster.frontier.len() as f64;
            let position = self.rng.random_range(0..cluster.frontier.len());
            node = cluster.frontier[position];
            cluster = self.ties.grow(&cluster, position);
        }
    }

    /// The losses a year for each unit of a fatal state's chance. The share of its failures whose
    /// repair would end it is estimated from one of them.
    fn losses_from(&mut self, damage: &[Damage]) -> f64 {
        let without = |spared: usize| [&damage[..spared], &damage[spared + 1..]].concat();
        if (0..damage.len() - 1).any(|spared| self.is_fatal(&without(spared))) {
            return 0.0;
        }
        let failures = damage.iter().enumerate().flat_map(|(at, hit)| {
            std::iter::repeat_n(
                at,
                if hit.node_is_down {
                    1
                } else {
                    hit.chunks.len()
                },
            )
        });
        let failures: Vec<usize> = failures.collect();
        let repaired = failures[self.rng.random_range(0..failures.len())];
        let mut after = damage.to_vec();
        // The chunks are in random order, so the last is a random one.
        after[repaired].chunks.pop();
        let critical = damage[repaired].node_is_down || !self.is_fatal(&after);
        self.rates
            .losses_in_a_year(if critical { failures.len() } else { 0 })
    }

    fn is_fatal(&mut self, damage: &[Damage]) -> bool {
        let nodes: Vec<NodeId> = damage.iter().map(|hit| hit.node).collect();
        self.effort += self.ties.effort(self.code.topology(), &nodes);
        let erased = damage.iter().flat_map(|hit| {
            let chunks = hit.chunks.iter();
            chunks.map(|&index| ChunkId::new(hit.node, index))
        });
        let mut request = Request::default().erasing(erased);
        nodes.into_iter().any(|node| {
            request.at = node;
            request.wanted = self.code.data_chunks(node).collect();
            self.code.level(&request).is_none()
        })
    }
}
