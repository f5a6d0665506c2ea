//! The linear program over a given list of cuts, and its dual. Callers check what comes back.

use microlp::{ComparisonOp, LinearExpr, OptimizationDirection, Problem, Solution};

use super::graph::{Cut, FlowRange, Graph};

/// The cheapest flows within `ranges` that bring a piece into each cut. The answer is a vertex,
/// whose flows are simple fractions.
pub(super) fn flows(graph: &Graph, cuts: &[Cut], ranges: &[FlowRange]) -> Option<Vec<f64>> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    // A closed arc's rate may be huge, which would only spoil the conditioning.
    let rate = |arc: usize| graph.rates[arc] * f64::from(ranges[arc].is_open());
    let flows: Vec<_> = (ranges.iter().enumerate())
        .map(|(arc, range)| problem.add_var(rate(arc), (range.least, range.most)))
        .collect();
    for &cut in cuts {
        let crossing = graph.shape.crossing(cut);
        let inflow: LinearExpr = crossing.map(|arc| (flows[arc], 1.0)).collect();
        problem.add_constraint(inflow, ComparisonOp::Ge, 1.0);
    }
    let solution = solve(&problem)?;
    Some(flows.iter().map(|&flow| solution.var_value(flow)).collect())
}

/// The highest prices of the cuts at which no open arc earns more than it costs.
pub(super) fn prices(graph: &Graph, cuts: &[Cut], ranges: &[FlowRange]) -> Option<Vec<(Cut, f64)>> {
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let prices: Vec<_> = (cuts.iter())
        .map(|&cut| (cut, problem.add_var(1.0, (0.0, f64::INFINITY))))
        .collect();
    for arc in (0..ranges.len()).filter(|&arc| ranges[arc].is_open()) {
        let crossed = (prices.iter()).filter(|(cut, _)| cut.is_crossed_by(graph.shape.arcs[arc]));
        let offer: LinearExpr = crossed.map(|&(_, price)| (price, 1.0)).collect();
        problem.add_constraint(offer, ComparisonOp::Le, graph.rates[arc]);
    }
    let solution = solve(&problem)?;
    let value = |(cut, price)| (cut, solution.var_value(price));
    Some(prices.into_iter().map(value).collect())
}

fn solve(problem: &Problem) -> Option<Solution> {
    problem.solve().ok()?.into_solution().ok()
}
