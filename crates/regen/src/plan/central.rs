//! The central method: solve over a few cuts, add those the answer violates, and repeat.

use super::agents::{self, Decomposition};
use super::graph::{Cut, FlowRange, Graph};
use super::quadratic::Quadratic;
use super::{CostModel, Solution, Step, cuts, linear};

const MAX_ROUNDS: usize = 2_000;
/// The solvers may miss a constraint by this factor.
const PADDING: f64 = 1.0 + 1e-6;
/// A plan counts as optimal when it is proved to be this close, relatively.
const PROVEN_GAP: f64 = 1e-4;
/// Flows this close to a simple fraction are that fraction.
const SNAP: f64 = 1e-5;
const MAX_SNAP_DENOMINATOR: u32 = 120;

/// The program with fractional flows, and the cuts that have mattered to it so far.
pub(super) struct Relaxation<'a> {
    pub graph: &'a Graph,
    cuts: Vec<Cut>,
    /// The entries of all the programs solved so far: a measure of effort that, unlike time,
    /// is the same on every run.
    pub work: usize,
}

impl<'a> Relaxation<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            cuts: graph.shape.nearest_cuts(),
            work: 0,
        }
    }

    /// Room for more than any optimum needs, so that no limit distorts the cuts' prices. Arcs too
    /// dear to be worth any flow are closed.
    pub fn full_ranges(&self) -> Vec<FlowRange> {
        let too_dear = match self.graph.model {
            CostModel::Linear => 2.0 * self.graph.shape.any as f64,
            CostModel::Quadratic => 1e6,
        };
        let range = |&rate: &f64| FlowRange {
            least: 0.0,
            most: if rate < too_dear { 2.0 } else { 0.0 },
        };
        self.graph.rates.iter().map(range).collect()
    }

    /// The optimum, checked: by max-flow that it is feasible, and by duality that it is least.
    /// Should the solvers fail that check, the dual method makes up for them.
    pub fn optimum(&mut self) -> Solution {
        let graph = self.graph;
        let is_proven =
            |found: &Solution| graph.cost(&found.flows) <= found.lower_bound * (1.0 + PROVEN_GAP);
        match self.ask_solvers() {
            Some(found) if is_proven(&found) => found,
            doubtful => {
                let (mut best, _) = agents::solve(graph, Decomposition::Dual, Step::Constant);
                let flows = doubtful.map(|found| found.flows);
                if let Some(cheaper) = flows.filter(|f| graph.cost(f) < graph.cost(&best.flows)) {
                    best.flows = cheaper;
                }
                best
            }
        }
    }

    fn ask_solvers(&mut self) -> Option<Solution> {
        let ranges = self.full_ranges();
        let mut quadratic = Quadratic::new(self.graph, &ranges);
        let rough = self.generate_cuts(&ranges, &mut quadratic)?;
        let prices = match self.graph.model {
            CostModel::Linear => linear::prices(self.graph, &self.cuts, &ranges)?,
            CostModel::Quadratic => quadratic.prices(),
        };
        Some(Solution {
            flows: self.tidy(&rough)?,
            lower_bound: self.graph.lower_bound(&prices),
        })
    }

    /// The cheapest flows within `ranges` that meet every cut, to the solvers' precision.
    pub fn solve(&mut self, ranges: &[FlowRange]) -> Option<Vec<f64>> {
        self.generate_cuts(ranges, &mut Quadratic::new(self.graph, ranges))
    }

    fn generate_cuts(
        &mut self,
        ranges: &[FlowRange],
        quadratic: &mut Quadratic,
    ) -> Option<Vec<f64>> {
        let shape = &self.graph.shape;
        let mut pruned_at_cost = 0.0;
        for _ in 0..MAX_ROUNDS {
            self.work += self.cuts.len() * ranges.len();
            let (rough, most_cuts) = match self.graph.model {
                CostModel::Linear => (linear::flows(self.graph, &self.cuts, ranges)?, 48),
                CostModel::Quadratic => (quadratic.flows(&self.cuts)?, 256),
            };
            let flows: Vec<f64> = rough.iter().map(|flow| flow.clamp(0.0, 1.0)).collect();
            let padded: Vec<f64> = flows.iter().map(|flow| flow * PADDING).collect();
            if !self.meets_known_cuts(&padded) {
                return None;
            }
            let violated = cuts::violated(shape, &padded, most_cuts);
            if violated.is_empty() {
                return Some(flows);
            }
            // Dropping idle cuts only after the cost has risen rules out going in circles.
            let cost = self.graph.cost(&flows);
            if cost > pruned_at_cost * PADDING {
                pruned_at_cost = cost;
                self.cuts.retain(|&cut| shape.inflow(cut, &flows) < 1.002);
            }
            self.cuts.extend(violated.iter().map(|&(_, cut)| cut));
        }
        None
    }

    /// Whether a piece flows into every cut.
    pub fn is_feasible(&self, flows: &[f64]) -> bool {
        self.meets_known_cuts(flows) && cuts::are_met(&self.graph.shape, flows)
    }

    fn meets_known_cuts(&self, flows: &[f64]) -> bool {
        let is_met = |&cut: &Cut| self.graph.shape.inflow(cut, flows) >= 1.0 - cuts::SLACK;
        self.cuts.iter().all(is_met)
    }

    /// Removes the solvers' rounding error, and leaves flows that are strictly feasible.
    fn tidy(&self, rough: &[f64]) -> Option<Vec<f64>> {
        let snapped: Vec<f64> = rough.iter().map(|&flow| snap(flow)).collect();
        let is_as_cheap = self.graph.cost(&snapped) <= self.graph.cost(rough) * (1.0 + 1e-6);
        if is_as_cheap && self.is_feasible(&snapped) {
            return Some(snapped);
        }
        let drop_dust = |&flow: &f64| if flow < 1e-6 { 0.0 } else { flow };
        let flows: Vec<f64> = rough.iter().map(drop_dust).collect();
        cuts::scale_up(&flows, cuts::weakest_inflow(&self.graph.shape, &flows))
    }
}

fn snap(flow: f64) -> f64 {
    (1..=MAX_SNAP_DENOMINATOR)
        .map(f64::from)
        .map(|denominator| (flow * denominator).round() / denominator)
        .find(|fraction| (fraction - flow).abs() < SNAP)
        .unwrap_or(flow)
}
