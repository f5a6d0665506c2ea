//! Primal decomposition: the piece that each cut needs is split into shares, one for each node
//! that can send into it, and each node meets its shares as cheaply as it can.
//!
//! The multiplier λ of a share t is the slope of the node's least cost in t. So shares move from
//! nodes whose λ is above the cut's mean to those below it, and always add up to a piece.
//!
//! With linear costs λ jumps, and the shares would zigzag. Here a node takes one step of the
//! method of multipliers in each iteration, and shares answer to λ extrapolated by one iteration.
//! That is Douglas–Rachford splitting, whose shares converge.

use super::agent::{Agent, Duty};
use super::market::{Market, Signal};
use super::mesh::Mesh;

const MAX_SWEEPS: usize = 8;
const MAX_NEWTON_STEPS: usize = 8;
/// A change of flow too small to go on for.
const SETTLED: f64 = 1e-5;

pub(super) fn iterate(mesh: &mut Mesh<Agent>, markets: &mut [Market], step: f64) {
    let signal = Signal {
        by_cut: markets.iter().map(|market| market.top_up).collect(),
        step,
    };
    let (bids, prices) = mesh.ask(&signal, meet_shares);
    for ((market, bids), prices) in markets.iter_mut().zip(bids).zip(prices) {
        market.top_up = (1.0 - bids) / market.suppliers;
        market.price = prices / market.suppliers;
    }
}

/// One node's subproblem. Replies with its bids for the next shares, and its multipliers.
fn meet_shares(agent: &mut Agent, top_ups: &Signal) -> (Vec<f64>, Vec<f64>) {
    let step = top_ups.step;
    for duty in &mut agent.duties {
        duty.bid += top_ups.by_cut[duty.slot];
    }
    for _ in 0..MAX_SWEEPS {
        let moves = (0..agent.links.len()).map(|link| settle_link(agent, link, step));
        if moves.fold(0.0, f64::max) < SETTLED {
            break;
        }
    }
    agent.links.iter_mut().for_each(|link| link.note_flow());
    for duty in &mut agent.duties {
        let price = next_price(duty, step);
        duty.bid -= step * (2.0 * price - duty.price);
        duty.price = price;
    }
    (agent.by_cut(|d| d.bid), agent.by_cut(|d| d.price))
}

/// The multiplier rises while the node supplies less than its share.
fn next_price(duty: &Duty, step: f64) -> f64 {
    (duty.price + (duty.bid - duty.supplied) / step).max(0.0)
}

/// Newton's method for the flow at which a link's marginal cost equals the multipliers of the
/// shares it serves. Returns how far the flow moved.
fn settle_link(agent: &mut Agent, index: usize, step: f64) -> f64 {
    let start = agent.links[index].flow;
    for attempt in 0..MAX_NEWTON_STEPS {
        let link = &agent.links[index];
        let (base, mut slope) = agent.model.marginal(link.rate);
        let mut excess = base + slope * link.flow;
        for &duty in &link.duties {
            let price = next_price(&agent.duties[duty], step);
            excess -= price;
            slope += f64::from(price > 0.0) / step;
        }
        // The excess is concave, so after the first step only rounding error asks for less flow.
        if attempt > 0 && excess >= 0.0 {
            break;
        }
        // With no slope, no share needs the link, and the division sends its flow to nothing.
        let flow = (link.flow - excess / slope).max(0.0);
        let is_settled = (flow - link.flow).abs() < SETTLED;
        agent.set_flow(index, flow);
        if is_settled {
            break;
        }
    }
    (agent.links[index].flow - start).abs()
}
