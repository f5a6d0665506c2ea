//! The order in which nodes send. A node mixes all that it receives, so it sends after that.

use super::graph::{Arc, NEWCOMER, Shape};
use crate::nodes::NodeSet;

/// A partial order: for each node, all those that send after it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Order(Vec<NodeSet>);

impl Order {
    pub fn undecided(shape: &Shape) -> Self {
        Self(vec![NodeSet::default(); shape.node_count()])
    }

    /// What `flows` ask for. If they go in a circle, it contradicts itself.
    pub fn of_flows(shape: &Shape, flows: &[f64]) -> Self {
        let used = shape
            .arcs
            .iter()
            .zip(flows)
            .filter(|(_, flow)| **flow > 0.0);
        used.fold(Self::undecided(shape), |order, (&arc, _)| order.with(arc))
    }

    /// A full order that goes against little of `flows`, and against none if they have no circle.
    /// Where they leave it open, farther nodes send first.
    pub fn fitted_to(shape: &Shape, flows: &[f64]) -> Self {
        let mut order = Self::undecided(shape);
        let mut later = NodeSet::only(NEWCOMER);
        loop {
            let share_against = |node: usize| {
                let (mut against, mut all) = (0.0, f64::MIN_POSITIVE);
                for (arc, flow) in shape
                    .arcs
                    .iter()
                    .zip(flows)
                    .filter(|(arc, _)| arc.from == node)
                {
                    against += if later.contains(arc.to) { 0.0 } else { *flow };
                    all += flow;
                }
                (node, against / all)
            };
            let left = (0..shape.node_count()).filter(|&node| !later.contains(node));
            let Some((node, _)) = left.map(share_against).min_by(|a, b| a.1.total_cmp(&b.1)) else {
                return order;
            };
            order.0[node] = later;
            later = later.with(node);
        }
    }

    pub fn farthest_first(shape: &Shape) -> Self {
        Self::fitted_to(shape, &[])
    }

    /// This order, with `arc.from` before `arc.to`.
    pub fn with(mut self, arc: Arc) -> Self {
        let later = self.0[arc.to].with(arc.to);
        for (node, after) in self.0.iter_mut().enumerate() {
            if node == arc.from || after.contains(arc.from) {
                *after = *after | later;
            }
        }
        self
    }

    pub fn has_circle(&self) -> bool {
        self.0
            .iter()
            .enumerate()
            .any(|(node, later)| later.contains(node))
    }

    pub fn allows(&self, arc: Arc) -> bool {
        !self.0[arc.to].contains(arc.from)
    }
}

/// The arcs that carry a plan's flows. A node's are together, and after all that lead to it.
pub(super) fn arcs_in_use(shape: &Shape, flows: &[f64]) -> Vec<usize> {
    let order = Order::fitted_to(shape, flows);
    let mut used: Vec<usize> = (0..flows.len()).filter(|&arc| flows[arc] > 0.0).collect();
    used.sort_by_key(|&arc| order.0[shape.arcs[arc].from].len());
    used.reverse();
    used
}
