//! Plans as a store needs them: in packets, between places in the file.

use std::cmp;

use hiercode_topology::Network;

use super::central::Central;
use super::graph::Graph;
use super::order::arcs_in_use;
use super::report::rounded;
use super::{CostModel, Solution, directions, trees, whole};
use crate::Result;
use crate::nodes::{MAX_NODES, NodeSet};

/// The cheapest fractional plan of one repair.
pub(crate) struct Optimum {
    graph: Graph,
    solution: Solution,
}

/// A plan in whole packets.
pub(crate) struct Schedule {
    /// A node's transfers are together, and come after all that it receives.
    pub transfers: Vec<Transfer>,
    flows: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    pub from: usize,
    pub to: usize,
    pub packets: usize,
}

impl Optimum {
    pub fn new(
        network: &Network,
        failed: usize,
        survivors: NodeSet,
        any: usize,
        model: CostModel,
    ) -> Result<Self> {
        let graph = Graph::new(network, failed, survivors, any, model)?;
        let solution = directions::search(&graph, &mut Central::new(&graph, None));
        Ok(Self { graph, solution })
    }

    /// The cheapest plan found that cuts a piece of `packets` packets into `parts`, a divisor.
    pub fn schedule(&self, packets: usize, parts: usize) -> Schedule {
        let rounded = self.in_packets(self.round_up(parts), packets);
        if self.excess(&rounded) == 0.0 {
            return rounded;
        }
        let mut solver = Central::new(&self.graph, Some(parts as f64));
        let searched = self.in_packets(directions::search(&self.graph, &mut solver).flows, packets);
        cmp::min_by(searched, rounded, |a, b| {
            self.excess(a).total_cmp(&self.excess(b))
        })
    }

    /// Each flow rounded up: quick, and the optimum itself if `packets` is fine enough.
    pub fn rounded_up(&self, packets: usize) -> Schedule {
        self.in_packets(self.round_up(packets), packets)
    }

    /// The share by which `schedule` costs more than the optimum.
    pub fn excess(&self, schedule: &Schedule) -> f64 {
        let excess = self.graph.cost(&schedule.flows) / self.graph.cost(&self.solution.flows) - 1.0;
        if excess < 1e-7 { 0.0 } else { excess }
    }

    pub fn cost(&self, piece_bytes: u64) -> f64 {
        self.cost_in_bytes(&self.solution.flows, piece_bytes)
    }

    pub fn cost_of(&self, schedule: &Schedule, piece_bytes: u64) -> f64 {
        self.cost_in_bytes(&schedule.flows, piece_bytes)
    }

    pub fn baseline_cost(&self, piece_bytes: u64) -> f64 {
        self.cost_in_bytes(&trees::baseline(&self.graph.shape), piece_bytes)
    }

    fn round_up(&self, parts: usize) -> Vec<f64> {
        let round = |&flow: &f64| whole::round_up(flow, parts as f64);
        self.solution.flows.iter().map(round).collect()
    }

    fn cost_in_bytes(&self, flows: &[f64], piece_bytes: u64) -> f64 {
        let graph = &self.graph;
        rounded(graph.cost(flows) * graph.model.cost(graph.cost_unit, piece_bytes as f64))
    }

    fn in_packets(&self, flows: Vec<f64>, packets: usize) -> Schedule {
        let Graph { shape, places, .. } = &self.graph;
        let transfer = |arc: usize| Transfer {
            from: places[shape.arcs[arc].from],
            to: places[shape.arcs[arc].to],
            packets: (flows[arc] * packets as f64).round() as usize,
        };
        let transfers = arcs_in_use(shape, &flows)
            .into_iter()
            .map(transfer)
            .collect();
        Schedule { transfers, flows }
    }
}

impl Schedule {
    /// The most times that a packet is combined, the newcomer included: the paper's n_nc.
    pub fn coding_depth(&self) -> usize {
        let mut depths = [1; MAX_NODES];
        for transfer in &self.transfers {
            depths[transfer.to] = depths[transfer.to].max(depths[transfer.from] + 1);
        }
        depths.into_iter().fold(1, usize::max)
    }
}
