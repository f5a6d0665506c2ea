//! The states of damage that one node can be in.

use hiercode_topology::{NodeId, Topology};
use rand::Rng;

use super::Rates;

/// A number of failed drives, or the failure of the node.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub node_is_down: bool,
    /// The chunks that the worst-hit stripe has lost.
    pub chunks: usize,
    /// How many repairs are under way.
    pub failures: usize,
    /// The share of the time spent in this state.
    pub chance: f64,
}

pub(super) struct Hazard {
    /// By rising damage, the node's own failure last. Impossible states are left out.
    states: Vec<State>,
    /// Where the states begin that the node cannot repair alone.
    first_trouble: usize,
    /// For each of those, how often it is sampled.
    sampled: Vec<f64>,
}

impl Hazard {
    pub fn new(topology: &Topology, id: NodeId, rates: Rates) -> Self {
        let node = topology.node(id);
        let drives = node.drive_count();
        let (drive_down, node_down) = (rates.down(rates.drive_afr), rates.down(rates.node_afr));
        let mut states = Vec::new();
        // The binomial law, in logarithms since its first term can be too small for a float.
        let mut log_chance = (-node_down).ln_1p() + drives as f64 * (-drive_down).ln_1p();
        for failures in 1..=drives {
            let ways = (drives - failures + 1) as f64 / failures as f64;
            log_chance += (ways * drive_down / (1.0 - drive_down)).ln();
            states.push(State {
                node_is_down: false,
                chunks: failures.min(node.chunks()),
                failures,
                chance: log_chance.exp(),
            });
        }
        states.push(State {
            node_is_down: true,
            chunks: node.chunks(),
            failures: 1,
            chance: node_down,
        });
        states.retain(|state| state.chance > 0.0);
        let alone = topology.hierarchy(id)[0];
        let first_trouble = states.partition_point(|state| state.chunks <= alone);
        Self {
            sampled: sampling_shares(&states[first_trouble..]),
            states,
            first_trouble,
        }
    }

    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The states that the node cannot repair alone. In any other it serves as well as if whole.
    pub fn troubles(&self) -> &[State] {
        &self.states[self.first_trouble..]
    }

    /// One of the troubles, and its true chance over the chance of drawing it.
    pub fn draw(&self, rng: &mut impl Rng) -> Option<(State, f64)> {
        let mut left: f64 = rng.random();
        let drawn = self.sampled.iter().position(|share| {
            left -= share;
            left < 0.0
        })?;
        let state = self.troubles()[drawn];
        Some((state, state.chance / self.sampled[drawn]))
    }
}

/// Far flatter than the true chances, so that rare damage is seen at all.
fn sampling_shares(troubles: &[State]) -> Vec<f64> {
    let weight = |(at, state): (usize, &State)| match state.node_is_down {
        true => 2.0,
        false => 1.0 / (at + 1) as f64,
    };
    let weights: Vec<f64> = troubles.iter().enumerate().map(weight).collect();
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}
