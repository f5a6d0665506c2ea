//! Finds the cuts that a plan violates, without listing them all.
//!
//! In the information flow graph a collector reads the newcomer and K − 1 survivors. These give
//! it K − 1 pieces, so the other survivors must get one piece's worth through to the newcomer.
//! A cut that severs the storage edge of one of them is worth a piece already. What remains is:
//! a piece flows into every set of nodes that has the newcomer and at most K − 1 survivors.
//!
//! A minimum cut with a side of bounded size is NP-hard, so the search branches on whether a node
//! is inside. One max-flow, from the nodes put outside to those put inside, settles a whole
//! branch: either enough gets through, or its minimum cut is small enough to be the answer.

use std::borrow::Cow;

use super::graph::{Cut, NEWCOMER, Shape};
use super::maxflow::Residual;
use crate::nodes::{MAX_NODES, NodeSet};

/// An inflow this close to a piece is a piece.
pub(super) const SLACK: f64 = 1e-9;
const TIE: f64 = 1e-12;

/// Up to `most` cuts into which less than a piece flows, with their inflows. The first is the
/// weakest of all cuts.
pub(super) fn violated(shape: &Shape, flows: &[f64], most: usize) -> Vec<(f64, Cut)> {
    search(shape, flows, most, false)
}

/// Whether a piece flows into every cut.
pub(super) fn are_met(shape: &Shape, flows: &[f64]) -> bool {
    search(shape, flows, 1, true).is_empty()
}

/// The least inflow of any cut, or 1 if the plan is feasible.
pub(super) fn weakest_inflow(shape: &Shape, flows: &[f64]) -> f64 {
    let found = violated(shape, flows, 1);
    found.first().map_or(1.0, |&(inflow, _)| inflow)
}

/// Scales flows up until the weakest cut gets a piece. No link needs to carry more than one.
pub(super) fn scale_up(flows: &[f64], weakest_inflow: f64) -> Option<Vec<f64>> {
    let scaled = flows.iter().map(|flow| (flow / weakest_inflow).min(1.0));
    (weakest_inflow > SLACK).then(|| scaled.collect())
}

fn search(shape: &Shape, flows: &[f64], most: usize, any_will_do: bool) -> Vec<(f64, Cut)> {
    let capacities = Residual::new(shape.node_count(), &shape.arcs, flows);
    let mut search = Search {
        shape,
        capacities: &capacities,
        found: Vec::new(),
        most,
        any_will_do,
    };
    let nothing = Branch {
        inside: NodeSet::default(),
        outside: NodeSet::default(),
        sent_inside: [0.0; MAX_NODES],
    };
    search.explore(search.admit(&nothing, NEWCOMER), &capacities);
    search.found
}

struct Search<'a> {
    shape: &'a Shape,
    capacities: &'a Residual,
    /// Weakest first.
    found: Vec<(f64, Cut)>,
    most: usize,
    any_will_do: bool,
}

/// The cuts that have all of `inside` and none of `outside`.
#[derive(Clone)]
struct Branch {
    inside: NodeSet,
    outside: NodeSet,
    /// What each node sends straight to `inside`.
    sent_inside: [f64; MAX_NODES],
}

impl Search<'_> {
    /// `inherited` has the flow of a branch that contains this one.
    fn explore(&mut self, mut branch: Branch, inherited: &Residual) {
        let mut residual = Cow::Borrowed(inherited);
        while self.is_worth_searching(&branch) {
            let flow = residual.to_mut();
            let Some((inflow, side)) = flow.min_cut(branch.outside, branch.inside, self.enough())
            else {
                return;
            };
            let sent = |node: &usize| branch.sent_inside[*node];
            let undecided = (side - branch.inside).iter();
            match undecided.max_by(|a, b| sent(a).total_cmp(&sent(b))) {
                Some(node) if !self.shape.is_cut(side) => {
                    self.explore(self.admit(&branch, node), flow);
                    branch.outside = branch.outside.with(node);
                }
                _ => return self.record(inflow, Cut(side)),
            }
        }
    }

    fn is_worth_searching(&self, branch: &Branch) -> bool {
        let is_done = self.any_will_do && !self.found.is_empty();
        !is_done && self.direct_inflow(branch) < self.enough()
    }

    fn admit(&self, branch: &Branch, node: usize) -> Branch {
        let mut admitted = branch.clone();
        admitted.inside = branch.inside.with(node);
        for from in 1..self.shape.node_count() {
            admitted.sent_inside[from] += self.capacities.spare(from, node);
        }
        if self.room(&admitted) == 0 {
            admitted.outside = admitted.outside | (self.shape.holders - admitted.inside);
        }
        admitted
    }

    /// How many more survivors may come inside.
    fn room(&self, branch: &Branch) -> usize {
        self.shape.any - 1 - (branch.inside & self.shape.holders).len()
    }

    /// A bound that needs no max-flow: what arrives in one hop, even if the survivors that send
    /// most all come inside.
    fn direct_inflow(&self, branch: &Branch) -> f64 {
        let mut undecided = [0.0; MAX_NODES];
        let mut count = 0;
        for node in (self.shape.holders - branch.inside - branch.outside).iter() {
            undecided[count] = branch.sent_inside[node];
            count += usize::from(undecided[count] > 0.0);
        }
        undecided[..count].sort_unstable_by(f64::total_cmp);
        let left_out = &undecided[..count.saturating_sub(self.room(branch))];
        let from_outside = branch.outside.iter().map(|node| &branch.sent_inside[node]);
        from_outside.chain(left_out).sum()
    }

    /// The inflow from which a cut is of no interest.
    fn enough(&self) -> f64 {
        let last_wanted = self.found.get(self.most - 1);
        last_wanted.map_or(1.0 - SLACK, |(inflow, _)| inflow - TIE)
    }

    fn record(&mut self, inflow: f64, cut: Cut) {
        let place = self.found.partition_point(|&(other, _)| other <= inflow);
        self.found.insert(place, (inflow, cut));
        self.found.truncate(self.most);
    }
}
