//! From counting conditions to a topology that rank has proved.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::{Cycle, NodeId, Topology};

use super::brief::{Brief, Choice};
use super::need::{self, Need};
use super::program::{self, Aim, Solved};
use super::{DesignError, TOLERANCE, advice};
use crate::judge::Judge;
use crate::ties::Ties;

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
    pub fn finish(&self, added: &[Cycle], relaxed: &Choice) -> Result<Proved, DesignError> {
        if relaxed.falls_short() {
            return Err(advice::shortfall(self, added, relaxed));
        }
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
        let mut failures = Vec::new();
        for round in 0..MAX_RANK_ROUNDS {
            let cheapest = search.settle(added, Aim::LinkCost(&leanest)).ok();
            for choice in cheapest
                .iter()
                .map(|solved| &solved.choice)
                .chain([&leanest])
            {
                let topology = self.brief.topology(added, choice)?;
                let sets_checked;
                (sets_checked, failures) = check(&topology, self.brief.goal.survive_nodes)?;
                if failures.is_empty() {
                    return Ok(Proved {
                        least_overhead: least_overhead.min(topology.overhead()),
                        topology,
                        sets_checked,
                    });
                }
            }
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
        Err(advice::dependent_shares(self.brief, &failures[0]))
    }
}

/// Takes the rank for every connected set of up to `most_lost` nodes; the other sets follow.
/// Gives the number of sets, and those that lose data.
pub(super) fn check(
    topology: &Topology,
    most_lost: usize,
) -> Result<(usize, Vec<Vec<NodeId>>), DesignError> {
    let ties = Ties::of(topology)?;
    let code = Code::new(Arc::new(topology.clone()));
    let judge = Judge::new(&code);
    let (mut sets, mut failures) = (0, Vec::new());
    for size in 1..=most_lost {
        let _ = ties.each_cluster::<()>(size, |lost| {
            sets += 1;
            if judge.is_fatal_set(lost) {
                failures.push(lost.to_vec());
            }
            ControlFlow::Continue(())
        });
    }
    Ok((sets, failures))
}
