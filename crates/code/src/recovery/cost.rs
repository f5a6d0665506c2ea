//! The choice among the recoveries of one level.
//!
//! The least link cost is a minimum-rank problem, so the choice is greedy: a balance costs one row
//! from each node that takes part in it, and the cheapest balances are used first.

use super::system::{Balance, Split, System};

pub(super) fn cheapest(system: &System) -> Split {
    if system.balances.is_empty() {
        return system.split(&[]);
    }
    let network = system.code.topology().network();
    let costs = network.costs_from(system.request.at);
    let view_costs = system.views.iter().map(|view| costs[view.node.index()]);
    let view_costs: Vec<f64> = view_costs
        .map(|cost| cost.unwrap_or(f64::INFINITY))
        .collect();
    let split = |tiers| system.split(&order(system, &view_costs, tiers));

    // A balance with another damaged node in it may need more balances to make up for that node.
    let involves_damage = |balance: &&Balance| {
        let mut others = balance.terms.iter().filter(|term| term.view != 0);
        others.any(|term| system.views[term.view].is_open())
    };
    let (indirect, direct): (Vec<_>, Vec<_>) = system.balances.iter().partition(involves_damage);
    let mixed = !direct.is_empty() && !indirect.is_empty();
    let direct_first = split(vec![direct, indirect]);
    if !mixed {
        return direct_first;
    }
    let cheap_first = split(vec![system.balances.iter().collect()]);
    let link_cost = |split: &Split| -> f64 {
        let others = split.iter().zip(&view_costs).skip(1);
        let costs =
            others.filter_map(|(symbols, cost)| Some(symbols.as_ref()?.rank() as f64 * cost));
        costs.sum()
    };
    if link_cost(&cheap_first) < link_cost(&direct_first) {
        cheap_first
    } else {
        direct_first
    }
}

/// The balances of each tier in turn, always taking next the one that adds the least cost.
fn order<'s, 'a>(
    system: &System,
    view_costs: &[f64],
    tiers: Vec<Vec<&'s Balance<'a>>>,
) -> Vec<&'s Balance<'a>> {
    // No node sends more rows than chunks are missing; past that, its help is free.
    let mut rows_to_pay = vec![system.wanted.rank(); view_costs.len()];
    let mut ordered = Vec::with_capacity(system.balances.len());
    for mut tier in tiers {
        loop {
            let added_cost = |balance: &&Balance| -> f64 {
                let paying = balance
                    .terms
                    .iter()
                    .filter(|term| rows_to_pay[term.view] > 0);
                paying.map(|term| view_costs[term.view]).sum()
            };
            let costs = tier.iter().map(added_cost).enumerate();
            let Some((next, _)) = costs.min_by(|a, b| a.1.total_cmp(&b.1)) else {
                break;
            };
            let balance = tier.remove(next);
            for term in &balance.terms {
                rows_to_pay[term.view] = rows_to_pay[term.view].saturating_sub(1);
            }
            ordered.push(balance);
        }
    }
    ordered
}
