//! From counting conditions to a topology that rank has proved.

use std::collections::BTreeSet;

use hiercode_topology::{Cycle, NodeId, Topology};

use super::brief::{Brief, Choice};
use super::meter::Stage;
use super::miss::{Miss, Shortfall};
use super::need::{self, Need};
use super::program::{self, Aim, Solved};
use super::proof::Proof;
use super::{DesignError, TOLERANCE};

/// How often sizes are raised after rank has refused a choice that counting allowed.
const MAX_RANK_ROUNDS: usize = 30;
/// After this many rounds, each asks for one more spare row than before.
const PATIENT_ROUNDS: usize = 8;
/// Needs this close to being broken by the relaxation are likely to matter in whole numbers too.
const NEARLY_TIGHT_ROWS: f64 = 1.0;

/// The needs collected so far. They hold whatever cycles are added.
pub(super) struct Search<'a> {
    pub brief: &'a Brief<'a>,
    pub needs: BTreeSet<Need>,
}

pub(super) struct Proved {
    pub topology: Topology,
    pub least_overhead: f64,
    pub sets_checked: usize,
}

impl<'a> Search<'a> {
    pub fn new(brief: &'a Brief<'a>) -> Self {
        let at_risk = brief.ids().filter(|_| brief.goal.survive_nodes > 0);
        Self {
            brief,
            needs: at_risk.map(Need::of_lone).collect(),
        }
    }

    /// The best choice in fractions of chunks, which may fall short of the goal.
    pub fn relax(&mut self, added: &[Cycle]) -> Result<Choice, DesignError> {
        Ok(self.settle(added, Aim::RelaxedStorage)?.choice)
    }

    /// Solves until the choice meets every need, and not only those collected before.
    fn settle(&mut self, added: &[Cycle], aim: Aim<'_>) -> Result<Solved, DesignError> {
        loop {
            self.brief.meter.spend(self.needs.len())?;
            let solved = program::solve(self.brief, added, &self.needs, aim)?;
            if !need::collect(
                &mut self.needs,
                -TOLERANCE,
                self.brief,
                added,
                &solved.choice,
            )? {
                return Ok(solved);
            }
        }
    }

    /// The best design in whole chunks with these cycles, given their relaxed choice.
    pub fn finish(&self, added: &[Cycle], relaxed: &Choice) -> Result<Proved, Miss> {
        if relaxed.falls_short() {
            return Err(Miss::Short(Shortfall {
                needs: self.needs.clone(),
                added: added.to_vec(),
                choice: Box::new(relaxed.clone()),
            }));
        }
        self.brief.meter.enter(Stage::Sizes);
        // Spare rows are demanded for the luck of one design only, so they go into a copy.
        let mut search = Self {
            brief: self.brief,
            needs: self.needs.clone(),
        };
        need::collect(
            &mut search.needs,
            NEARLY_TIGHT_ROWS,
            self.brief,
            added,
            relaxed,
        )?;
        let first = search.settle(added, Aim::Storage(relaxed))?;
        let least_overhead = first.least_overhead.max(relaxed.overhead());
        let mut leanest = first.choice;
        let mut failures: Vec<Vec<NodeId>> = Vec::new();
        for round in 0..MAX_RANK_ROUNDS {
            let cheapest = search.settle(added, Aim::LinkCost(&leanest)).ok();
            let choices = cheapest.iter().map(|solved| &solved.choice);
            let proof = self.prove(added, choices.chain([&leanest]))?;
            if proof.holds() {
                return Ok(Proved {
                    least_overhead: least_overhead.min(proof.topology.overhead()),
                    topology: proof.topology,
                    sets_checked: proof.sets_checked,
                });
            }
            failures = proof.failures;
            self.brief.meter.enter(Stage::Sizes);
            for lost in &failures {
                let (surplus, mut need) = Need::tightest(lost, self.brief, added, &leanest);
                need.spare = surplus as usize + 1 + round / PATIENT_ROUNDS;
                search.needs.insert(need);
            }
            let relaxed = search.relax(added)?;
            if relaxed.falls_short() {
                break;
            }
            leanest = search.settle(added, Aim::Storage(&relaxed))?.choice;
        }
        Err(Miss::Dependent(failures.swap_remove(0)))
    }

    /// The first choice that holds with the draft's seed, or else with another. If none does, the
    /// last choice with its best seed.
    fn prove<'c>(
        &self,
        added: &[Cycle],
        choices: impl Iterator<Item = &'c Choice>,
    ) -> Result<Proof, DesignError> {
        let mut refused: Vec<Proof> = Vec::new();
        for choice in choices {
            let proof = Proof::new(self.brief, self.brief.topology(added, choice)?)?;
            if proof.holds() {
                return Ok(proof);
            }
            refused.push(proof);
        }
        refused.dedup_by(|a, b| a.topology == b.topology);
        loop {
            let proof = refused.remove(0).with_best_seed(self.brief)?;
            if proof.holds() || refused.is_empty() {
                return Ok(proof);
            }
        }
    }
}
