//! The central method: one solver that knows every cost.

use super::Step;
use super::agents::{Agents, Decomposition};
use super::directions::{Attempt, Solver};
use super::graph::{Cut, Graph};
use super::relaxation::{Limits, Relaxation};
use super::trees::Tree;
use super::whole;

/// For the first search of whole packets, and again for that of directions, in the unit of [`Relaxation::work`].
const MAX_WORK: usize = 2_000_000;
/// A plan counts as optimal when it is proved to be this close, relatively.
const PROVEN_GAP: f64 = 1e-4;

pub(super) struct Central {
    /// Into how many packets a piece is cut, if flows must be whole.
    packets: Option<f64>,
    /// Those that mattered last, which are likely to matter next.
    cuts: Vec<Cut>,
    /// `None` until the first plan is found.
    work_left: Option<usize>,
}

impl Central {
    pub fn new(graph: &Graph, packets: Option<f64>) -> Self {
        Self {
            packets,
            cuts: graph.shape.nearest_cuts(),
            work_left: None,
        }
    }
}

impl Solver for Central {
    const GAP: f64 = 1e-6;

    fn cheapest_tree(&mut self, graph: &Graph) -> Tree {
        let by_rate = |&a: &usize, &b: &usize| graph.rates[a].total_cmp(&graph.rates[b]);
        Tree::grow(&graph.shape, |cut| {
            graph.shape.crossing(cut).min_by(by_rate)
        })
    }

    fn solve(&mut self, graph: &Graph, cutoff: f64) -> Attempt {
        let mut relaxation = Relaxation::new(graph, std::mem::take(&mut self.cuts));
        let work = self.work_left.unwrap_or(usize::MAX);
        let mut attempt = checked_optimum(&mut relaxation, Limits { cutoff, work });
        if let (Some(packets), Some(flows)) = (self.packets, &attempt.flows) {
            let work_limit = work.min(relaxation.work + MAX_WORK);
            let (flows, is_least) = whole::solve(&mut relaxation, flows, packets, work_limit);
            if is_least {
                attempt.lower_bound = graph.cost(&flows);
            }
            attempt.flows = Some(flows);
        }
        let left = self
            .work_left
            .map(|left| left.saturating_sub(relaxation.work));
        self.work_left = left.or(Some(MAX_WORK));
        self.cuts = relaxation.cuts;
        attempt
    }

    fn is_spent(&self) -> bool {
        self.work_left == Some(0)
    }
}

/// The optimum, checked: by max-flow that it is feasible, and by duality that it is least. Should
/// the solvers fail that check, the dual method makes up for them.
fn checked_optimum(relaxation: &mut Relaxation, limits: Limits) -> Attempt {
    let graph = relaxation.graph;
    let is_proven = |found: &Attempt| {
        let most = found.lower_bound * (1.0 + PROVEN_GAP);
        found
            .flows
            .as_ref()
            .is_none_or(|flows| graph.cost(flows) <= most)
    };
    match relaxation.optimum(limits) {
        Some(found) if is_proven(&found) => found,
        doubtful => {
            let mut dual = Agents::new(Decomposition::Dual, Step::Constant);
            let found = dual.solve(graph, limits.cutoff);
            relaxation.work += dual.work();
            let plans = [doubtful.and_then(|found| found.flows), found.flows].into_iter();
            Attempt {
                flows: plans
                    .flatten()
                    .min_by(|a, b| graph.cost(a).total_cmp(&graph.cost(b))),
                ..found
            }
        }
    }
}
