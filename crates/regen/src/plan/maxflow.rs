//! Max-flow that carries on from where it stopped when sources or sinks are added.
//!
//! The cut search asks up to millions of questions that each differ from the last by one node.
//! A general library would answer every one from the start.

use super::graph::Arc;
use crate::nodes::{MAX_NODES, NodeSet};

/// Spare capacity below this is rounding error.
const NO_CAPACITY: f64 = 1e-13;

/// A residual network.
#[derive(Clone)]
pub(super) struct Residual {
    /// By `to * nodes + from`.
    spare: Vec<f64>,
    /// For each node, those with spare capacity into it.
    feeders: Vec<NodeSet>,
    pushed: f64,
}

impl Residual {
    pub fn new(nodes: usize, arcs: &[Arc], capacities: &[f64]) -> Self {
        let mut residual = Self {
            spare: vec![0.0; nodes * nodes],
            feeders: vec![NodeSet::default(); nodes],
            pushed: 0.0,
        };
        for (arc, &capacity) in arcs.iter().zip(capacities) {
            residual.widen(arc.from, arc.to, capacity);
        }
        residual
    }

    pub fn spare(&self, from: usize, to: usize) -> f64 {
        self.spare[to * self.feeders.len() + from]
    }

    /// The capacity of a minimum cut and its smallest sink side, unless `enough` gets through.
    pub fn min_cut(
        &mut self,
        sources: NodeSet,
        sinks: NodeSet,
        enough: f64,
    ) -> Option<(f64, NodeSet)> {
        let mut toward_sink = [0; MAX_NODES];
        while self.pushed < enough {
            let reached = self.search_back(sources, sinks, &mut toward_sink);
            let Some(source) = (reached & sources).iter().next() else {
                return Some((self.pushed, reached));
            };
            let hop = |from: usize| (!sinks.contains(from)).then(|| (from, toward_sink[from]));
            let path = || std::iter::successors(hop(source), |&(_, to)| hop(to));
            let spares = path().map(|(from, to)| self.spare(from, to));
            let amount = spares.fold(f64::INFINITY, f64::min);
            for (from, to) in path() {
                self.widen(from, to, -amount);
                self.widen(to, from, amount);
            }
            self.pushed += amount;
        }
        None
    }

    /// Breadth first from the sinks, until a source is among the nodes reached.
    fn search_back(&self, sources: NodeSet, sinks: NodeSet, toward_sink: &mut [usize]) -> NodeSet {
        let (mut reached, mut frontier) = (sinks, sinks);
        while !frontier.is_empty() && (reached & sources).is_empty() {
            let before = reached;
            for to in frontier.iter() {
                for from in (self.feeders[to] - reached).iter() {
                    toward_sink[from] = to;
                }
                reached = reached | self.feeders[to];
            }
            frontier = reached - before;
        }
        reached
    }

    fn widen(&mut self, from: usize, to: usize, amount: f64) {
        let spare = &mut self.spare[to * self.feeders.len() + from];
        *spare += amount;
        self.feeders[to] = if *spare > NO_CAPACITY {
            self.feeders[to].with(from)
        } else {
            self.feeders[to].without(from)
        };
    }
}
