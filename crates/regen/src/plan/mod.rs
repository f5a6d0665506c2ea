//! Finds the cheapest traffic that rebuilds a failed node and keeps the any-K property.

mod agents;
mod central;
mod cost;
mod cuts;
mod directions;
mod graph;
mod linear;
mod maxflow;
mod order;
mod packets;
mod projection;
mod published;
mod quadratic;
mod relaxation;
mod report;
mod routes;
#[cfg(test)]
mod tests;
mod trees;
mod whole;

use hiercode_topology::{Network, NodeId};
use serde::Serialize;

use self::agents::{Agents, Decomposition};
use self::central::Central;
pub use self::cost::CostModel;
use self::graph::Graph;
pub(crate) use self::packets::{Optimum, Schedule, Transfer};
use self::published::{Algorithm, Stop, Update};
pub use self::report::{Checkpoint, Convergence, Flow, Plan};
use crate::nodes::{MAX_NODES, NodeSet, choose};
use crate::{Error, Result};

/// The most sets of K − 1 survivors that a plan may have to serve. It allows any K on 24 nodes.
pub const MAX_PLAN_SETS: u64 = 1_500_000;
/// Sizes and link costs lie within this factor of 1, so that no cost overflows.
const MAX_MAGNITUDE: f64 = 1e60;
/// Past this, a packet is within the solvers' rounding error.
const MAX_WHOLE_PACKETS: f64 = 10_000.0;
const DEFAULT_ITERATIONS: u64 = 1_000;
const MAX_ITERATIONS: u64 = 100_000;

/// Who computes a plan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// One solver that knows every cost. It finds the optimum.
    #[default]
    Central,
    /// The nodes, by trading shares of each cut.
    Primal,
    /// The nodes, by answering to a price on each cut.
    Dual,
    /// The paper's Algorithm 1 as it is written, with the newcomer as its master.
    Algorithm1,
    /// The same with no master: each node updates its own shares, as in section III.A.3.
    #[serde(rename = "algorithm1-masterless")]
    Algorithm1Masterless,
    /// The paper's Algorithm 2 as it is written.
    Algorithm2,
}

/// The step length of [`Method::Primal`] and [`Method::Dual`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The same at every iteration.
    #[default]
    Constant,
    /// Shrinking as in the paper: 0.5/√t at iteration t for the dual method, and K times that for
    /// the primal. Flows count in pieces, and costs in the distance of the K-th nearest survivor.
    Paper,
}

/// A repair to be planned. The [crate]'s page has an example.
#[derive(Clone, Debug)]
pub struct Request<'a> {
    network: &'a Network,
    failed: NodeId,
    any: usize,
    size: f64,
    model: CostModel,
    method: Method,
    step: Step,
    stop: Stop,
    whole_packets: bool,
}

/// Flows in pieces, and a cost in the graph's unit that no plan can beat.
struct Solution {
    flows: Vec<f64>,
    lower_bound: f64,
}

impl<'a> Request<'a> {
    /// The repair of `failed`, where `any` nodes (K) must give back a file of `size` (M).
    pub fn new(network: &'a Network, failed: NodeId, any: usize, size: f64) -> Self {
        Self {
            network,
            failed,
            any,
            size,
            model: CostModel::default(),
            method: Method::default(),
            step: Step::default(),
            stop: Stop {
                iterations: DEFAULT_ITERATIONS,
                tolerance: 0.0,
            },
            whole_packets: false,
        }
    }

    /// Sets how cost grows with traffic.
    pub fn cost(self, model: CostModel) -> Self {
        Self { model, ..self }
    }

    /// Sets who computes the plan.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the step of the primal and dual methods. The paper's algorithms take the paper's.
    pub fn step(self, step: Step) -> Self {
        Self { step, ..self }
    }

    /// Sets after how many iterations the paper's algorithms stop, T. The default is 1,000.
    pub fn iterations(mut self, iterations: u64) -> Self {
        self.stop.iterations = iterations;
        self
    }

    /// Stops the paper's algorithms once an iteration changes the cost by less than this, ε.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.stop.tolerance = tolerance;
        self
    }

    /// Sets whether every flow must be a whole number. Only the central method can do that.
    pub fn whole_packets(self, whole_packets: bool) -> Self {
        Self {
            whole_packets,
            ..self
        }
    }

    /// Finds the plan. It is feasible, whatever the method.
    pub fn plan(&self) -> Result<Plan> {
        self.check()?;
        let failed = self.failed.index();
        let survivors = everyone(self.network).without(failed);
        let graph = Graph::new(self.network, failed, survivors, self.any, self.model)?;
        let decentralized = |decomposition| {
            let mut agents = Agents::new(decomposition, self.step);
            let solution = directions::search(&graph, &mut agents);
            (solution, Some(agents.into_course(&graph)))
        };
        let as_published = |algorithm| -> Result<_> {
            let (flows, convergence) =
                published::solve(&graph, self.piece_size(), algorithm, self.stop)?;
            // Their own prices bound only the plans with their directions.
            let solution = Solution {
                flows,
                ..self.solve_centrally(&graph)
            };
            Ok((solution, Some(convergence)))
        };
        let (solution, convergence) = match self.method {
            Method::Central => (self.solve_centrally(&graph), None),
            Method::Primal => decentralized(Decomposition::Primal),
            Method::Dual => decentralized(Decomposition::Dual),
            Method::Algorithm1 => as_published(Algorithm::Primal(Update::ByMaster))?,
            Method::Algorithm1Masterless => as_published(Algorithm::Primal(Update::ByNodes))?,
            Method::Algorithm2 => as_published(Algorithm::Dual)?,
        };
        Ok(Plan::new(self, &graph, &solution, convergence))
    }

    fn piece_size(&self) -> f64 {
        self.size / self.any as f64
    }

    fn solve_centrally(&self, graph: &Graph) -> Solution {
        let packets = self.whole_packets.then(|| self.piece_size());
        directions::search(graph, &mut Central::new(graph, packets))
    }

    fn check(&self) -> Result<()> {
        check_network(self.network, self.any, MAX_PLAN_SETS)?;
        let piece = self.piece_size();
        let complaint = if self.failed.index() >= self.network.names().len() {
            "the failed node is not in this network".to_owned()
        } else if !is_moderate(self.size) {
            format!(
                "the size must be above 0 (from 1e-60 to 1e60), not {:?}",
                self.size
            )
        } else if !(1..=MAX_ITERATIONS).contains(&self.stop.iterations) {
            format!("the iterations must be from 1 to {MAX_ITERATIONS}")
        } else if !(0.0..f64::INFINITY).contains(&self.stop.tolerance) {
            format!(
                "the tolerance must be 0 or more, not {:?}",
                self.stop.tolerance
            )
        } else if self.whole_packets && self.method != Method::Central {
            "only the central method plans in whole packets".to_owned()
        } else if self.whole_packets && (piece.fract() != 0.0 || piece > MAX_WHOLE_PACKETS) {
            format!(
                "in whole packets a piece (size / K) must be a whole number up to \
                 {MAX_WHOLE_PACKETS}, not {piece}"
            )
        } else {
            return Ok(());
        };
        Err(Error::Invalid(complaint))
    }
}

pub(crate) fn everyone(network: &Network) -> NodeSet {
    (0..network.names().len()).collect()
}

/// Refuses a network and a K that cannot be planned for, or that have more than `max_sets`
/// sets of K − 1 survivors.
pub(crate) fn check_network(network: &Network, any: usize, max_sets: u64) -> Result<()> {
    let nodes = network.names().len();
    let mut costs = network.links().iter().map(|link| link.cost());
    let complaint = if !(2..=MAX_NODES).contains(&nodes) {
        format!("repair takes a network of 2 to {MAX_NODES} nodes, and this one has {nodes}")
    } else if !(1..nodes).contains(&any) {
        format!(
            "K must be from 1 to {}, one less than the number of nodes, not {any}",
            nodes - 1
        )
    } else if let Some(cost) = costs.find(|&cost| !is_moderate(cost)) {
        format!("link costs must be from 1e-60 to 1e60, not {cost:?}")
    } else if let sets = choose(nodes - 1, any - 1)
        && sets > max_sets
    {
        format!(
            "the network is too large: with {nodes} nodes and K = {any} a repair must serve \
             {sets} sets of K nodes, and the limit is {max_sets}; use fewer nodes, or a K \
             nearer to 1 or to {nodes}"
        )
    } else {
        return Ok(());
    };
    Err(Error::Invalid(complaint))
}

fn is_moderate(value: f64) -> bool {
    (0.5 / MAX_MAGNITUDE..=MAX_MAGNITUDE).contains(&value)
}
