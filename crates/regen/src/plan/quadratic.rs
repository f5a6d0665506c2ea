//! The quadratic program over a growing list of cuts. Callers check what comes back.
//!
//! With y = √rate · flow the cost is the squared length of y, so the optimum is a projection.

use super::graph::{Cut, FlowRange, Graph};
use super::projection::Projection;

/// Cheaper arcs are taken to cost this much, which keeps the normals within the floats' reach.
const LEAST_RATE: f64 = 1e-8;
const MET: f64 = 1e-9;
const MAX_STEPS: usize = 20_000;

#[derive(Clone, Copy)]
enum Inequality {
    Cut(Cut, f64),
    AtLeast(usize),
    AtMost(usize),
}

pub(super) struct Quadratic<'a> {
    graph: &'a Graph,
    ranges: &'a [FlowRange],
    /// For each arc, its flow when its y is 1.
    units: Vec<f64>,
    projection: Projection<Inequality>,
}

impl<'a> Quadratic<'a> {
    pub fn new(graph: &'a Graph, ranges: &'a [FlowRange]) -> Self {
        let unit = |(rate, range): (&f64, &FlowRange)| {
            f64::from(range.is_open()) / rate.max(LEAST_RATE).sqrt()
        };
        Self {
            units: graph.rates.iter().zip(ranges).map(unit).collect(),
            projection: Projection::new(ranges.len()),
            graph,
            ranges,
        }
    }

    /// The cheapest flows that bring into each cut what it demands.
    pub fn flows(&mut self, demands: &[(Cut, f64)]) -> Option<Vec<f64>> {
        let shape = &self.graph.shape;
        let crossings: Vec<Vec<usize>> = demands
            .iter()
            .map(|&(cut, _)| shape.crossing(cut).collect())
            .collect();
        for _ in 0..MAX_STEPS {
            let point = self.projection.point().iter().zip(&self.units);
            let flows: Vec<f64> = point.map(|(y, unit)| y * unit).collect();
            let of_cuts = demands
                .iter()
                .zip(&crossings)
                .map(|(&(cut, demand), arcs)| {
                    let inflow: f64 = arcs.iter().map(|&arc| flows[arc]).sum();
                    (demand - inflow, Inequality::Cut(cut, demand))
                });
            let of_ranges = self.ranges.iter().enumerate().flat_map(|(arc, range)| {
                [
                    (range.least - flows[arc], Inequality::AtLeast(arc)),
                    (flows[arc] - range.most, Inequality::AtMost(arc)),
                ]
            });
            let (shortfall, worst) = of_cuts
                .chain(of_ranges)
                .max_by(|a, b| a.0.total_cmp(&b.0))?;
            if shortfall < MET {
                return Some(flows);
            }
            self.enforce(worst)?;
        }
        None
    }

    /// The multipliers of the cuts at the last optimum.
    pub fn prices(&self) -> Vec<(Cut, f64)> {
        let price = |&(inequality, multiplier): &(Inequality, f64)| match inequality {
            // The projection minimises half the cost.
            Inequality::Cut(cut, _) => Some((cut, 2.0 * multiplier)),
            _ => None,
        };
        let multipliers = self.projection.multipliers();
        multipliers.iter().filter_map(price).collect()
    }

    fn enforce(&mut self, inequality: Inequality) -> Option<()> {
        let (arcs, sign, limit) = match inequality {
            Inequality::Cut(cut, demand) => (self.graph.shape.crossing(cut).collect(), 1.0, demand),
            Inequality::AtLeast(arc) => (vec![arc], 1.0, self.ranges[arc].least),
            Inequality::AtMost(arc) => (vec![arc], -1.0, self.ranges[arc].most),
        };
        let mut normal = vec![0.0; self.units.len()];
        for arc in arcs {
            normal[arc] = sign * self.units[arc];
        }
        self.projection.enforce(inequality, &normal, sign * limit)
    }
}
