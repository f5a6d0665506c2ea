//! The hierarchical code on a part of a topology.

use serde::{Deserialize, Serialize};

use crate::{MAX_POINTS, Node, NodeId, Share, Sizes, Topology};

/// Sizes for a stripe with few homes. Its holders have no data, and its homes hold nothing.
///
/// Every node keeps as much parity for itself as it repairs alone in the topology (d_0), and a home
/// at least one chunk. Stripes are stored with their shapes, so what a shape means never changes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// The most data chunks at a home, at least 1.
    pub max_data: u8,
    /// In node order: who takes the shares of its neighbours, and how wide those are.
    pub holders: Vec<(NodeId, u8)>,
}

impl Shape {
    /// The [`max_data`](Self::max_data) that leaves every home its own `data`.
    pub const WIDE: u8 = u8::MAX;

    /// The width of the shares that a node takes, if it is a holder.
    pub fn width_at(&self, node: NodeId) -> Option<usize> {
        let holder = self.holders.iter().find(|&&(holder, _)| holder == node);
        holder.map(|&(_, width)| width.into())
    }

    /// What a node of `topology` keeps, if it takes part. A holder's data chunks are all zeros.
    pub fn sizes(&self, topology: &Topology, node: NodeId) -> Sizes {
        let shared = self.width_at(node).unwrap_or(0);
        Sizes {
            data: topology.node(node).data().min(self.max_data.into()),
            parity: (shared + topology.repairs_alone(node)).max(1),
            shared,
        }
    }
}

impl Topology {
    /// The same nodes and links with the sizes of `shape`, and no cycles. Gives `None` if the shape
    /// names other nodes, or does not fit the field.
    pub fn shaped(&self, shape: &Shape) -> Option<Self> {
        let resized = |id| Node {
            sizes: shape.sizes(self, id),
            ..self.node(id).clone()
        };
        let nodes = self.ids().map(resized).collect();
        let shaped = Self::assemble(self.network().clone(), nodes, Vec::new());
        let fits = |id| {
            let sent: usize = shaped.shares(id).iter().map(Share::width).sum();
            shaped.node(id).chunks() + shaped.node(id).shared() + sent <= MAX_POINTS
        };
        let is_known = |&(holder, _): &(NodeId, u8)| holder.index() < self.nodes().len();
        let is_sound =
            shape.max_data > 0 && shape.holders.iter().all(is_known) && self.ids().all(fits);
        is_sound.then(|| shaped.with_seed(self.seed()))
    }
}
