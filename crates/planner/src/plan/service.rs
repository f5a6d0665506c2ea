//! The fewest nodes whose loss stops a cluster.

use hiercode_topology::{Network, NodeId, Topology};
use serde::Serialize;

use super::survival::Survival;
use super::warning::{Warning, WarningKind};
use crate::words::{self, count, names};

/// Ranking the nodes walks the whole graph from each. This many steps take about a second.
const MAX_RANKING_STEPS: usize = 20_000_000;
/// The same for the search, whose steps are cheaper.
const MAX_SEARCH_STEPS: usize = 200_000_000;

/// Which losses of whole nodes a cluster serves through. It needs a majority of its voters that
/// can reach each other, directly or through other nodes.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Service {
    /// The nodes that vote on changes to the catalog, in the file's order.
    pub voters: Vec<String>,
    /// Any this many nodes can be lost at once.
    pub any_nodes: usize,
    /// One of the smallest sets whose loss stops it. Empty if links join no majority to begin with.
    pub fatal_set: Vec<String>,
}

impl Service {
    /// Gives `None` if the network is too large to tell.
    pub(super) fn search(topology: &Topology) -> Option<Self> {
        let network = topology.network();
        let steps_per_walk = network.names().len() + network.links().len();
        if network.names().len() * steps_per_walk > MAX_RANKING_STEPS {
            return None;
        }
        let ranked = network.by_centrality().into_iter().map(|(id, _)| id);
        let mut voters = Vec::from_iter(ranked.take(Network::MAX_VOTERS));
        voters.sort_unstable();
        let ends_of = |id| Vec::from_iter(network.links_of(id).into_iter().map(|(end, _)| end));
        let mut search = Search {
            voters: &voters,
            linked: network.ids().map(ends_of).collect(),
            walks_left: MAX_SEARCH_STEPS / steps_per_walk,
        };
        let mut fatal = search.smallest_fatal_set().ok()?;
        fatal.sort_unstable();
        Some(Self {
            voters: names(topology, &voters),
            any_nodes: fatal.len().saturating_sub(1),
            fatal_set: names(topology, &fatal),
        })
    }

    pub(super) fn sentence(&self) -> String {
        let (needed, voters) = (majority_of(self.voters.len()), words::list(&self.voters));
        let outcome = match self.any_nodes {
            _ if self.fatal_set.is_empty() => "cannot start".into(),
            0 => format!("stops if {} is lost", self.fatal_set[0]),
            1 => "survives the loss of any one node".into(),
            any => format!("survives the loss of any {any} nodes"),
        };
        format!("The service {outcome}: it needs {needed} of {voters} to reach each other.")
    }

    pub(super) fn warning(&self, data: &Survival) -> Option<Warning> {
        let voters = self.voters.len();
        let is_by_links = self.any_nodes < voters - majority_of(voters);
        let mend = match voters {
            _ if is_by_links => "Add links that go around such nodes.",
            Network::MAX_VOTERS => "No cluster survives more, since no more nodes vote.",
            _ if voters.is_multiple_of(2) => "One more node, however small, would help.",
            _ => "Two more nodes, however small, would help.",
        };
        let cause = match &self.fatal_set[..] {
            [] => "links join no majority of the voters".into(),
            lost => format!("without {} it has no majority", lost.join(" + ")),
        };
        (self.any_nodes < data.any_nodes).then(|| Warning {
            kind: WarningKind::ServiceStopsFirst,
            nodes: self.fatal_set.clone(),
            message: format!(
                "The data survives the loss of {}, but the service of {}: {cause}. {mend}",
                count(data.any_nodes, "node"),
                count(self.any_nodes, "node"),
            ),
        })
    }
}

fn majority_of(voters: usize) -> usize {
    voters / 2 + 1
}

struct Search<'a> {
    voters: &'a [NodeId],
    /// For each node, the far ends of its links.
    linked: Vec<Vec<NodeId>>,
    walks_left: usize,
}

struct OutOfWalks;

impl Search<'_> {
    fn smallest_fatal_set(&mut self) -> Result<Vec<NodeId>, OutOfWalks> {
        let spare_voters = self.voters.len() - majority_of(self.voters.len());
        for size in 0..=spare_voters {
            if let Some(fatal) = self.make_fatal(Vec::new(), size)? {
                return Ok(fatal);
            }
        }
        Ok(self.voters[..=spare_voters].to_vec())
    }

    /// Adds up to `more` nodes to `lost`, so that no majority is left. One of them must be among
    /// those that join any given majority, so only these are tried.
    fn make_fatal(
        &mut self,
        lost: Vec<NodeId>,
        more: usize,
    ) -> Result<Option<Vec<NodeId>>, OutOfWalks> {
        self.walks_left = self.walks_left.checked_sub(1).ok_or(OutOfWalks)?;
        let mut survivors = self.voters.iter().filter(|voter| !lost.contains(voter));
        let Some(joining) = survivors.find_map(|&voter| self.paths_to_majority(voter, &lost))
        else {
            return Ok(Some(lost));
        };
        for node in joining.into_iter().filter(|_| more > 0) {
            if let Some(fatal) = self.make_fatal([&lost[..], &[node]].concat(), more - 1)? {
                return Ok(Some(fatal));
            }
        }
        Ok(None)
    }

    /// The nodes on the shortest paths from a voter to enough others, if it reaches enough.
    fn paths_to_majority(&self, start: NodeId, lost: &[NodeId]) -> Option<Vec<NodeId>> {
        let mut reached_from = vec![None; self.linked.len()];
        reached_from[start.index()] = Some(start);
        let (mut queue, mut visited, mut voters) = (vec![start], 0, Vec::new());
        while voters.len() < majority_of(self.voters.len()) {
            let node = *queue.get(visited)?;
            visited += 1;
            voters.extend(self.voters.contains(&node).then_some(node));
            for &next in &self.linked[node.index()] {
                if reached_from[next.index()].is_none() && !lost.contains(&next) {
                    reached_from[next.index()] = Some(node);
                    queue.push(next);
                }
            }
        }
        let mut on_paths = Vec::new();
        for mut node in voters {
            while let Some(previous) = reached_from[node.index()].take() {
                on_paths.push(node);
                node = previous;
            }
        }
        Some(on_paths)
    }
}
