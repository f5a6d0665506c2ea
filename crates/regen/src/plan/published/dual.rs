//! Algorithm 2: each node solves (12) at the current prices, which then follow the gradient (14).
//!
//! The paper leaves two things unsaid. A flow is at most a piece, or with linear costs (12) has no
//! minimum; and a price that would change its sign stays at zero.

use super::post::Post;
use super::problem::{Iterate, Iteration, Problem};
use crate::plan::graph::NEWCOMER;

pub(super) struct Dual<'a> {
    problem: &'a Problem,
    /// The newcomer keeps them.
    prices: Vec<f64>,
    post: Post<'a>,
}

impl<'a> Dual<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self {
            prices: vec![0.0; problem.cuts.len()],
            post: Post::new(&problem.graph.shape.next_hops),
            problem,
        }
    }

    /// One node's subproblem. It replies with what it sends into each cut.
    fn sell(&mut self, node: usize, flows: &mut [f64]) {
        let Problem { graph, cuts, .. } = self.problem;
        let prices = self.post.receive(node);
        let own = || (graph.shape.arcs.iter().enumerate()).filter(|(_, arc)| arc.from == node);
        for (number, &arc) in own() {
            let crossed = prices
                .iter()
                .filter(|price| cuts[price.cut].is_crossed_by(arc));
            let offer = crossed.map(|price| price.value).sum();
            flows[number] = graph.model.best_flow(graph.rates[number], offer);
        }
        for price in prices {
            let crossing = own().filter(|&(_, &arc)| cuts[price.cut].is_crossed_by(arc));
            let supplied = crossing.map(|(number, _)| flows[number]).sum();
            self.post.send(node, NEWCOMER, price.cut, supplied);
        }
    }
}

impl Iteration for Dual<'_> {
    fn advance(&mut self, step: f64) -> Option<Iterate> {
        let problem = self.problem;
        for (cut, &price) in self.prices.iter().enumerate() {
            for node in problem.suppliers[cut].iter() {
                self.post.send(NEWCOMER, node, cut, price);
            }
        }
        let mut flows = vec![0.0; problem.graph.rates.len()];
        for node in problem.survivors() {
            self.sell(node, &mut flows);
        }
        let mut shortfalls = vec![1.0; self.prices.len()];
        for supplied in self.post.receive(NEWCOMER) {
            shortfalls[supplied.cut] -= supplied.value;
        }
        let prices = self.prices.clone();
        for (price, shortfall) in self.prices.iter_mut().zip(shortfalls) {
            *price = (*price + step * shortfall / problem.price_per_flow).max(0.0);
        }
        Some(Iterate { flows, prices })
    }

    fn messages(&self) -> u64 {
        self.post.messages
    }
}
