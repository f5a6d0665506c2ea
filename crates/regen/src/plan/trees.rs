//! Plans in which K survivors each send a whole piece along a tree.

use super::graph::{Cut, NEWCOMER, Shape};
use crate::nodes::NodeSet;

pub(super) struct Tree {
    /// The nodes other than the newcomer, each after its next hop, with the arc that leads there.
    branches: Vec<(usize, Option<usize>)>,
}

impl Tree {
    fn of_shortest_paths(shape: &Shape) -> Self {
        let branch = |node: usize| (node, shape.find_arc(node, shape.next_hops[node]));
        Self {
            branches: (1..shape.node_count()).map(branch).collect(),
        }
    }

    /// Prim's method, until K survivors have joined. `choose` picks an arc into the nodes so far.
    pub fn grow(shape: &Shape, mut choose: impl FnMut(Cut) -> Option<usize>) -> Self {
        let (mut joined, mut branches) = (NodeSet::only(NEWCOMER), Vec::new());
        while shape.is_cut(joined)
            && let Some(arc) = choose(Cut(joined))
        {
            joined = joined.with(shape.arcs[arc].from);
            branches.push((shape.arcs[arc].from, Some(arc)));
        }
        Self { branches }
    }

    /// The flows if relays only forward. `None` if the tree does not reach K survivors.
    fn forwarding(&self, shape: &Shape) -> Option<Vec<f64>> {
        let nodes = self.branches.iter().map(|&(node, _)| node);
        let holders = nodes.filter(|&node| shape.holders.contains(node));
        let senders: NodeSet = holders.take(shape.any).collect();
        let mut received = vec![0.0; shape.node_count()];
        let mut flows = vec![0.0; shape.arcs.len()];
        for &(node, arc) in self.branches.iter().rev() {
            let sent = received[node] + f64::from(senders.contains(node));
            if sent > 0.0 {
                flows[arc?] = sent;
                received[shape.arcs[arc?].to] += sent;
            }
        }
        (senders.len() == shape.any).then_some(flows)
    }

    /// The flows if relays combine what they receive.
    pub fn combining(&self, shape: &Shape) -> Option<Vec<f64>> {
        let forwarded = self.forwarding(shape)?;
        Some(forwarded.into_iter().map(|flow| flow.min(1.0)).collect())
    }
}

/// A feasible plan that needs no solver, unless there is no plan at all.
pub(super) fn first_guess(shape: &Shape) -> Option<Vec<f64>> {
    let any_tree = || Tree::grow(shape, |cut| shape.crossing(cut).next()).combining(shape);
    Tree::of_shortest_paths(shape)
        .combining(shape)
        .or_else(any_tree)
}

/// The K nearest survivors each send a whole piece along their shortest path.
pub(super) fn baseline(shape: &Shape) -> Vec<f64> {
    let flows = Tree::of_shortest_paths(shape).forwarding(shape);
    flows.expect("the whole graph has the shortest paths of K survivors")
}
