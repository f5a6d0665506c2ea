//! Recovery by rank.
//!
//! Every chunk of a node is a combination of its *symbols*: its data chunks and its held rows. So a
//! node's surviving chunks fix its symbols up to a few *freedoms*, and up to none if it has lost at
//! most d_0 (`view`). Nodes are tied to each other by *balances*: a held row plus the shares that it
//! sums is zero. A wanted chunk can be recovered if adding some balances to it cancels every freedom
//! (`system`). What is then left at each node is a combination of its surviving chunks (`plan`).

mod cache;
mod cost;
mod plan;
mod request;
mod system;
mod view;

use std::sync::Arc;

use hiercode_topology::NodeId;

pub(crate) use self::cache::Cache;
pub use self::plan::{Part, Recovery};
pub use self::request::Request;
use self::system::System;
use crate::{Code, Level};

impl Code {
    /// How to compute the wanted chunks at the lowest level at which that can be done, or `None` if
    /// they are lost. Recent answers are kept, up to a bound.
    ///
    /// The recovery gets all it can from the chunks of `request.at`, and takes the rest from where
    /// the links are cheapest.
    ///
    /// # Panics
    /// If a wanted chunk is not one of `request.at`.
    pub fn recover(&self, request: &Request) -> Option<Arc<Recovery>> {
        self.recoveries.get_or_plan(request, || {
            let (level, system) = self.lowest_system(request)?;
            Some(Recovery::new(level, &system, cost::cheapest(&system)))
        })
    }

    /// The level that [`recover`](Self::recover) would give, without planning or keeping anything.
    ///
    /// # Panics
    /// If a wanted chunk is not one of `request.at`.
    pub fn level(&self, request: &Request) -> Option<Level> {
        self.lowest_system(request).map(|(level, _)| level)
    }

    /// Whether all data can be recovered, at any level, when these nodes are wholly lost and the
    /// others are whole.
    pub fn survives(&self, lost: &[NodeId]) -> bool {
        let topology = self.topology();
        let has_enough_shares = |&node: &NodeId| {
            let shares = topology.shares(node).iter();
            let kept = shares.filter(|share| share.holders().iter().any(|id| !lost.contains(id)));
            kept.map(|share| share.width()).sum::<usize>() >= topology.node(node).data()
        };
        if !lost.iter().all(has_enough_shares) {
            return false;
        }
        let mut request = Request::default().erasing(lost.iter().flat_map(|&id| self.chunks(id)));
        lost.iter().all(|&node| {
            request.at = node;
            request.wanted = self.data_chunks(node).collect();
            System::solvable(self, &request, None).is_some()
        })
    }

    fn lowest_system<'a>(&'a self, request: &'a Request) -> Option<(Level, System<'a>)> {
        let topology = self.topology();
        let mut nodes_tried = 0;
        for level in 0..=topology.depth(request.at) {
            let reach = topology.reach(request.at, level);
            // Reaches are nested, so one of the same size has been tried.
            if reach.len() > nodes_tried {
                nodes_tried = reach.len();
                if let Some(system) = System::solvable(self, request, Some(reach)) {
                    return Some((Level::Cooperation(level as u8), system));
                }
            }
        }
        if nodes_tried == topology.nodes().len() {
            return None;
        }
        Some((Level::Global, System::solvable(self, request, None)?))
    }
}
