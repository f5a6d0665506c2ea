//! Chooses which way each link is used, by branch and bound.
//!
//! The paper takes the directions as given. Here a solver may use every link both ways, which gives
//! a lower bound. Where its flows go in a circle, the search decides for two nodes on it which sends
//! first, and tries both.

use std::collections::HashSet;

use super::graph::Graph;
use super::order::Order;
use super::trees::{self, Tree};
use super::{CostModel, Solution};

const MAX_BRANCHES: usize = 2_000;
/// A plan must be cheaper by this factor to count as cheaper.
const CHEAPER: f64 = 1.0 - 1e-7;

/// Finds flows over the arcs of a graph, with no regard to circles.
pub(super) trait Solver {
    /// The search ends when its plan is proved to be this close to the optimum, relatively.
    const GAP: f64;

    fn cheapest_tree(&mut self, graph: &Graph) -> Tree;

    /// The graph has a feasible plan. One that costs `cutoff` or more is of no interest.
    fn solve(&mut self, graph: &Graph, cutoff: f64) -> Attempt;

    /// Whether its budget is used up. The first call of `solve` does not count.
    fn is_spent(&self) -> bool;
}

pub(super) struct Attempt {
    /// Feasible flows, unless the solver stopped at the cutoff or at the end of its budget.
    pub flows: Option<Vec<f64>>,
    pub lower_bound: f64,
}

/// The plans that keep to an order.
struct Branch {
    order: Order,
    lower_bound: f64,
}

/// The cheapest plan found whose flows have no circle.
pub(super) fn search<S: Solver>(graph: &Graph, solver: &mut S) -> Solution {
    let mut search = Search {
        graph,
        solver,
        best: Vec::new(),
        best_cost: f64::INFINITY,
        tried: HashSet::new(),
    };
    search.try_order(Order::farthest_first(&graph.shape));
    let tree = search.solver.cheapest_tree(graph).combining(&graph.shape);
    search.offer(tree.expect("K survivors can reach the newcomer"));
    let bound = if is_spanning_tree_best(graph) {
        search.best_cost
    } else {
        search.explore()
    };
    let is_exact = bound >= search.best_cost * (1.0 - 1e-9);
    Solution {
        lower_bound: if is_exact { search.best_cost } else { bound },
        flows: search.best,
    }
}

/// When every node must send a whole piece's worth, and costs are linear, no split flow beats the
/// cheapest spanning tree.
fn is_spanning_tree_best(graph: &Graph) -> bool {
    graph.model == CostModel::Linear && graph.shape.any == graph.shape.node_count() - 1
}

struct Search<'a, S> {
    graph: &'a Graph,
    solver: &'a mut S,
    best: Vec<f64>,
    best_cost: f64,
    tried: HashSet<Order>,
}

impl<S: Solver> Search<'_, S> {
    /// Takes the most promising branch each time. Gives the least bound of any branch in the end.
    fn explore(&mut self) -> f64 {
        let mut open = vec![Branch {
            order: Order::undecided(&self.graph.shape),
            lower_bound: 0.0,
        }];
        let mut bound = f64::INFINITY;
        for _ in 0..MAX_BRANCHES {
            let is_worthwhile = |next: &mut Branch| next.lower_bound < self.cutoff();
            let Some(mut branch) =
                open.pop_if(|next| is_worthwhile(next) && !self.solver.is_spent())
            else {
                break;
            };
            let attempt = self.solve(&branch.order);
            branch.lower_bound = branch.lower_bound.max(attempt.lower_bound);
            match attempt.flows.and_then(|flows| self.split(&branch, flows)) {
                Some(halves) => open.extend(halves),
                None => bound = bound.min(branch.lower_bound),
            }
            open.sort_by(|a, b| b.lower_bound.total_cmp(&a.lower_bound));
        }
        open.last()
            .map_or(bound, |least| bound.min(least.lower_bound))
    }

    /// Makes a plan of a branch's flows, and gives its halves if they go in a circle.
    fn split(&mut self, branch: &Branch, flows: Vec<f64>) -> Option<[Branch; 2]> {
        let shape = &self.graph.shape;
        let asked = Order::of_flows(shape, &flows);
        let is_in_circle = |&arc: &usize| flows[arc] > 0.0 && !asked.allows(shape.arcs[arc]);
        let is_undecided = |&arc: &usize| branch.order.allows(shape.arcs[arc].reversed());
        // A link that is used heavily both ways raises the bounds of both halves.
        let weight = |&arc: &usize| {
            let back = shape.find_arc(shape.arcs[arc].to, shape.arcs[arc].from);
            flows[arc] * (back.map_or(0.0, |back| flows[back]) + 0.01)
        };
        let candidates = (0..flows.len()).filter(is_in_circle).filter(is_undecided);
        let Some(arc) = candidates.max_by(|a, b| weight(a).total_cmp(&weight(b))) else {
            self.offer(flows);
            return None;
        };
        if branch.lower_bound < self.cutoff() {
            self.try_order(Order::fitted_to(shape, &flows));
        }
        let arc = shape.arcs[arc];
        Some([arc.reversed(), arc].map(|first| Branch {
            order: branch.order.clone().with(first),
            lower_bound: branch.lower_bound,
        }))
    }

    fn try_order(&mut self, order: Order) {
        if self.tried.insert(order.clone())
            && let Some(flows) = self.solve(&order).flows
        {
            self.offer(flows);
        }
    }

    fn solve(&mut self, order: &Order) -> Attempt {
        let part = self.graph.part(|arc| order.allows(arc));
        if trees::first_guess(&part.shape).is_none() {
            return Attempt {
                flows: None,
                lower_bound: f64::INFINITY,
            };
        }
        let attempt = self.solver.solve(&part, self.cutoff());
        Attempt {
            flows: attempt
                .flows
                .map(|flows| self.graph.shape.flows_from(&part.shape, &flows)),
            ..attempt
        }
    }

    fn offer(&mut self, flows: Vec<f64>) {
        let cost = self.graph.cost(&flows);
        if cost < self.best_cost * CHEAPER {
            (self.best, self.best_cost) = (flows, cost);
        }
    }

    fn cutoff(&self) -> f64 {
        self.best_cost / (1.0 + S::GAP)
    }
}
