//! The two decompositions, run by one agent for each node.
//!
//! The newcomer coordinates. It knows which links exist, but of costs it only hears sums. Every
//! few iterations it reviews the average flows: max-flow gives the cuts they violate, and the
//! factor that makes them feasible. The prices give a lower bound, so it knows when to stop.

mod agent;
mod dual;
mod mesh;
mod primal;

use std::collections::HashSet;

use self::agent::Agent;
use self::mesh::Mesh;
use super::graph::{Cut, Graph, Shape};
use super::{Checkpoint, Convergence, Solution, Step, cuts};

/// The agents stop when their plan is proved to be this close to the optimum, relatively.
const TARGET_GAP: f64 = 0.01;
const MAX_ITERATIONS: u64 = 100_000;
const MAX_REVIEW_INTERVAL: u64 = 100;
const CUTS_PER_REVIEW: usize = 48;
/// A cut is forgotten after it has had no price at this many reviews in a row.
const MAX_IDLE_REVIEWS: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Decomposition {
    Primal,
    Dual,
}

/// What the newcomer keeps for one cut.
struct Market {
    cut: Cut,
    /// How many nodes can send into the cut.
    suppliers: f64,
    price: f64,
    price_sum: f64,
    /// Primal only: what each supplier adds to its bid, so that the shares make a piece.
    top_up: f64,
    idle_reviews: u32,
}

/// The message that starts an iteration.
struct Signal {
    by_cut: Vec<f64>,
    step: f64,
}

pub(super) fn solve(
    graph: &Graph,
    decomposition: Decomposition,
    step: Step,
) -> (Solution, Convergence) {
    let shape = &graph.shape;
    let agents = (0..shape.node_count()).map(|node| Agent::new(graph, node));
    let mesh = Mesh::new(agents.collect(), &shape.next_hops);
    let (solution, mut convergence) = Coordinator::new(shape, mesh).run(decomposition, step);
    convergence.messages += graph.routing_messages;
    (solution, convergence)
}

struct Coordinator<'a> {
    shape: &'a Shape,
    mesh: Mesh<Agent>,
    markets: Vec<Market>,
    best: Solution,
    best_cost: f64,
}

impl<'a> Coordinator<'a> {
    fn new(shape: &'a Shape, mut mesh: Mesh<Agent>) -> Self {
        let flows = shape.combine_whole_pieces();
        let mut coordinator = Self {
            best_cost: mesh.ask(&flows[..], Agent::quote),
            best: Solution {
                flows,
                lower_bound: 0.0,
            },
            markets: Vec::new(),
            shape,
            mesh,
        };
        coordinator.revise_cuts(shape.nearest_cuts());
        coordinator
    }

    fn run(mut self, decomposition: Decomposition, step: Step) -> (Solution, Convergence) {
        let mut trace = Vec::new();
        let mut iterations = 0;
        while iterations < MAX_ITERATIONS && !self.has_converged() {
            let interval = (iterations / 8).clamp(1, MAX_REVIEW_INTERVAL);
            for _ in 0..interval {
                iterations += 1;
                self.iterate(decomposition, step, iterations);
            }
            trace.push(self.review(iterations, interval));
        }
        let convergence = Convergence {
            iterations,
            messages: self.mesh.messages(),
            converged: self.has_converged(),
            trace,
        };
        (self.best, convergence)
    }

    fn has_converged(&self) -> bool {
        self.best_cost <= self.best.lower_bound * (1.0 + TARGET_GAP)
    }

    fn iterate(&mut self, decomposition: Decomposition, step: Step, iteration: u64) {
        let shrinking = 0.5 / (iteration as f64).sqrt();
        let step = match (step, decomposition) {
            (Step::Constant, _) => 1.0,
            (Step::Paper, Decomposition::Dual) => shrinking,
            // The paper's unit of cost is one hop, and ours is a path of up to K hops.
            (Step::Paper, Decomposition::Primal) => shrinking * self.shape.any as f64,
        };
        match decomposition {
            Decomposition::Primal => primal::iterate(&mut self.mesh, &mut self.markets, step),
            Decomposition::Dual => dual::iterate(&mut self.mesh, &mut self.markets, step),
        }
        for market in &mut self.markets {
            market.price_sum += market.price;
        }
    }

    /// Recovers a feasible plan and a lower bound from the last `interval` iterations.
    fn review(&mut self, iteration: u64, interval: u64) -> Checkpoint {
        let flows = self.mesh.ask(&(), Agent::report_flows);
        let violated = cuts::violated(self.shape, &flows, CUTS_PER_REVIEW);
        let weakest_inflow = violated.first().map_or(1.0, |&(inflow, _)| inflow);
        if let Some(feasible) = cuts::scale_up(&flows, weakest_inflow) {
            let cost = self.mesh.ask(&feasible[..], Agent::quote);
            if cost < self.best_cost {
                (self.best.flows, self.best_cost) = (feasible, cost);
            }
        }
        let average = |market: &Market| market.price_sum / interval as f64;
        let prices: Vec<f64> = self.markets.iter().map(average).collect();
        let bound = prices.iter().sum::<f64>() - self.mesh.ask(&prices[..], Agent::best_profit);
        self.best.lower_bound = self.best.lower_bound.max(bound);
        self.forget_idle_cuts();
        self.revise_cuts(violated.into_iter().map(|(_, cut)| cut).collect());
        Checkpoint {
            iteration,
            iterate_cost: self.mesh.ask(&flows[..], Agent::quote),
            feasible_cost: self.best_cost,
            lower_bound: self.best.lower_bound,
        }
    }

    fn forget_idle_cuts(&mut self) {
        self.markets.retain_mut(|market| {
            let is_idle = std::mem::take(&mut market.price_sum) == 0.0;
            market.idle_reviews = if is_idle { market.idle_reviews + 1 } else { 0 };
            market.idle_reviews < MAX_IDLE_REVIEWS
        });
    }

    /// Adds the cuts that are new, and tells the agents the whole list.
    fn revise_cuts(&mut self, found: Vec<Cut>) {
        let known: HashSet<Cut> = self.markets.iter().map(|market| market.cut).collect();
        let new = found.into_iter().filter(|cut| !known.contains(cut));
        self.markets.extend(new.map(|cut| Market {
            cut,
            suppliers: 0.0,
            price: 0.0,
            price_sum: 0.0,
            top_up: 0.0,
            idle_reviews: 0,
        }));
        let cuts: Vec<Cut> = self.markets.iter().map(|market| market.cut).collect();
        let suppliers = self.mesh.ask(&cuts[..], Agent::learn_cuts);
        for (market, suppliers) in self.markets.iter_mut().zip(suppliers) {
            market.suppliers = suppliers;
        }
    }
}
