//! The program with fractional flows: solve over a few cuts, add those the answer violates, and repeat.

use super::directions::Attempt;
use super::graph::{Cut, FlowRange, Graph};
use super::quadratic::Quadratic;
use super::{CostModel, cuts, linear};

const MAX_ROUNDS: usize = 2_000;
/// The solvers may miss a constraint by this factor.
const PADDING: f64 = 1.0 + 1e-6;
/// Flows this close to a simple fraction are that fraction.
const SNAP: f64 = 1e-5;
const MAX_SNAP_DENOMINATOR: u32 = 120;

pub(super) struct Relaxation<'a> {
    pub graph: &'a Graph,
    /// Those that have mattered so far.
    pub cuts: Vec<Cut>,
    /// The entries of all the programs solved so far: a measure of effort that, unlike time,
    /// is the same on every run.
    pub work: usize,
}

/// When to stop before the flows are feasible.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub cutoff: f64,
    pub work: usize,
}

/// Flows to the solvers' precision.
enum Rough {
    Feasible(Vec<f64>),
    AtLimit,
}

impl<'a> Relaxation<'a> {
    pub fn new(graph: &'a Graph, cuts: Vec<Cut>) -> Self {
        Self {
            graph,
            cuts,
            work: 0,
        }
    }

    pub fn full_ranges(&self) -> Vec<FlowRange> {
        vec![FlowRange::FULL; self.graph.rates.len()]
    }

    /// `None` if a solver fails.
    pub fn optimum(&mut self, limits: Limits) -> Option<Attempt> {
        let ranges = self.full_ranges();
        let mut quadratic = Quadratic::new(self.graph, &ranges);
        let rough = self.generate_cuts(&ranges, &mut quadratic, limits)?;
        let prices = match self.graph.model {
            CostModel::Linear => linear::prices(self.graph, &self.demands())?,
            CostModel::Quadratic => quadratic.prices(),
        };
        Some(Attempt {
            flows: match rough {
                Rough::Feasible(flows) => Some(self.tidy(&flows)?),
                Rough::AtLimit => None,
            },
            lower_bound: self.graph.lower_bound(&prices),
        })
    }

    /// The cheapest flows within `ranges` that meet every cut, to the solvers' precision.
    pub fn solve(&mut self, ranges: &[FlowRange]) -> Option<Vec<f64>> {
        let limits = Limits {
            cutoff: f64::INFINITY,
            work: usize::MAX,
        };
        match self.generate_cuts(ranges, &mut Quadratic::new(self.graph, ranges), limits)? {
            Rough::Feasible(flows) => Some(flows),
            Rough::AtLimit => None,
        }
    }

    fn demands(&self) -> Vec<(Cut, f64)> {
        self.cuts.iter().map(|&cut| (cut, 1.0)).collect()
    }

    fn generate_cuts(
        &mut self,
        ranges: &[FlowRange],
        quadratic: &mut Quadratic,
        limits: Limits,
    ) -> Option<Rough> {
        let shape = &self.graph.shape;
        let mut pruned_at_cost = 0.0;
        for _ in 0..MAX_ROUNDS {
            self.work += self.cuts.len() * ranges.len();
            let (rough, most_cuts) = match self.graph.model {
                CostModel::Linear => (linear::flows(self.graph, &self.demands(), ranges)?, 48),
                CostModel::Quadratic => (quadratic.flows(&self.demands())?, 256),
            };
            let flows: Vec<f64> = rough.iter().map(|flow| flow.clamp(0.0, 1.0)).collect();
            let padded: Vec<f64> = flows.iter().map(|flow| flow * PADDING).collect();
            if !self.meets_known_cuts(&padded) {
                return None;
            }
            let cost = self.graph.cost(&flows);
            if cost >= limits.cutoff {
                return Some(Rough::AtLimit);
            }
            let violated = cuts::violated(shape, &padded, most_cuts);
            if violated.is_empty() {
                return Some(Rough::Feasible(flows));
            }
            if self.work > limits.work {
                return Some(Rough::AtLimit);
            }
            // Dropping idle cuts only after the cost has risen rules out going in circles.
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
