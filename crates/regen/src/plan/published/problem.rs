//! Problem (4), with every constraint listed, and what an algorithm for it gives in each iteration.

use std::collections::HashSet;
use std::ops::Range;

use crate::nodes::{NodeSet, choose};
use crate::plan::graph::{Cut, Graph, NEWCOMER, Shape};
use crate::plan::order::Order;
use crate::{Error, Result};

const MAX_CUTS: u64 = 512;

pub(super) struct Problem {
    /// Each link points towards the newcomer.
    pub graph: Graph,
    /// One for each different inequality.
    pub cuts: Vec<Cut>,
    /// For each cut, the nodes with a link into it.
    pub suppliers: Vec<NodeSet>,
    /// The graph's unit of cost, in the user's.
    pub cost_unit: f64,
    /// The graph's unit of price over its unit of flow, in the user's units. A step turns the one
    /// into the other, so this makes it as long as the paper's.
    pub price_per_flow: f64,
}

/// The nodes' flows in one iteration, and a price for each cut.
pub(super) struct Iterate {
    pub flows: Vec<f64>,
    pub prices: Vec<f64>,
}

pub(super) trait Iteration {
    /// `None` if the steps have thrown it beyond what a node can solve.
    fn advance(&mut self, step: f64) -> Option<Iterate>;
    fn messages(&self) -> u64;
}

impl Problem {
    pub fn new(whole: &Graph, piece: f64) -> Result<Self> {
        let order = Order::farthest_first(&whole.shape);
        let graph = whole.part(|arc| order.allows(arc));
        let (shape, cost_unit) = (&graph.shape, graph.model.cost(graph.cost_unit, piece));
        let cuts = constraints(shape)?;
        let suppliers = |&cut: &Cut| {
            shape
                .crossing(cut)
                .map(|arc| shape.arcs[arc].from)
                .collect()
        };
        Ok(Self {
            suppliers: cuts.iter().map(suppliers).collect(),
            price_per_flow: cost_unit / (piece * piece),
            cuts,
            cost_unit,
            graph,
        })
    }

    pub fn survivors(&self) -> Range<usize> {
        1..self.graph.shape.node_count()
    }
}

fn constraints(shape: &Shape) -> Result<Vec<Cut>> {
    let survivors = shape.node_count() - 1;
    let count: u64 = (0..shape.any).map(|size| choose(survivors, size)).sum();
    if count > MAX_CUTS {
        return Err(Error::Invalid(format!(
            "the paper's algorithms list every cut; this repair has {count}, and the limit is \
             {MAX_CUTS}; use the primal or the dual method"
        )));
    }
    let mut sets = vec![NodeSet::only(NEWCOMER)];
    for node in 1..=survivors {
        let larger = sets
            .iter()
            .map(|set| set.with(node))
            .filter(|&set| shape.is_cut(set));
        sets.extend(larger.collect::<Vec<_>>());
    }
    let mut seen = HashSet::new();
    let is_new = |&cut: &Cut| seen.insert(Vec::from_iter(shape.crossing(cut)));
    Ok(sets.into_iter().map(Cut).filter(is_new).collect())
}

impl Iterate {
    pub fn move_towards(&mut self, other: &Self, share: f64) {
        let own = self.flows.iter_mut().chain(&mut self.prices);
        for (own, other) in own.zip(other.flows.iter().chain(&other.prices)) {
            *own += share * (other - *own);
        }
    }
}
