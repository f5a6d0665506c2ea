//! Rank for every set of lost nodes, and the search for a seed that passes it.

use std::ops::ControlFlow;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::{NodeId, Topology};

use super::DesignError;
use super::brief::Brief;
use super::meter::Stage;
use crate::judge::Judge;
use crate::ties::Ties;

/// The seeds from 0 to this are tried.
const LAST_SEED: u32 = 200;
/// The bound of one search for a seed, in the units of [`Judge::effort`].
const MAX_SEED_EFFORT: usize = 400_000_000;
/// A set that is fatal with each of these seeds is taken to be fatal with all.
const PROBING_SEEDS: [u32; 3] = [1, 2, 3];
const EFFORT_IN_UNIT_OF_WORK: usize = 30_000;

/// What rank says of a topology. Only connected sets are checked; the other sets follow.
pub(super) struct Proof {
    pub topology: Topology,
    pub sets_checked: usize,
    /// The sets that lose data, the smallest first.
    pub failures: Vec<Vec<NodeId>>,
    effort: usize,
}

impl Proof {
    pub fn new(brief: &Brief<'_>, topology: Topology) -> Result<Self, DesignError> {
        brief.meter.enter(Stage::Proof);
        Self::until(usize::MAX, brief, topology)
    }

    /// Stops once this many sets have failed.
    fn until(failing: usize, brief: &Brief<'_>, topology: Topology) -> Result<Self, DesignError> {
        let ties = Ties::of(&topology)?;
        let code = Code::new(Arc::new(topology.clone()));
        let judge = Judge::new(&code);
        let (mut sets_checked, mut failures) = (0, Vec::new());
        let _ = (1..=brief.goal.survive_nodes).try_for_each(|size| {
            ties.each_cluster(size, |lost| {
                sets_checked += 1;
                if judge.is_fatal_set(lost) {
                    failures.push(lost.to_vec());
                }
                match failures.len() < failing {
                    true => ControlFlow::Continue(()),
                    false => ControlFlow::Break(()),
                }
            })
        });
        brief.meter.spend(judge.effort() / EFFORT_IN_UNIT_OF_WORK)?;
        Ok(Self {
            topology,
            sets_checked,
            failures,
            effort: judge.effort(),
        })
    }

    pub fn holds(&self) -> bool {
        self.failures.is_empty()
    }

    /// The same sizes with the seed that leaves the fewest fatal sets.
    pub fn with_best_seed(self, brief: &Brief<'_>) -> Result<Self, DesignError> {
        brief.meter.enter(Stage::Seeds);
        let (own_seed, unavoidable) = (self.topology.seed(), self.unavoidable_failures());
        let (mut best, mut effort) = (self, 0);
        for seed in (0..=LAST_SEED).filter(|&seed| seed != own_seed) {
            if best.failures.len() <= unavoidable || effort > MAX_SEED_EFFORT {
                break;
            }
            let topology = best.topology.clone().with_seed(seed);
            let trial = Self::until(best.failures.len(), brief, topology)?;
            effort += trial.effort;
            if trial.failures.len() < best.failures.len() {
                best = trial;
            }
        }
        Ok(best)
    }

    fn unavoidable_failures(&self) -> usize {
        let mut failures: Vec<&Vec<NodeId>> = self.failures.iter().collect();
        for seed in PROBING_SEEDS {
            let code = Code::new(Arc::new(self.topology.clone().with_seed(seed)));
            let judge = Judge::new(&code);
            failures.retain(|lost| judge.is_fatal_set(lost));
        }
        failures.len()
    }
}
