//! Algorithm 1: each node solves (5) for its shares t of the constraints, which then follow the
//! gradient (8).
//!
//! A node with no link into a cut could meet no share of it. So a constraint is shared among the
//! nodes that appear in it, at first equally, and the farthest of them stands for the paper's node n.

use std::collections::BTreeMap;

use super::post::Post;
use super::problem::{Iterate, Iteration, Problem};
use crate::plan::graph::{FlowRange, Graph, NEWCOMER};
use crate::plan::quadratic::Quadratic;
use crate::plan::{CostModel, linear};

/// A share of this many pieces is a sign that the steps are too long for the network's units.
const MAX_SHARE: f64 = 1e6;
/// A flow below this is a solver's rounding error.
const DUST: f64 = 1e-12;

/// Who updates the shares. The numbers are the same either way.
#[derive(Clone, Copy)]
pub(in crate::plan) enum Update {
    /// The newcomer, which hears every multiplier.
    ByMaster,
    /// Each node its own, by (11), from the multipliers of node n.
    ByNodes,
}

pub(super) struct Primal<'a> {
    problem: &'a Problem,
    update: Update,
    /// The newcomer is among them, with no links.
    nodes: Vec<Node>,
    post: Post<'a>,
}

struct Node {
    /// Only the links that it sends on.
    links: Graph,
    /// By the number of the cut.
    duties: BTreeMap<usize, Duty>,
}

struct Duty {
    share: f64,
    multiplier: f64,
}

impl<'a> Primal<'a> {
    pub fn new(problem: &'a Problem, update: Update) -> Self {
        let node = |node: usize| {
            let own = (problem.suppliers.iter().enumerate()).filter(|(_, all)| all.contains(node));
            let duty = |sharers: usize| Duty {
                share: 1.0 / sharers as f64,
                multiplier: 0.0,
            };
            Node {
                links: problem.graph.part(|arc| arc.from == node),
                duties: own.map(|(cut, all)| (cut, duty(all.len()))).collect(),
            }
        };
        Self {
            nodes: (0..problem.graph.shape.node_count()).map(node).collect(),
            post: Post::new(&problem.graph.shape.next_hops),
            problem,
            update,
        }
    }

    fn update_by_master(&mut self, step: f64) {
        for node in self.problem.survivors() {
            for (&cut, duty) in &self.nodes[node].duties {
                self.post.send(node, NEWCOMER, cut, duty.multiplier);
            }
        }
        let mut multipliers = self.post.receive(NEWCOMER);
        multipliers.sort_by_key(|note| (note.cut, note.from));
        for of_cut in multipliers.chunk_by(|a, b| a.cut == b.cut) {
            let (last, others) = of_cut.split_last().expect("a chunk is not empty");
            for note in others {
                let change = -step * (note.value - last.value);
                self.post.send(NEWCOMER, note.from, note.cut, change);
                self.post.send(NEWCOMER, last.from, note.cut, -change);
            }
        }
        self.apply_changes();
    }

    fn update_by_nodes(&mut self, step: f64) {
        for (cut, suppliers) in self.problem.suppliers.iter().enumerate() {
            let last = suppliers.iter().last().expect("some link crosses each cut");
            let multiplier = self.nodes[last].duties[&cut].multiplier;
            for node in suppliers.without(last).iter() {
                self.post.send(last, node, cut, multiplier);
            }
        }
        let heard: Vec<_> = (0..self.nodes.len())
            .map(|node| self.post.receive(node))
            .collect();
        for (node, notes) in heard.into_iter().enumerate() {
            for last in notes {
                let change = -step * (self.nodes[node].duties[&last.cut].multiplier - last.value);
                self.post.send(node, node, last.cut, change);
                self.post.send(node, last.from, last.cut, -change);
            }
        }
        self.apply_changes();
    }

    fn apply_changes(&mut self) {
        for (number, node) in self.nodes.iter_mut().enumerate() {
            for change in self.post.receive(number) {
                node.duties
                    .entry(change.cut)
                    .and_modify(|duty| duty.share += change.value);
            }
        }
    }
}

impl Iteration for Primal<'_> {
    fn advance(&mut self, step: f64) -> Option<Iterate> {
        let problem = self.problem;
        let (mut flows, mut prices) = (Vec::new(), vec![0.0; problem.cuts.len()]);
        for node in &mut self.nodes {
            flows.extend(node.meet_shares(problem)?);
            for (&cut, duty) in &node.duties {
                prices[cut] += duty.multiplier / problem.suppliers[cut].len() as f64;
            }
        }
        match self.update {
            Update::ByMaster => self.update_by_master(step * problem.price_per_flow),
            Update::ByNodes => self.update_by_nodes(step * problem.price_per_flow),
        }
        Some(Iterate { flows, prices })
    }

    fn messages(&self) -> u64 {
        self.post.messages
    }
}

impl Node {
    /// Its subproblem. Gives its flows, and keeps the multipliers.
    fn meet_shares(&mut self, problem: &Problem) -> Option<Vec<f64>> {
        if self
            .duties
            .values()
            .any(|duty| duty.share.abs() > MAX_SHARE)
        {
            return None;
        }
        let owed = self.duties.iter().filter(|(_, duty)| duty.share > 0.0);
        let demands: Vec<_> = owed
            .map(|(&cut, duty)| (problem.cuts[cut], duty.share))
            .collect();
        let unlimited = FlowRange {
            least: 0.0,
            most: f64::INFINITY,
        };
        let (links, ranges) = (&self.links, vec![unlimited; self.links.rates.len()]);
        let (flows, multipliers) = match links.model {
            _ if demands.is_empty() => (vec![0.0; ranges.len()], Vec::new()),
            CostModel::Linear => (
                linear::flows(links, &demands, &ranges)?,
                linear::prices(links, &demands)?,
            ),
            CostModel::Quadratic => {
                let mut quadratic = Quadratic::new(links, &ranges);
                (quadratic.flows(&demands)?, quadratic.prices())
            }
        };
        for (&cut, duty) in &mut self.duties {
            let found = multipliers
                .iter()
                .find(|found| found.0 == problem.cuts[cut]);
            duty.multiplier = found.map_or(0.0, |found| found.1);
        }
        Some(
            flows
                .into_iter()
                .map(|flow| if flow < DUST { 0.0 } else { flow })
                .collect(),
        )
    }
}
