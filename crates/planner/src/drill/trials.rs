//! The distribution of levels under random losses.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_code::{ChunkId, Code, Level, Request};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;

use super::Fate;

/// What is erased in each trial.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Losses {
    /// The chance that a chunk is erased.
    pub drive_loss: f64,
    /// The chance that all of a node is.
    pub node_loss: f64,
    /// The same seed gives the same trials, on any number of threads.
    pub seed: u64,
    /// Chunks that are erased in every trial.
    #[serde(skip)]
    pub always: BTreeSet<ChunkId>,
}

/// The levels that random losses needed, as rank decides them.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Trials {
    /// How many stripes were damaged.
    pub trials: u64,
    /// How they were.
    #[serde(flatten)]
    pub losses: Losses,
    /// Every level of the topology, then global and lost.
    pub levels: Vec<LevelCount>,
    /// The 95% Wilson interval of the chance that a trial loses data. Its top is never 0.
    pub loss_interval: [f64; 2],
}

/// How often one level was needed.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct LevelCount {
    /// The level.
    pub level: Fate,
    /// Reads of one node's data that needed it. Each trial reads every node.
    pub reads: u64,
    /// Trials in which it was the highest level needed.
    pub trials: u64,
}

/// For each fate, the reads and the trials.
type Tally = BTreeMap<Fate, [u64; 2]>;

impl Trials {
    /// Runs the trials on rayon's threads, and calls `on_trial` after each.
    pub fn run(code: &Code, trials: u64, losses: Losses, on_trial: impl Fn() + Sync) -> Self {
        let topology = code.topology();
        let alone: Vec<usize> = topology.ids().map(|id| topology.hierarchy(id)[0]).collect();
        let tallies = (0..trials).into_par_iter().map(|number| {
            let tally = trial(code, &alone, losses.draw(code, number));
            on_trial();
            tally
        });
        let tally = tallies.reduce(Tally::new, |mut sum, part| {
            for (fate, [reads, trials]) in part {
                let counts = sum.entry(fate).or_default();
                *counts = [counts[0] + reads, counts[1] + trials];
            }
            sum
        });
        let count = |level| {
            let [reads, trials] = tally.get(&level).copied().unwrap_or_default();
            LevelCount {
                level,
                reads,
                trials,
            }
        };
        let depth = topology
            .ids()
            .map(|id| topology.depth(id))
            .max()
            .unwrap_or(0);
        let levels = (0..=depth as u8)
            .map(Level::Cooperation)
            .chain([Level::Global]);
        Self {
            levels: levels
                .map(Fate::Recovered)
                .chain([Fate::Lost])
                .map(count)
                .collect(),
            loss_interval: wilson_interval(count(Fate::Lost).trials as f64, trials as f64),
            trials,
            losses,
        }
    }
}

impl Losses {
    fn draw(&self, code: &Code, trial: u64) -> BTreeSet<ChunkId> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(trial);
        let mut erased = self.always.clone();
        for id in code.topology().ids() {
            let down = rng.random::<f64>() < self.node_loss;
            erased.extend(
                code.chunks(id)
                    .filter(|_| down || rng.random::<f64>() < self.drive_loss),
            );
        }
        erased
    }
}

fn trial(code: &Code, alone: &[usize], erased: BTreeSet<ChunkId>) -> Tally {
    let mut erased_on = vec![0; alone.len()];
    erased
        .iter()
        .for_each(|chunk| erased_on[chunk.node.index()] += 1);
    let mut request = Request::default().erasing(erased);
    let mut tally = Tally::new();
    for id in code.topology().ids() {
        let mut level = Some(Level::LOCAL);
        if erased_on[id.index()] > alone[id.index()] {
            request.at = id;
            request.wanted = code.data_chunks(id).collect();
            level = code.level(&request);
        }
        tally.entry(level.into()).or_default()[0] += 1;
    }
    if let Some(mut worst) = tally.last_entry() {
        worst.get_mut()[1] = 1;
    }
    tally
}

fn wilson_interval(hits: f64, trials: f64) -> [f64; 2] {
    const Z: f64 = 1.96;
    let centre = hits + Z * Z / 2.0;
    let margin = Z * (hits * (trials - hits) / trials.max(1.0) + Z * Z / 4.0).sqrt();
    [centre - margin, centre + margin].map(|end| (end / (trials + Z * Z)).clamp(0.0, 1.0))
}
