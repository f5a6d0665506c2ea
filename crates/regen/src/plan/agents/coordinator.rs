//! The newcomer's part in one run over given arcs.
//!
//! It knows which links exist, but of costs it only hears sums. Every few iterations it reviews the
//! average flows: max-flow gives the cuts they violate, and the factor that makes them feasible. The
//! prices give a lower bound, so it knows when to stop.

use std::collections::HashSet;

use super::agent::Agent;
use super::market::Market;
use super::mesh::Mesh;
use super::{dual, primal};
use crate::plan::graph::{Cut, Shape};
use crate::plan::{Checkpoint, Convergence, Solution, Step, cuts, trees};

/// The agents stop when their plan is proved to be this close to the optimum, relatively.
pub(super) const TARGET_GAP: f64 = 0.01;
const MAX_ITERATIONS: u64 = 100_000;
const MAX_REVIEW_INTERVAL: u64 = 100;
const CUTS_PER_REVIEW: usize = 48;
/// A cut is forgotten after it has had no price at this many reviews in a row.
const MAX_IDLE_REVIEWS: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::plan) enum Decomposition {
    Primal,
    Dual,
}

pub(super) struct Run {
    pub solution: Solution,
    pub course: Convergence,
    /// Cuts times arcs, summed over the iterations.
    pub work: usize,
}

pub(super) struct Coordinator<'a> {
    shape: &'a Shape,
    mesh: Mesh<Agent>,
    markets: Vec<Market>,
    best: Solution,
    best_cost: f64,
}

impl<'a> Coordinator<'a> {
    pub fn new(shape: &'a Shape, mut mesh: Mesh<Agent>) -> Self {
        let flows = trees::first_guess(shape).expect("a solver is given a graph that has a plan");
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

    /// Stops early if no plan can cost less than `cutoff`, or after `work_limit`.
    pub fn run(
        mut self,
        decomposition: Decomposition,
        step: Step,
        cutoff: f64,
        work_limit: usize,
    ) -> Run {
        let mut trace = Vec::new();
        let (mut iterations, mut work) = (0, 0);
        while iterations < MAX_ITERATIONS
            && work < work_limit
            && self.best.lower_bound < cutoff
            && !self.has_converged()
        {
            let interval = (iterations / 8).clamp(1, MAX_REVIEW_INTERVAL);
            for _ in 0..interval {
                iterations += 1;
                self.iterate(decomposition, step, iterations);
            }
            work += interval as usize * self.markets.len() * self.shape.arcs.len();
            trace.push(self.review(iterations, interval));
        }
        let course = Convergence {
            iterations,
            messages: self.mesh.messages(),
            converged: self.has_converged(),
            trace,
        };
        Run {
            solution: self.best,
            course,
            work,
        }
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
