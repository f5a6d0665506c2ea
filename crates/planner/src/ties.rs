//! Which nodes' losses bear on each other.
//!
//! Two nodes are tied if one holds a share of the other's, or if both send to the same held rows.
//! Damage to nodes that are not tied is decoded separately, so only connected sets need checking.

use std::ops::ControlFlow;

use hiercode_topology::{NodeId, Topology};

/// The most pairs of nodes, counted once for each sum of shares they meet in, that are analysed.
pub(crate) const MAX_TIES: usize = 20_000_000;

/// A topology whose analysis would take memory out of all proportion.
#[derive(Debug, thiserror::Error)]
#[error(
    "too many nodes share the same holders to analyse (over {MAX_TIES} pairs); \
     set `cooperate = false` on some links of the busiest nodes"
)]
#[non_exhaustive]
pub struct TooDense;

pub(crate) struct Ties {
    tied: Vec<Vec<NodeId>>,
}

/// A connected set of nodes. Each such set grows from its first node in exactly one way, as in
/// Wernicke's ESU algorithm.
pub(crate) struct Cluster {
    pub members: Vec<NodeId>,
    /// The nodes that may join next.
    pub frontier: Vec<NodeId>,
}

impl Ties {
    pub fn of(topology: &Topology) -> Result<Self, TooDense> {
        let sums = topology.ids().flat_map(|holder| {
            let levels = topology.held(holder).iter();
            levels.map(move |held| [held.senders(), &[holder]].concat())
        });
        Self::new(topology.nodes().len(), &sums.collect::<Vec<_>>())
    }

    /// Ties every two nodes of each group.
    pub fn new(nodes: usize, groups: &[Vec<NodeId>]) -> Result<Self, TooDense> {
        if groups.iter().map(|group| group.len().pow(2)).sum::<usize>() > MAX_TIES {
            return Err(TooDense);
        }
        let mut groups_of = vec![Vec::new(); nodes];
        for group in groups {
            group
                .iter()
                .for_each(|id| groups_of[id.index()].push(group));
        }
        let mut last_tied_to = vec![usize::MAX; nodes];
        let tied = groups_of.into_iter().enumerate().map(|(node, groups)| {
            last_tied_to[node] = node;
            let mut others: Vec<NodeId> = (groups.into_iter().flatten().copied())
                .filter(|other| std::mem::replace(&mut last_tied_to[other.index()], node) != node)
                .collect();
            others.sort_unstable();
            others
        });
        Ok(Self {
            tied: tied.collect(),
        })
    }

    pub fn tied_to(&self, id: NodeId) -> &[NodeId] {
        &self.tied[id.index()]
    }

    pub fn seed(&self, first: NodeId) -> Cluster {
        let later = self.tied_to(first).iter().filter(|&&other| other > first);
        Cluster {
            members: vec![first],
            frontier: later.copied().collect(),
        }
    }

    /// The cluster with the node at this position of its frontier added.
    pub fn grow(&self, cluster: &Cluster, position: usize) -> Cluster {
        let joining = cluster.frontier[position];
        let unseen = |node: &&NodeId| {
            let seen_from = |member: &NodeId| {
                member == *node || self.tied_to(*member).binary_search(node).is_ok()
            };
            **node > cluster.members[0] && !cluster.members.iter().any(seen_from)
        };
        let mut frontier = cluster.frontier[position + 1..].to_vec();
        frontier.extend(self.tied_to(joining).iter().filter(unseen));
        Cluster {
            members: [&cluster.members[..], &[joining]].concat(),
            frontier,
        }
    }

    /// Visits each connected set of `size` nodes once.
    pub fn each_cluster<B>(
        &self,
        size: usize,
        mut visit: impl FnMut(&[NodeId]) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut firsts = (0..self.tied.len()).map(NodeId::new);
        firsts.try_for_each(|first| self.each_growth(self.seed(first), size, &mut visit))
    }

    fn each_growth<B>(
        &self,
        cluster: Cluster,
        size: usize,
        visit: &mut impl FnMut(&[NodeId]) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if cluster.members.len() == size {
            return visit(&cluster.members);
        }
        if cluster.members.len() + 1 < size {
            return (0..cluster.frontier.len())
                .try_for_each(|at| self.each_growth(self.grow(&cluster, at), size, visit));
        }
        let mut members = cluster.members;
        cluster.frontier.into_iter().try_for_each(|last| {
            members.truncate(size - 1);
            members.push(last);
            visit(&members)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cluster_counts(nodes: usize, groups: &[&[usize]]) -> Vec<usize> {
        let ids = |group: &&[usize]| group.iter().copied().map(NodeId::new).collect();
        let ties = Ties::new(nodes, &groups.iter().map(ids).collect::<Vec<_>>()).unwrap();
        let count = |size| {
            let mut count = 0;
            let _ = ties.each_cluster::<()>(size, |_| {
                count += 1;
                ControlFlow::Continue(())
            });
            count
        };
        (1..=nodes).map(count).collect()
    }

    #[test]
    fn each_connected_set_comes_once() {
        assert_eq!(cluster_counts(5, &[&[0, 1, 2, 3, 4]]), [5, 10, 10, 5, 1]);
        assert_eq!(
            cluster_counts(4, &[&[2, 0], &[0, 3], &[3, 1]]),
            [4, 3, 2, 1]
        );
        assert_eq!(
            cluster_counts(4, &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]]),
            [4, 4, 4, 1]
        );
    }
}
