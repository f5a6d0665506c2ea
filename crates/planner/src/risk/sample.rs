//! The expected number of losses in a year, by importance sampling.
//!
//! A loss needs a connected set of troubled nodes that loses data and has no node to spare. The
//! sum over all such states is estimated as Knuth estimates a search tree: each walk grows one set
//! at random, damages it, and weighs what it finds by the true chance over the chance of the walk.
//! States that overlap are each counted, which errs on the safe side.

use hiercode_code::Code;
use hiercode_topology::NodeId;
use rand::seq::index;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Rates;
use super::damage::{Hazard, State};
use crate::judge::{Damage, Judge};
use crate::plan::Survival;
use crate::ties::Ties;

/// Sampling ends once the standard error is this part of the estimate.
const PRECISION: f64 = 0.02;
/// Before that is believed, every node must have been visited often enough to show a weakness.
const MIN_WALKS_PER_NODE: usize = 200;
const MIN_WALKS: usize = 2000;
const MAX_WALKS: usize = 1_000_000;
/// The bound of the sampling, in the units of [`Judge::effort`]: about a third of a second.
const MAX_EFFORT: usize = 300_000_000;
/// How many nodes a walk may have beyond the smallest fatal set before it counts as long.
const SHORT_WALK_NODES: usize = 3;
/// A state that could add less than this part of the estimate so far is looked at only sometimes.
const SLIGHT: f64 = 0.1;

#[derive(Default)]
pub(super) struct Sample {
    pub count: usize,
    sum: f64,
    /// The root of the sum of squares. The squares themselves can be too small for a float.
    norm: f64,
    /// The losses from states that the walks leave out.
    listed: f64,
    /// The losses from all fatal sets that are known, and so a floor.
    known: f64,
}

impl Sample {
    fn add(&mut self, losses: f64) {
        self.count += 1;
        self.sum += losses;
        self.norm = self.norm.hypot(losses);
    }

    pub fn mean(&self) -> f64 {
        self.known
            .max(self.listed + self.sum / self.count.max(1) as f64)
    }

    pub fn standard_error(&self) -> f64 {
        if self.norm == 0.0 {
            return 0.0;
        }
        let spread = 1.0 - (self.sum / self.norm).powi(2) / self.count as f64;
        self.norm * spread.max(0.0).sqrt() / self.count as f64
    }
}

struct Walker<'a> {
    code: &'a Code,
    ties: &'a Ties,
    hazards: &'a [Hazard],
    rates: Rates,
    /// Sets of up to this many wholly lost nodes are already counted.
    listed_size: usize,
    rng: ChaCha8Rng,
    judge: Judge<'a>,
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
        judge: Judge::new(code),
    };
    let mut sample = Sample {
        listed,
        known,
        ..Sample::default()
    };
    let min_walks = MIN_WALKS + MIN_WALKS_PER_NODE * hazards.len();
    while sample.count < MAX_WALKS && walker.judge.effort() < MAX_EFFORT {
        sample.add(walker.walk(SLIGHT * sample.mean()));
        if sample.count >= min_walks && sample.standard_error() < PRECISION * sample.mean() {
            break;
        }
    }
    sample
}

impl Walker<'_> {
    /// An unbiased estimate from one walk. A walk that weighs less than `slight`, or has grown
    /// long, goes on only by chance, and then weighs that much more.
    fn walk(&mut self, slight: f64) -> f64 {
        let mut node = NodeId::new(self.rng.random_range(0..self.hazards.len()));
        let mut cluster = self.ties.seed(node);
        let mut weight = self.hazards.len() as f64;
        let mut trouble = Trouble::default();
        loop {
            self.judge
                .spend(400 + 20 * self.ties.tied_to(node).len() * cluster.members.len());
            let Some((state, ratio)) = self.hazards[node.index()].draw(&mut self.rng) else {
                return 0.0;
            };
            trouble.states.push(state);
            let worth = weight * ratio * self.rates.losses_in_a_year(trouble.failures().count());
            let long = trouble.states.len() > self.listed_size + SHORT_WALK_NODES;
            let goes_on = (worth / slight).min(if long { 0.5 } else { 1.0 });
            if worth == 0.0 || self.rng.random::<f64>() >= goes_on {
                return 0.0;
            }
            weight *= ratio / goes_on;
            let lost = index::sample(&mut self.rng, self.code.chunks(node).len(), state.chunks);
            let chunks = lost.into_iter().map(|index| index as u8).collect();
            trouble.damage.push(Damage { node, chunks });
            if self.judge.is_fatal(&trouble.damage) {
                return weight * self.losses_from(trouble);
            }
            if cluster.frontier.is_empty() {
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
    fn losses_from(&mut self, mut trouble: Trouble) -> f64 {
        let (damage, states) = (&trouble.damage, &trouble.states);
        let listed =
            states.len() <= self.listed_size && states.iter().all(|state| state.node_is_down);
        let without = |spared: usize| [&damage[..spared], &damage[spared + 1..]].concat();
        if listed || (0..damage.len() - 1).any(|spared| self.judge.is_fatal(&without(spared))) {
            return 0.0;
        }
        let failures: Vec<usize> = trouble.failures().collect();
        let repaired = failures[self.rng.random_range(0..failures.len())];
        // The chunks are in random order, so the last is a random one.
        trouble.damage[repaired].chunks.pop();
        let critical = states[repaired].node_is_down || !self.judge.is_fatal(&trouble.damage);
        self.rates
            .losses_in_a_year(if critical { failures.len() } else { 0 })
    }
}

/// The troubled nodes of a walk so far.
#[derive(Default)]
struct Trouble {
    states: Vec<State>,
    damage: Vec<Damage>,
}

impl Trouble {
    /// For each failure, the position of its node.
    fn failures(&self) -> impl Iterator<Item = usize> {
        let states = self.states.iter().enumerate();
        states.flat_map(|(at, state)| std::iter::repeat_n(at, state.failures.min(state.chunks)))
    }
}
