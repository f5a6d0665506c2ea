//! Dual decomposition: each cut has a price, and each node sells what pays at those prices.
//!
//! With constraints `inflow ≥ 1` the Lagrangian is `Σ f(z) + Σ λ·(1 − inflow)`. So a link
//! minimises `f(z) − z·Σ λ` over the cuts it crosses, and `λ ← max(0, λ + step·(1 − inflow))`.
//!
//! With linear costs that minimum jumps between nothing and a whole piece. Here a link also pays
//! for moving away from its last flow, and prices answer to the inflow extrapolated by one
//! iteration. That is Chambolle and Pock's iteration, whose flows converge.

use super::agent::Agent;
use super::market::{Market, Signal};
use super::mesh::Mesh;

pub(super) fn iterate(mesh: &mut Mesh<Agent>, markets: &mut [Market], step: f64) {
    let signal = Signal {
        by_cut: markets.iter().map(|market| market.price).collect(),
        step,
    };
    let inflows = mesh.ask(&signal, sell);
    for (market, inflow) in markets.iter_mut().zip(inflows) {
        market.price = (market.price + step / market.suppliers * (1.0 - inflow)).max(0.0);
    }
}

/// One node's subproblem. Replies with what it sends into each cut, extrapolated.
fn sell(agent: &mut Agent, prices: &Signal) -> Vec<f64> {
    let before = agent.by_cut(|duty| duty.supplied);
    let mut links_in_duty = vec![0.0; agent.duties.len()];
    for &duty in agent.links.iter().flat_map(|link| &link.duties) {
        links_in_duty[duty] += 1.0;
    }
    for index in 0..agent.links.len() {
        let link = &agent.links[index];
        // The least inertia with which the iteration is sure to converge.
        let weight: f64 = link.duties.iter().map(|&duty| links_in_duty[duty]).sum();
        let inertia = prices.step * weight.max(1.0);
        let (base, slope) = agent.model.marginal(link.rate);
        let gain = agent.offer(link, &prices.by_cut) - base;
        let flow = (inertia * link.flow + gain) / (inertia + slope);
        agent.set_flow(index, flow.clamp(0.0, 1.0));
        agent.links[index].note_flow();
    }
    agent.by_cut(|duty| 2.0 * duty.supplied - before[duty.slot])
}
