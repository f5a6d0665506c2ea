//! The linear program over a given list of cuts, and its dual. Callers check what comes back.

use microlp::{ComparisonOp, LinearExpr, OptimizationDirection, Problem, Solution};

use super::graph::{Cut, FlowRange, Graph};

/// The cheapest flows within `ranges` that bring into each cut what it demands. The answer is a vertex,
/// whose flows are simple fractions.
pub(super) fn flows(
    graph: &Graph,
    demands: &[(Cut, f64)],
    ranges: &[FlowRange],
) -> Option<Vec<f64>> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let flows: Vec<_> = (ranges.iter().enumerate())
        .map(|(arc, range)| problem.add_var(graph.rates[arc], (range.least, range.most)))
        .collect();
    for &(cut, demand) in demands {
        let crossing = graph.shape.crossing(cut);
        let inflow: LinearExpr = crossing.map(|arc| (flows[arc], 1.0)).collect();
        problem.add_constraint(inflow, ComparisonOp::Ge, demand);
    }
    let solution = solve(&problem)?;
    Some(flows.iter().map(|&flow| solution.var_value(flow)).collect())
}

/// The highest prices of the cuts at which no arc earns more than it costs.
pub(super) fn prices(graph: &Graph, demands: &[(Cut, f64)]) -> Option<Vec<(Cut, f64)>> {
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let prices: Vec<_> = (demands.iter())
        .map(|&(cut, demand)| (cut, problem.add_var(demand, (0.0, f64::INFINITY))))
        .collect();
    for arc in 0..graph.rates.len() {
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
