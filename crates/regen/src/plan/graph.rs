//! The network of one repair.
//!
//! Nodes are numbered by distance from the newcomer, which is 0. Flows are in pieces, one number
//! for each arc.

use hiercode_topology::Network;

use super::CostModel;
use super::routes::{self, Route};
use crate::nodes::NodeSet;
use crate::{Error, Result};

pub(super) const NEWCOMER: usize = 0;

/// One direction of a link.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Arc {
    pub from: usize,
    pub to: usize,
}

impl Arc {
    pub fn reversed(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
        }
    }
}

/// The collector's side of a cut: the newcomer, fewer than K nodes that hold a piece, and any
/// that hold none. A plan keeps the any-K property when a piece flows into every such set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Cut(pub NodeSet);

impl Cut {
    pub fn is_crossed_by(self, arc: Arc) -> bool {
        self.0.contains(arc.to) && !self.0.contains(arc.from)
    }
}

/// The limits on one arc's flow.
#[derive(Clone, Copy)]
pub(super) struct FlowRange {
    pub least: f64,
    pub most: f64,
}

impl FlowRange {
    /// Room for more than any optimum needs, so that no limit distorts the cuts' prices.
    pub const FULL: Self = Self {
        least: 0.0,
        most: 2.0,
    };

    pub fn is_open(self) -> bool {
        self.most > 0.0
    }
}

/// All there is to know of a repair but its costs.
#[derive(Clone)]
pub(super) struct Shape {
    /// By sender.
    pub arcs: Vec<Arc>,
    /// For each node, the next one on its shortest path, whether or not that arc is here.
    pub next_hops: Vec<usize>,
    /// The survivors. Other nodes can only relay.
    pub holders: NodeSet,
    pub any: usize,
}

impl Shape {
    pub fn node_count(&self) -> usize {
        self.next_hops.len()
    }

    pub fn is_cut(&self, inside: NodeSet) -> bool {
        (inside & self.holders).len() < self.any
    }

    pub fn crossing(&self, cut: Cut) -> impl Iterator<Item = usize> {
        (0..self.arcs.len()).filter(move |&arc| cut.is_crossed_by(self.arcs[arc]))
    }

    pub fn inflow(&self, cut: Cut, flows: &[f64]) -> f64 {
        self.crossing(cut).map(|arc| flows[arc]).sum()
    }

    /// The cuts made of the nearest nodes, which every method starts from.
    pub fn nearest_cuts(&self) -> Vec<Cut> {
        (1..self.node_count())
            .map(|count| (0..count).collect())
            .take_while(|&inside| self.is_cut(inside))
            .map(Cut)
            .collect()
    }

    pub fn find_arc(&self, from: usize, to: usize) -> Option<usize> {
        self.arcs.iter().position(|&arc| arc == Arc { from, to })
    }

    /// The flows of a [part](Graph::part) of this shape, for the arcs of the whole.
    pub fn flows_from(&self, part: &Self, flows: &[f64]) -> Vec<f64> {
        let mut given = part.arcs.iter().zip(flows).peekable();
        let flow = |arc| {
            given
                .next_if(|&(next, _)| next == arc)
                .map_or(0.0, |(_, &flow)| flow)
        };
        self.arcs.iter().map(flow).collect()
    }
}

#[derive(Clone)]
pub(super) struct Graph {
    pub shape: Shape,
    pub model: CostModel,
    /// For each arc, its link's cost as a multiple of `cost_unit`.
    pub rates: Vec<f64>,
    /// The distance of the K-th nearest survivor. In this unit the linear optimum lies between
    /// 1 and K, so one set of tolerances and steps suits every network.
    pub cost_unit: f64,
    /// For each node, its place in the file.
    pub places: Vec<usize>,
    pub routing_messages: u64,
}

impl Graph {
    /// Has both arcs of each link, but those that leave the newcomer or are too dear to be worth any
    /// flow. `failed` and `survivors` are places in the file.
    pub fn new(
        network: &Network,
        failed: usize,
        survivors: NodeSet,
        any: usize,
        model: CostModel,
    ) -> Result<Self> {
        let flooded = routes::flood(network, failed);
        let routes = &flooded.nearest_first;
        let number = |place: usize| routes.iter().position(|route| route.node == place);
        let holders: NodeSet = survivors.iter().filter_map(number).collect();
        let Some(last_needed) = holders.iter().nth(any - 1) else {
            return Err(Error::Unreachable {
                node: network.names()[failed].clone(),
                reachable: holders.len(),
                any,
            });
        };
        let cost_unit = routes[last_needed].distance;
        let too_dear = match model {
            // Taking such an arc's flow away, and scaling all others up, makes any plan cheaper.
            CostModel::Linear => 2.0 * any as f64,
            CostModel::Quadratic => 1e6,
        };
        let mut pointed = Vec::new();
        for (from, route) in routes.iter().enumerate().skip(1) {
            for (neighbour, cost) in routes::neighbours(network, route.node) {
                if let Some(to) = number(neighbour).filter(|_| cost / cost_unit < too_dear) {
                    pointed.push((Arc { from, to }, cost / cost_unit));
                }
            }
        }
        let (arcs, rates) = pointed.into_iter().unzip();
        let next_hop = |route: &Route| number(route.next_hop).unwrap_or(NEWCOMER);
        Ok(Self {
            shape: Shape {
                arcs,
                next_hops: routes.iter().map(next_hop).collect(),
                holders,
                any,
            },
            model,
            rates,
            cost_unit,
            places: routes.iter().map(|route| route.node).collect(),
            routing_messages: flooded.messages,
        })
    }

    pub fn part(&self, keep: impl Fn(Arc) -> bool) -> Self {
        let mut part = self.clone();
        let arcs = self.shape.arcs.iter().zip(&self.rates);
        (part.shape.arcs, part.rates) = arcs.filter(|(arc, _)| keep(**arc)).unzip();
        part
    }

    pub fn cost(&self, flows: &[f64]) -> f64 {
        let of_arc = |(&rate, &flow)| self.model.cost(rate, flow);
        self.rates.iter().zip(flows).map(of_arc).sum()
    }

    /// The dual function. Whatever the prices, no plan costs less.
    pub fn lower_bound(&self, prices: &[(Cut, f64)]) -> f64 {
        let mut offers = vec![0.0; self.rates.len()];
        let mut bound = 0.0;
        for &(cut, price) in prices {
            let price = price.max(0.0);
            bound += price;
            self.shape
                .crossing(cut)
                .for_each(|arc| offers[arc] += price);
        }
        let profit = |(&rate, offer)| self.model.best_profit(rate, offer);
        bound - self.rates.iter().zip(offers).map(profit).sum::<f64>()
    }
}
