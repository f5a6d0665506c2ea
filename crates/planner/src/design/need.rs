//! Counting conditions that any design must meet.
//!
//! When some nodes are lost, each subset of them needs at least as many held rows on surviving
//! nodes as it has data chunks. There are too many such needs to list, so the search collects
//! those that its choices break.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use hiercode_topology::{Cycle, NodeId};

use super::brief::{Brief, Choice};
use super::{DesignError, MAX_SETS};
use crate::ties::Ties;

/// How many needs join the program at a time. More would slow it, and are mostly implied.
const MAX_NEW_NEEDS: usize = 400;
const SUBSETS_IN_UNIT_OF_WORK: usize = 100;

/// The data of `wanted` must be determined when all of `lost`, which includes them, is gone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Need {
    pub wanted: Vec<NodeId>,
    pub lost: Vec<NodeId>,
    /// Rows asked for beyond the count, after rank showed that some were dependent.
    pub spare: usize,
}

/// The held rows that serve a need.
pub(super) struct Supply {
    /// Surviving neighbours, each of which gives its `shared`.
    pub lenders: Vec<NodeId>,
    /// Positions of added cycles, each of which gives its width.
    pub cycles: Vec<usize>,
    /// Rows from the file's own cycles.
    pub fixed_rows: usize,
}

impl Need {
    pub fn of_lone(id: NodeId) -> Self {
        Self {
            wanted: vec![id],
            lost: vec![id],
            spare: 0,
        }
    }

    pub fn supply(&self, brief: &Brief<'_>, added: &[Cycle]) -> Supply {
        let neighbours = self.wanted.iter().flat_map(|&id| brief.neighbours(id));
        let mut lenders: Vec<NodeId> = neighbours.copied().collect();
        lenders.retain(|id| !self.lost.contains(id));
        lenders.sort_unstable();
        lenders.dedup();
        let serves = |&at: &usize| self.rows_from(&added[at]) > 0;
        Supply {
            lenders,
            cycles: (0..added.len()).filter(serves).collect(),
            fixed_rows: (brief.draft.cycles().iter())
                .map(|cycle| self.rows_from(cycle))
                .sum(),
        }
    }

    fn rows_from(&self, cycle: &Cycle) -> usize {
        if !self.wanted.iter().any(|id| cycle.senders().contains(id)) {
            return 0;
        }
        let alive = cycle.shares().filter(|(sender, share)| {
            self.wanted.contains(sender) && share.holders().iter().any(|id| !self.lost.contains(id))
        });
        let widths: Vec<usize> = alive.map(|(_, share)| share.width()).collect();
        // Each share is held twice, so the held rows of a whole cycle add up to zero.
        let dependent = widths
            .iter()
            .min()
            .filter(|_| widths.len() == cycle.senders().len());
        widths.iter().sum::<usize>() - dependent.unwrap_or(&0)
    }

    /// The rows that a choice gives beyond those needed.
    pub fn surplus(&self, brief: &Brief<'_>, added: &[Cycle], choice: &Choice) -> f64 {
        let supply = self.supply(brief, added);
        let lent: f64 = supply
            .lenders
            .iter()
            .map(|id| choice.shared[id.index()])
            .sum();
        let held: f64 = supply.cycles.iter().map(|&at| choice.widths[at]).sum();
        let protected = |id: &NodeId| choice.data[id.index()] - choice.short[id.index()];
        let demand = self.wanted.iter().map(protected).sum::<f64>() + self.spare as f64;
        lent + held + supply.fixed_rows as f64 - demand
    }

    /// The need with the least surplus when `lost` is gone, and that surplus.
    pub fn tightest(
        lost: &[NodeId],
        brief: &Brief<'_>,
        added: &[Cycle],
        choice: &Choice,
    ) -> (f64, Self) {
        let mut lost = lost.to_vec();
        lost.sort_unstable();
        let needs = (1..1_usize << lost.len()).map(|subset| {
            let members = (0..lost.len()).filter(|bit| subset >> bit & 1 == 1);
            let need = Self {
                wanted: members.map(|bit| lost[bit]).collect(),
                lost: lost.clone(),
                spare: 0,
            };
            (need.surplus(brief, added, choice), need)
        });
        needs
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("some node is lost")
    }
}

/// Adds the tightest needs whose surplus is below `margin`, and tells whether there were new ones.
pub(super) fn collect(
    needs: &mut BTreeSet<Need>,
    margin: f64,
    brief: &Brief<'_>,
    added: &[Cycle],
    choice: &Choice,
) -> Result<bool, DesignError> {
    let ties = brief.ties(added)?;
    brief
        .meter
        .spend(count_subsets(&ties, brief.goal.survive_nodes)? / SUBSETS_IN_UNIT_OF_WORK)?;
    let mut found = Vec::new();
    for size in 2..=brief.goal.survive_nodes {
        let _ = ties.each_cluster::<()>(size, |lost| {
            let (surplus, need) = Need::tightest(lost, brief, added, choice);
            if surplus < margin && !needs.contains(&need) {
                found.push((surplus, need));
            }
            ControlFlow::Continue(())
        });
    }
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let any = !found.is_empty();
    needs.extend(found.into_iter().take(MAX_NEW_NEEDS).map(|(_, need)| need));
    Ok(any)
}

/// Counting is far quicker than checking, so a goal that is too large is refused at once.
fn count_subsets(ties: &Ties, most_lost: usize) -> Result<usize, DesignError> {
    let mut subsets = 0;
    let walk = (2..=most_lost).try_for_each(|size| {
        ties.each_cluster(size, |_| {
            subsets += 1_usize << size;
            match subsets > MAX_SETS {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        })
    });
    (walk.is_continue().then_some(subsets)).ok_or_else(|| DesignError::too_many_sets(most_lost))
}
