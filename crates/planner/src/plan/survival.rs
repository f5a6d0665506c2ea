//! The smallest sets of nodes whose loss loses data.

use std::ops::ControlFlow;

use hiercode_code::Code;
use hiercode_topology::{NodeId, Share, Topology};
use serde::Serialize;

use crate::judge::Judge;
use crate::ties::Ties;
use crate::words::{self, count, names};

/// The bound of the search, in the units of [`Judge::effort`]: about half a second.
const MAX_EFFORT: usize = 400_000_000;
const MAX_NAMED_SETS: usize = 1000;

/// Which losses of whole nodes are survived, while the other nodes are whole.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Survival {
    /// Any this many nodes can be lost at once. This is proved, by rank.
    pub any_nodes: usize,
    /// How many sets of one node more were found to lose data.
    pub fatal_set_count: usize,
    /// The first thousand of those sets.
    pub fatal_sets: Vec<Vec<String>>,
    /// Whether the search stopped at its bound, before it had tried every set of that size.
    pub bounded: bool,
}

impl Survival {
    pub(crate) fn search(code: &Code, ties: &Ties) -> Self {
        Self::search_within(MAX_EFFORT, code, ties)
    }

    pub(super) fn search_within(max_effort: usize, code: &Code, ties: &Ties) -> Self {
        let topology = code.topology();
        // All that is left of a lone lost node is its shares, and they are independent.
        let unprotected =
            (topology.ids()).filter(|&id| rows_sent(topology, id) < topology.node(id).data());
        let mut fatal: Vec<Vec<NodeId>> = unprotected.map(|id| vec![id]).collect();
        let judge = Judge::new(code);
        let (mut size, mut bounded) = (1, false);
        while fatal.is_empty() && !bounded {
            size += 1;
            let walk = ties.each_cluster(size, |lost| {
                if judge.effort() > max_effort {
                    return ControlFlow::Break(());
                }
                if judge.is_fatal_set(lost) {
                    fatal.push(lost.to_vec());
                }
                ControlFlow::Continue(())
            });
            bounded = walk.is_break();
        }
        fatal.iter_mut().for_each(|set| set.sort_unstable());
        fatal.sort_unstable();
        let named = fatal.iter().take(MAX_NAMED_SETS);
        Self {
            any_nodes: size - 1,
            fatal_set_count: fatal.len(),
            fatal_sets: named.map(|set| names(topology, set)).collect(),
            bounded,
        }
    }

    pub(super) fn sentences(&self, nodes: usize) -> Vec<String> {
        let size = self.any_nodes + 1;
        let mut lines = Vec::new();
        match self.any_nodes {
            0 => {}
            1 => lines.push("Any one node can be lost whole.".into()),
            any => lines.push(format!(
                "Any {any} nodes can be lost whole, at the same time."
            )),
        }
        let sets: Vec<String> = self.fatal_sets.iter().map(|set| set.join(" + ")).collect();
        let examples = words::list_of(&sets, self.fatal_set_count);
        let all_sets = (0..size).fold(1.0, |sets, at| sets * (nodes - at) as f64 / (at + 1) as f64);
        let found = self.fatal_set_count;
        lines.push(match size {
            _ if nodes == 1 => "Losing the node loses its data.".into(),
            _ if found == 0 => format!(
                "The search stopped at its bound among sets of {size} nodes, with no loss found: \
                 more may be survived."
            ),
            1 if found == nodes => "Losing any one node loses data.".into(),
            1 => format!("Losing any one of {} loses data: {examples}.", count(found, "node")),
            _ if found as f64 == all_sets => format!("Losing any {size} nodes loses data."),
            _ if self.bounded => format!(
                "Data is lost with at least {} of {size} nodes (the search stopped at its bound): {examples}.",
                count(found, "set"),
            ),
            _ => format!("Data is lost with {found} of the {all_sets} sets of {size} nodes: {examples}."),
        });
        lines
    }
}

/// The total width of a node's shares.
pub(super) fn rows_sent(topology: &Topology, id: NodeId) -> usize {
    topology.shares(id).iter().map(Share::width).sum()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_search_that_reaches_its_bound_claims_only_what_it_proved() {
        let topology = Topology::parse(
            "five",
            include_bytes!("../../../../topologies/five-sites.toml"),
        );
        let code = Code::new(Arc::new(topology.unwrap()));
        let survival = Survival::search_within(1, &code, &Ties::of(code.topology()).unwrap());
        assert_eq!(
            (
                survival.any_nodes,
                survival.fatal_set_count,
                survival.bounded
            ),
            (1, 0, true)
        );
        assert!(survival.sentences(5)[1].contains("stopped at its bound"));
    }
}
