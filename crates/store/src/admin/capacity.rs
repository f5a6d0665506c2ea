//! How much more the drives take, and whether the data fits another topology. Both are estimates.

use std::collections::BTreeMap;

use hiercode_catalog::Totals;
use hiercode_topology::NodeId;

use crate::coding::Coding;
use crate::geometry::depth;
use crate::health::Health;
use crate::upkeep::FRAMING;

/// What a node's drives take if they are filled with lean stripes.
fn lean_bytes(coding: &Coding, node: NodeId, rooms: &[u64]) -> f64 {
    let width = coding.lean_width(node);
    depth(rooms, width) as f64 * width as f64
}

/// How much more data the store takes, if that goes where there is room: first in full stripes, and
/// then in lean ones among the nodes that still have some.
pub fn usable_bytes(coding: &Coding, health: &Health) -> u64 {
    let nodes = Vec::from_iter(coding.topology().ids());
    let rooms = |node| health.rooms(coding.name(node));
    // Writes go on without the chunks of drives that are out, as far as those heal locally.
    let full_width = |node| {
        let own = coding.node(node);
        let least = own.chunks() - coding.local_repairs(node).min(own.parity() - 1);
        rooms(node).len().clamp(least, own.chunks())
    };
    let full_depths = nodes
        .iter()
        .map(|&node| depth(&rooms(node), full_width(node)));
    let full_depth = full_depths.min().unwrap_or(0) as f64;
    let in_full_stripes = full_depth * coding.data_chunks_of(&nodes) as f64;

    let left_at = |&node: &NodeId| {
        (lean_bytes(coding, node, &rooms(node)) - full_depth * full_width(node) as f64).max(0.0)
    };
    let mut left = Vec::from_iter(nodes.iter().map(left_at));
    // The node with most room holds for the others, and takes about as much as they do.
    let holder = (0..left.len()).max_by(|&a, &b| left[a].total_cmp(&left[b]));
    let at_holder = holder.map_or(0.0, |holder| std::mem::take(&mut left[holder]));
    let at_homes: f64 = left.iter().sum();
    let ratio = coding.shapes().expected_ratio(&left);
    let in_lean_stripes = ratio.map_or(0.0, |ratio| (at_homes + at_holder.min(at_homes)) / ratio);
    ((in_full_stripes + in_lean_stripes) / FRAMING) as u64
}

/// Why the live data would not fit under `coding`, given the capacities of each node's drives.
pub fn shortage(
    coding: &Coding,
    totals: &Totals,
    capacities: &BTreeMap<NodeId, Vec<u64>>,
) -> Option<Shortage> {
    let topology = coding.topology();
    let live_at = |name: &str| {
        totals
            .homes
            .get(name)
            .map_or(0.0, |used| used.live_bytes as f64)
    };
    let homeless = totals
        .homes
        .keys()
        .filter(|name| topology.find(name).is_err());
    let part_of_homeless =
        homeless.map(|name| live_at(name)).sum::<f64>() / topology.nodes().len() as f64;
    let amounts = Vec::from_iter(
        topology
            .nodes()
            .iter()
            .map(|node| (live_at(node.name()) + part_of_homeless) * FRAMING),
    );
    let data_depth = |node: NodeId| amounts[node.index()] / coding.node(node).data() as f64;
    let full_depth = topology.ids().map(data_depth).fold(f64::INFINITY, f64::min);

    let of_node = |(&node, capacities): (&NodeId, &Vec<u64>)| {
        let chunks = coding.node(node).chunks();
        let in_full_stripes = full_depth * chunks as f64;
        let in_all =
            in_full_stripes + (data_depth(node) - full_depth) * coding.lean_width(node) as f64;
        let name = || Some(coding.name(node));
        Shortage::of(name(), in_all, lean_bytes(coding, node, capacities)).or_else(|| {
            Shortage::of(
                name(),
                in_full_stripes,
                depth(capacities, chunks) as f64 * chunks as f64,
            )
        })
    };
    let needed = amounts.iter().sum::<f64>() * coding.shapes().expected_ratio(&amounts)?;
    let available = capacities
        .iter()
        .map(|(&node, capacities)| lean_bytes(coding, node, capacities));
    (capacities.iter().find_map(of_node)).or_else(|| Shortage::of(None, needed, available.sum()))
}

/// Where the data would not fit.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Shortage {
    /// The first node that lacks space, unless it is the store as a whole.
    pub node: Option<String>,
    /// About how much space it would need.
    pub needed_bytes: u64,
    /// About how much its drives would have, less their reserves.
    pub available_bytes: u64,
}

impl Shortage {
    fn of(node: Option<&str>, needed: f64, available: f64) -> Option<Self> {
        (needed > available).then(|| Self {
            node: node.map(str::to_owned),
            needed_bytes: needed as u64,
            available_bytes: available as u64,
        })
    }
}
