//! What one node knows, and the messages it answers under either decomposition.

use std::collections::HashMap;

use super::mesh::Cheapest;
use crate::plan::CostModel;
use crate::plan::graph::{Arc, Cut, Graph};

/// An average flow below this many pieces is not worth a link.
const DUST: f64 = 1e-4;

/// One node. It knows the costs of the links it sends on, and the cuts it has been told of.
pub(super) struct Agent {
    pub model: CostModel,
    pub links: Vec<Link>,
    pub duties: Vec<Duty>,
    pub cut_count: usize,
    arc_count: usize,
}

pub(super) struct Link {
    arc: Arc,
    arc_number: usize,
    pub rate: f64,
    pub flow: f64,
    /// The places in `duties` of the cuts that this link crosses.
    pub duties: Vec<usize>,
    flow_sum: f64,
    iterations_summed: f64,
}

/// A cut that one of the node's links crosses.
pub(super) struct Duty {
    cut: Cut,
    /// The cut's place in messages.
    pub slot: usize,
    /// What the node now sends into the cut.
    pub supplied: f64,
    /// Primal only: the share of a piece that the node asks to owe the cut.
    pub bid: f64,
    /// Primal only: what a little more of that share would cost the node.
    pub price: f64,
}

impl Link {
    /// Ends an iteration.
    pub fn note_flow(&mut self) {
        self.flow_sum += self.flow;
        self.iterations_summed += 1.0;
    }
}

impl Agent {
    pub fn new(graph: &Graph, node: usize) -> Self {
        let arcs = graph.shape.arcs.iter().enumerate();
        let links = arcs
            .filter(|(_, arc)| arc.from == node)
            .map(|(arc_number, &arc)| Link {
                arc,
                arc_number,
                rate: graph.rates[arc_number],
                flow: 0.0,
                duties: Vec::new(),
                flow_sum: 0.0,
                iterations_summed: 0.0,
            });
        Self {
            model: graph.model,
            links: links.collect(),
            duties: Vec::new(),
            cut_count: 0,
            arc_count: graph.shape.arcs.len(),
        }
    }

    /// Takes a new list of cuts. Replies with 1 for each that the node can send into.
    pub fn learn_cuts(&mut self, cuts: &[Cut]) -> Vec<f64> {
        let mut old: HashMap<Cut, Duty> = self.duties.drain(..).map(|d| (d.cut, d)).collect();
        self.links.iter_mut().for_each(|link| link.duties.clear());
        self.cut_count = cuts.len();
        for (slot, &cut) in cuts.iter().enumerate() {
            let mut supplied = None;
            for link in self.links.iter_mut().filter(|l| cut.is_crossed_by(l.arc)) {
                link.duties.push(self.duties.len());
                *supplied.get_or_insert(0.0) += link.flow;
            }
            let Some(supplied) = supplied else { continue };
            let (bid, price) = old
                .remove(&cut)
                .map_or((supplied, 0.0), |d| (d.bid, d.price));
            self.duties.push(Duty {
                cut,
                slot,
                supplied,
                bid,
                price,
            });
        }
        self.by_cut(|_| 1.0)
    }

    /// Replies with each link's average flow since it was last asked.
    pub fn report_flows(&mut self, (): &()) -> Vec<f64> {
        let mut flows = vec![0.0; self.arc_count];
        for link in &mut self.links {
            let average = link.flow_sum / link.iterations_summed;
            flows[link.arc_number] = if average < DUST { 0.0 } else { average };
            (link.flow_sum, link.iterations_summed) = (0.0, 0.0);
        }
        flows
    }

    pub fn cheapest_link_into(&mut self, cut: &Cut) -> Cheapest {
        let crossing = self.links.iter().filter(|link| cut.is_crossed_by(link.arc));
        let cheapest = crossing.min_by(|a, b| a.rate.total_cmp(&b.rate));
        Cheapest(cheapest.map(|link| (link.rate, link.arc_number)))
    }

    /// Replies with the cost of the node's part in a plan.
    pub fn quote(&mut self, flows: &[f64]) -> f64 {
        let cost = |link: &Link| self.model.cost(link.rate, flows[link.arc_number]);
        self.links.iter().map(cost).sum()
    }

    /// Replies with the most that the node could gain at these prices: its term of the dual
    /// function.
    pub fn best_profit(&mut self, prices: &[f64]) -> f64 {
        let profit = |link: &Link| self.model.best_profit(link.rate, self.offer(link, prices));
        self.links.iter().map(profit).sum()
    }

    /// What the cuts together pay for a piece on `link`.
    pub fn offer(&self, link: &Link, prices: &[f64]) -> f64 {
        let price = |&duty: &usize| prices[self.duties[duty].slot];
        link.duties.iter().map(price).sum()
    }

    pub fn set_flow(&mut self, link: usize, flow: f64) {
        let link = &mut self.links[link];
        if flow != link.flow {
            for &duty in &link.duties {
                self.duties[duty].supplied += flow - link.flow;
            }
            link.flow = flow;
        }
    }

    /// A reply with one number for each cut.
    pub fn by_cut(&self, value: impl Fn(&Duty) -> f64) -> Vec<f64> {
        let mut reply = vec![0.0; self.cut_count];
        for duty in &self.duties {
            reply[duty.slot] = value(duty);
        }
        reply
    }
}
