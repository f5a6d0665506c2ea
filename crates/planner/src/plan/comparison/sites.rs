//! The data, drives and links that every scheme is given, and what a scheme must tell of itself.

use std::cell::OnceCell;
use std::iter::Sum;

use hiercode_topology::{MAX_POINTS, NodeId, Topology};

/// Amounts are in chunks of one full stripe of the topology.
pub(super) struct Sites<'a> {
    pub topology: &'a Topology,
    pub local_drives: usize,
    costs: Vec<OnceCell<Vec<Option<f64>>>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub bytes: f64,
    /// Each byte times the cost of its cheapest path.
    pub cost: f64,
}

/// How some nodes protect their data.
pub(super) trait Protection {
    /// The nodes, in order.
    fn members(&self) -> &[NodeId];
    /// What they store in all.
    fn raw(&self) -> f64;
    fn survives_nodes(&self) -> usize;
    /// To write all the data of `home`.
    fn write(&self, home: NodeId) -> Traffic;
    /// To read it there.
    fn read(&self, _home: NodeId) -> Traffic {
        Traffic::default()
    }
    /// To restore one chunk with the help of other nodes.
    fn fetch_chunk(&self, node: NodeId) -> Option<Traffic>;
    /// To restore all that a node kept.
    fn rebuild(&self, node: NodeId) -> Option<Traffic>;
}

impl<'a> Sites<'a> {
    pub fn new(topology: &'a Topology, local_drives: usize) -> Self {
        Self {
            topology,
            local_drives,
            costs: vec![OnceCell::new(); topology.nodes().len()],
        }
    }

    pub fn data(&self, id: NodeId) -> f64 {
        self.topology.node(id).data() as f64
    }

    pub fn total_data(&self, ids: &[NodeId]) -> f64 {
        ids.iter().map(|&id| self.data(id)).sum()
    }

    /// What a node's drives hold beside a local code's parity.
    pub fn room(&self, id: NodeId) -> f64 {
        (self.topology.node(id).drive_count() - self.local_drives) as f64
    }

    /// The storage ratio of a local code over all of a node's drives.
    pub fn local_ratio(&self, id: NodeId) -> f64 {
        let width = self.topology.node(id).drive_count().min(MAX_POINTS);
        width as f64 / (width - self.local_drives) as f64
    }

    /// The nodes by rising [`local_ratio`](Self::local_ratio).
    pub fn leanest_first(&self, ids: &[NodeId]) -> Vec<NodeId> {
        let mut ids = ids.to_vec();
        ids.sort_by(|&a, &b| self.local_ratio(a).total_cmp(&self.local_ratio(b)));
        ids
    }

    /// The cost of the cheapest path. All paths from `from` are worked out once.
    pub fn cost(&self, from: NodeId, to: NodeId) -> f64 {
        let costs =
            self.costs[from.index()].get_or_init(|| self.topology.network().costs_from(from));
        costs[to.index()].unwrap_or(f64::INFINITY)
    }

    pub fn traffic(&self, from: NodeId, to: NodeId, bytes: f64) -> Traffic {
        let cost = bytes * self.cost(from, to);
        Traffic { bytes, cost }
    }

    /// Moves `amount` between `at` and the nearest of the other nodes, each of which has a limit.
    pub fn with_nearest(
        &self,
        at: NodeId,
        limits: impl Iterator<Item = (NodeId, f64)>,
        mut amount: f64,
    ) -> Traffic {
        let mut others: Vec<_> = limits.filter(|&(other, _)| other != at).collect();
        others.sort_by(|a, b| self.cost(at, a.0).total_cmp(&self.cost(at, b.0)));
        let parts = others.into_iter().map(|(other, limit)| {
            let part = limit.min(amount);
            amount -= part;
            self.traffic(at, other, part)
        });
        parts.sum()
    }

    /// The sets of nodes that links join, each in order.
    pub fn pieces(&self) -> Vec<Vec<NodeId>> {
        let mut is_placed = vec![false; self.costs.len()];
        let mut pieces = Vec::new();
        for first in self.topology.ids() {
            let (mut piece, mut open) = (Vec::new(), vec![first]);
            while let Some(id) = open.pop() {
                if !std::mem::replace(&mut is_placed[id.index()], true) {
                    piece.push(id);
                    open.extend(
                        self.topology
                            .network()
                            .links_of(id)
                            .iter()
                            .map(|link| link.0),
                    );
                }
            }
            piece.sort_unstable();
            pieces.extend((!piece.is_empty()).then_some(piece));
        }
        pieces
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |all, part| Self {
            bytes: all.bytes + part.bytes,
            cost: all.cost + part.cost,
        })
    }
}
