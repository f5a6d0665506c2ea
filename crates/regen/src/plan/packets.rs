//! Plans as a store needs them: in packets, between places in the file.

use hiercode_topology::Network;

use super::central::Relaxation;
use super::graph::Graph;
use super::report::rounded;
use super::{CostModel, Solution, whole};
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
        let solution = Relaxation::new(&graph).optimum();
        Ok(Self { graph, solution })
    }

    /// The cheapest plan found that cuts a piece of `packets` packets into `parts`, a divisor.
    pub fn schedule(&self, packets: usize, parts: usize) -> Schedule {
        let mut relaxation = Relaxation::new(&self.graph);
        let solution = whole::solve(&mut relaxation, &self.solution, parts as f64);
        self.in_packets(solution.flows, packets)
    }

    /// Each flow rounded up: quick, and the optimum itself if `packets` is fine enough.
    pub fn rounded_up(&self, packets: usize) -> Schedule {
        let round = |&flow: &f64| whole::round_up(flow, packets as f64);
        self.in_packets(self.solution.flows.iter().map(round).collect(), packets)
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
        self.cost_in_bytes(&self.graph.shape.fetch_whole_pieces(), piece_bytes)
    }

    fn cost_in_bytes(&self, flows: &[f64], piece_bytes: u64) -> f64 {
        let graph = &self.graph;
        rounded(graph.cost(flows) * graph.model.cost(graph.cost_unit, piece_bytes as f64))
    }

    fn in_packets(&self, flows: Vec<f64>, packets: usize) -> Schedule {
        let transfers = (self.graph.shape.arcs.iter().zip(&flows).rev())
            .map(|(arc, flow)| Transfer {
                from: self.graph.places[arc.from],
                to: self.graph.places[arc.to],
                packets: (flow * packets as f64).round() as usize,
            })
            .filter(|transfer| transfer.packets > 0)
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
