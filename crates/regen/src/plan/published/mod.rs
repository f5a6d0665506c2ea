//! Algorithms 1 and 2 of the paper, as they are written there.
//!
//! They take the links as pointing towards the newcomer, list every constraint, and step by 0.5/√k
//! in the user's units. The paper's multipliers are negative; here they have the other sign.

mod dual;
mod post;
mod primal;
mod problem;

use self::dual::Dual;
use self::primal::Primal;
pub(super) use self::primal::Update;
use self::problem::{Iterate, Iteration, Problem};
use super::graph::Graph;
use super::{Checkpoint, Convergence, cuts, trees};
use crate::Result;

/// A plan counts as converged when it is proved to be this close, relatively.
const TARGET_GAP: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) enum Algorithm {
    Primal(Update),
    Dual,
}

/// The paper's stopping criterion.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stop {
    /// T.
    pub iterations: u64,
    /// ε, the change of cost below which it stops.
    pub tolerance: f64,
}

/// Gives the cheapest feasible flows that come of the iterates.
pub(super) fn solve(
    whole: &Graph,
    piece: f64,
    algorithm: Algorithm,
    stop: Stop,
) -> Result<(Vec<f64>, Convergence)> {
    let problem = Problem::new(whole, piece)?;
    let mut observer = Observer::new(&problem);
    let messages = match algorithm {
        Algorithm::Primal(update) => observer.watch(Primal::new(&problem, update), stop),
        Algorithm::Dual => observer.watch(Dual::new(&problem), stop),
    };
    let course = Convergence {
        iterations: observer.trace.len() as u64,
        messages: messages + whole.routing_messages,
        converged: observer.best_cost <= observer.lower_bound * (1.0 + TARGET_GAP),
        trace: observer.trace,
    };
    Ok((
        whole.shape.flows_from(&problem.graph.shape, &observer.best),
        course,
    ))
}

/// Stands outside the algorithm, and makes a plan and bounds of its iterates and of their averages.
struct Observer<'a> {
    problem: &'a Problem,
    best: Vec<f64>,
    best_cost: f64,
    /// For the problem's directions.
    lower_bound: f64,
    trace: Vec<Checkpoint>,
}

impl<'a> Observer<'a> {
    fn new(problem: &'a Problem) -> Self {
        let best = trees::baseline(&problem.graph.shape);
        Self {
            best_cost: problem.graph.cost(&best),
            best,
            lower_bound: 0.0,
            trace: Vec::new(),
            problem,
        }
    }

    /// Gives the number of messages.
    fn watch(&mut self, mut algorithm: impl Iteration, stop: Stop) -> u64 {
        let Problem {
            graph,
            cuts,
            cost_unit,
            ..
        } = self.problem;
        let mut average = Iterate {
            flows: vec![0.0; graph.rates.len()],
            prices: vec![0.0; cuts.len()],
        };
        for iteration in 1..=stop.iterations {
            let Some(iterate) = algorithm.advance(0.5 / (iteration as f64).sqrt()) else {
                break;
            };
            average.move_towards(&iterate, 1.0 / iteration as f64);
            self.consider(&iterate);
            self.consider(&average);
            let cost = graph.cost(&iterate.flows);
            let change = self
                .trace
                .last()
                .map(|last| (cost - last.iterate_cost).abs());
            self.trace.push(Checkpoint {
                iteration,
                iterate_cost: cost,
                feasible_cost: self.best_cost,
                lower_bound: self.lower_bound,
            });
            if change.is_some_and(|change| change * cost_unit < stop.tolerance) {
                break;
            }
        }
        algorithm.messages()
    }

    fn consider(&mut self, Iterate { flows, prices }: &Iterate) {
        let Problem { graph, cuts, .. } = self.problem;
        let inflows = cuts.iter().map(|&cut| graph.shape.inflow(cut, flows));
        if let Some(feasible) = cuts::scale_up(flows, inflows.fold(1.0, f64::min))
            && graph.cost(&feasible) < self.best_cost
        {
            (self.best_cost, self.best) = (graph.cost(&feasible), feasible);
        }
        let prices: Vec<_> = cuts.iter().copied().zip(prices.iter().copied()).collect();
        self.lower_bound = self.lower_bound.max(graph.lower_bound(&prices));
    }
}
