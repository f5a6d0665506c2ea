//! A plan in the user's names and units.

use serde::Serialize;

use super::graph::Graph;
use super::order::arcs_in_use;
use super::{CostModel, Method, Request, Solution, trees};

/// The traffic that rebuilds a node.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The node that is rebuilt.
    pub failed: String,
    /// K.
    pub any: usize,
    /// M.
    pub size: f64,
    /// Who computed the plan.
    pub method: Method,
    /// How cost grows with traffic.
    pub cost_model: CostModel,
    /// The cost of all the flows.
    pub cost: f64,
    /// No plan costs less, whichever way it uses each link, as long as no flows go in a circle.
    pub lower_bound: f64,
    /// The cost of fetching the K nearest pieces whole, along shortest paths.
    pub baseline_cost: f64,
    /// The links that carry traffic. A node's inflows come before its outflows.
    pub flows: Vec<Flow>,
    /// How an iterative method got there.
    #[serde(flatten)]
    pub convergence: Option<Convergence>,
}

/// The traffic on one link.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Flow {
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// How much is sent, in the unit of the file's size.
    pub amount: f64,
    /// What that costs.
    pub cost: f64,
}

/// The course of an iterative method.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Convergence {
    /// How often each node solved its subproblem.
    pub iterations: u64,
    /// Messages sent, each over one link.
    pub messages: u64,
    /// Whether the plan was proved, before the iterations ran out, to cost at most 1% more than the
    /// best one in which every link points towards the newcomer.
    pub converged: bool,
    /// The state at each review of the run that found the plan.
    #[serde(skip)]
    pub trace: Vec<Checkpoint>,
}

/// The state of an iterative method at one review.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Checkpoint {
    /// Iterations so far.
    pub iteration: u64,
    /// The cost of the nodes' own flows, which may not be feasible yet.
    pub iterate_cost: f64,
    /// The cost of the best feasible plan so far.
    pub feasible_cost: f64,
    /// The best lower bound so far, for the directions of the links in this run.
    pub lower_bound: f64,
}

impl Plan {
    pub(super) fn new(
        request: &Request,
        graph: &Graph,
        solution: &Solution,
        mut convergence: Option<Convergence>,
    ) -> Self {
        let names = request.network.names();
        let piece = request.piece_size();
        let in_user_units = |cost| rounded(cost * graph.model.cost(graph.cost_unit, piece));
        let flow = |arc: usize| {
            let (ends, flow) = (graph.shape.arcs[arc], solution.flows[arc]);
            Flow {
                from: names[graph.places[ends.from]].clone(),
                to: names[graph.places[ends.to]].clone(),
                amount: rounded(flow * piece),
                cost: in_user_units(graph.model.cost(graph.rates[arc], flow)),
            }
        };
        for point in convergence.iter_mut().flat_map(|course| &mut course.trace) {
            point.iterate_cost = in_user_units(point.iterate_cost);
            point.feasible_cost = in_user_units(point.feasible_cost);
            point.lower_bound = in_user_units(point.lower_bound);
        }
        let cost = graph.cost(&solution.flows);
        Self {
            failed: names[request.failed.index()].clone(),
            any: request.any,
            size: request.size,
            method: request.method,
            cost_model: request.model,
            cost: in_user_units(cost),
            lower_bound: in_user_units(solution.lower_bound.min(cost)),
            baseline_cost: in_user_units(graph.cost(&trees::baseline(&graph.shape))),
            flows: arcs_in_use(&graph.shape, &solution.flows)
                .into_iter()
                .map(flow)
                .collect(),
            convergence,
        }
    }
}

/// Fourteen digits, which hides what changing units twice does to a round number.
pub(super) fn rounded(value: f64) -> f64 {
    format!("{value:.13e}").parse().unwrap_or(value)
}
