//! Chooses how many packets a piece is cut into.
//!
//! A flow of two thirds of a piece needs a multiple of three. Finer packets serve more plans, but
//! coding slows in proportion, and the rank check with the cube.

use hiercode_topology::Network;

use super::{FIELD_SIZE, MAX_FILE_PACKETS, MAX_PIECE_PACKETS, Progress, Stage, rank};
use crate::nodes::choose;
use crate::plan::{Optimum, everyone};
use crate::{CostModel, Error, Result};

/// The products that a repair's rank checks may take, by what the packets are good for. A
/// billion is about a second.
const WORK_TO_COME_CLOSE: f64 = 1.5e9;
const WORK_TO_BE_EXACT: f64 = 6e9;
const WORK_ON_REQUEST: f64 = 1e11;

pub(super) struct Cutting {
    pub packets: usize,
    /// The most by which any node's repair exceeds its optimum, as a share of it.
    pub excess: f64,
    pub coding_depth: usize,
    /// The nodes that fewer than K others can reach.
    pub unrepairable: Vec<String>,
}

/// Plans every node's repair, and takes the fewest packets that serve them all best.
pub(super) fn choose_for(
    network: &Network,
    any: usize,
    model: CostModel,
    wanted: Option<usize>,
    progress: &mut impl FnMut(Progress),
) -> Result<Cutting> {
    let nodes = network.names().len();
    let most = max_packets(nodes, any, WORK_ON_REQUEST);
    if let Some(packets) = wanted.filter(|packets| !(1..=most).contains(packets)) {
        return Err(Error::Invalid(format!(
            "with {nodes} nodes and K = {any} a piece can have 1 to {most} packets, not {packets}"
        )));
    }
    let (mut optima, mut unrepairable) = (Vec::new(), Vec::new());
    for failed in 0..nodes {
        progress(Progress::new(Stage::Planning, failed as u64, nodes as u64));
        let survivors = everyone(network).without(failed);
        match Optimum::new(network, failed, survivors, any, model) {
            Ok(optimum) => optima.push(optimum),
            Err(Error::Unreachable { node, .. }) => unrepairable.push(node),
            Err(other) => return Err(other),
        }
    }
    let excesses = |packets: usize| {
        (optima.iter()).map(move |optimum| optimum.excess(&optimum.rounded_up(packets)))
    };
    let by_total = |&a: &usize, &b: &usize| f64::total_cmp(&excesses(a).sum(), &excesses(b).sum());
    let up_to = |work| 1..=max_packets(nodes, any, work);
    let packets = wanted
        .or_else(|| up_to(WORK_TO_BE_EXACT).find(|&packets| excesses(packets).all(|e| e == 0.0)))
        .or_else(|| up_to(WORK_TO_COME_CLOSE).min_by(by_total))
        .unwrap_or(1);
    let depths = optima.iter().map(|o| o.rounded_up(packets).coding_depth());
    Ok(Cutting {
        packets,
        excess: excesses(packets).fold(0.0, f64::max),
        coding_depth: depths.fold(1, usize::max),
        unrepairable,
    })
}

fn max_packets(nodes: usize, any: usize, work: f64) -> usize {
    // Where sets are many, draws often fail, but each failure ends its check early.
    let checks = (choose(nodes - 1, any - 1) as f64 / FIELD_SIZE as f64).exp();
    let affordable = (work / checks / rank::work(nodes, any)).cbrt() as usize;
    affordable.clamp(1, MAX_PIECE_PACKETS.min(MAX_FILE_PACKETS / any))
}
