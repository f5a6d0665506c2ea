//! Shortest paths to the newcomer, found as the nodes would find them: by telling neighbours.

use hiercode_topology::{Network, NodeId};

/// Distances this close, relatively, are a tie: 0.1 + 0.2 is as far as 0.3.
const TIE: f64 = 1e-13;
/// A hop adds at least this share of the distance, so that a link too cheap to show in the
/// sum still points at the newcomer.
const LEAST_HOP: f64 = 1e-11;

#[derive(Clone, Copy)]
pub(super) struct Route {
    pub node: usize,
    pub distance: f64,
    pub next_hop: usize,
}

pub(super) struct Routes {
    /// The nodes that can reach the newcomer, which comes first. Ties keep the file's order.
    pub nearest_first: Vec<Route>,
    pub messages: u64,
}

/// Bellman–Ford in rounds: a node whose distance fell announces it on each of its links.
pub(super) fn flood(network: &Network, newcomer: usize) -> Routes {
    let mut known: Vec<Option<Route>> = vec![None; network.names().len()];
    known[newcomer] = Some(Route {
        node: newcomer,
        distance: 0.0,
        next_hop: newcomer,
    });
    let mut announcements: Vec<Route> = known.iter().flatten().copied().collect();
    let mut messages = 0;
    while !announcements.is_empty() {
        let mut improved = vec![None; known.len()];
        for heard in &announcements {
            for (node, cost) in neighbours(network, heard.node) {
                messages += 1;
                let distance = heard.distance + cost.max(heard.distance * LEAST_HOP);
                if known[node].is_none_or(|route| distance < route.distance * (1.0 - TIE)) {
                    known[node] = Some(Route {
                        node,
                        distance,
                        next_hop: heard.node,
                    });
                    improved[node] = known[node];
                }
            }
        }
        announcements = improved.into_iter().flatten().collect();
    }
    Routes {
        nearest_first: by_distance(known.into_iter().flatten().collect()),
        messages,
    }
}

/// The far end and the cost of each link of a node.
pub(super) fn neighbours(network: &Network, node: usize) -> impl Iterator<Item = (usize, f64)> {
    let links = network.links_of(NodeId::new(node)).into_iter();
    links.map(|(end, link)| (end.index(), link.cost()))
}

fn by_distance(mut routes: Vec<Route>) -> Vec<Route> {
    routes.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    for tied in routes.chunk_by_mut(|a, b| b.distance <= a.distance * (1.0 + TIE)) {
        tied.sort_by_key(|route| route.node);
    }
    routes
}
