//! Plans in whole packets, by branch and bound with a bound on the effort.

use super::graph::FlowRange;
use super::relaxation::Relaxation;
use super::trees;

const MAX_BRANCHES: usize = 2_000;
/// A flow this close to a whole number of packets is one.
const WHOLE: f64 = 1e-5;
/// A plan must be cheaper by this factor to count as cheaper.
const CHEAPER: f64 = 1.0 - 1e-7;

/// The flow, raised to a whole number of packets.
pub(super) fn round_up(flow: f64, packets: f64) -> f64 {
    (flow * packets - WHOLE).ceil().max(0.0) / packets
}

/// The cheapest plan found for pieces of `packets` packets, and whether the search was complete.
pub(super) fn solve(
    relaxation: &mut Relaxation,
    fractional: &[f64],
    packets: f64,
    work_limit: usize,
) -> (Vec<f64>, bool) {
    let guess = trees::first_guess(&relaxation.graph.shape);
    let mut search = Search {
        best: guess.expect("there is a fractional plan"),
        work_limit,
        branches_left: MAX_BRANCHES,
        is_complete: true,
        relaxation,
        packets,
    };
    let ranges = search.relaxation.full_ranges();
    search.try_rounding(fractional);
    search.shave_best();
    search.branch(&ranges, fractional);
    if !search.is_complete {
        search.shave_best();
    }
    (search.best, search.is_complete)
}

struct Search<'a, 'g> {
    relaxation: &'a mut Relaxation<'g>,
    packets: f64,
    best: Vec<f64>,
    work_limit: usize,
    branches_left: usize,
    is_complete: bool,
}

impl Search<'_, '_> {
    /// Splits `ranges` at the arc whose flow, in their fractional optimum, is least whole.
    fn branch(&mut self, ranges: &[FlowRange], flows: &[f64]) {
        if !self.beats_best(flows) {
            return;
        }
        self.try_rounding(flows);
        let error = |arc: &usize| {
            let packets = flows[*arc] * self.packets;
            (packets - packets.round()).abs()
        };
        let fractional = (0..flows.len()).filter(|arc| error(arc) > WHOLE);
        let Some(arc) = fractional.max_by(|a, b| error(a).total_cmp(&error(b))) else {
            return;
        };
        let floor = (flows[arc] * self.packets).floor();
        let above = FlowRange {
            least: (floor + 1.0) / self.packets,
            ..ranges[arc]
        };
        let below = FlowRange {
            most: floor / self.packets,
            ..ranges[arc]
        };
        for half in [above, below] {
            let mut narrowed = ranges.to_vec();
            narrowed[arc] = half;
            self.explore(&narrowed);
        }
    }

    fn explore(&mut self, ranges: &[FlowRange]) {
        if self.branches_left == 0 || self.relaxation.work > self.work_limit {
            self.is_complete = false;
            return;
        }
        self.branches_left -= 1;
        let widest: Vec<f64> = ranges.iter().map(|range| range.most).collect();
        if self.relaxation.is_feasible(&widest) {
            match self.relaxation.solve(ranges) {
                Some(flows) => self.branch(ranges, &flows),
                None => self.is_complete = false,
            }
        }
    }

    fn beats_best(&self, flows: &[f64]) -> bool {
        let graph = self.relaxation.graph;
        graph.cost(flows) < graph.cost(&self.best) * CHEAPER
    }

    fn try_rounding(&mut self, flows: &[f64]) {
        let round = |&flow: &f64| round_up(flow, self.packets);
        let rounded: Vec<f64> = flows.iter().map(round).collect();
        let graph = self.relaxation.graph;
        // On a tie this wins over the first guess, so that a whole optimum is kept as it is.
        let is_as_cheap = graph.cost(&rounded) * CHEAPER <= graph.cost(&self.best);
        if is_as_cheap && self.relaxation.is_feasible(&rounded) {
            self.best = rounded;
        }
    }

    /// Takes a packet off each arc that can spare one, the dearest first.
    fn shave_best(&mut self) {
        let rates = &self.relaxation.graph.rates;
        let mut used: Vec<usize> = (0..rates.len()).filter(|&a| self.best[a] > 0.0).collect();
        used.sort_by(|&a, &b| rates[b].total_cmp(&rates[a]));
        for arc in used {
            let before = self.best[arc];
            self.best[arc] = ((before * self.packets).round() - 1.0) / self.packets;
            if !self.relaxation.is_feasible(&self.best) {
                self.best[arc] = before;
            }
        }
    }
}
