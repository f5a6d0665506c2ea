//! The matrices of every node.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use hiercode_gf::{Matrix, Transform};
use hiercode_topology::{Held, NodeId, Topology};

use crate::recovery::Cache;
use crate::stripe::Layout;
use crate::{Cauchy, ChunkId};

/// The code that a topology defines. A node's matrices are worked out when first needed.
///
/// Methods panic if they are given a node that the topology does not have.
pub struct Code {
    topology: Arc<Topology>,
    pub(crate) layout: Arc<Layout>,
    /// For each node, the sum of `shared` over the nodes before it.
    shared_before: Vec<usize>,
    nodes: Vec<OnceLock<Box<NodeCode>>>,
    pub(crate) recoveries: Cache,
}

/// One node's matrices. Its *symbols* are the rows of its Cauchy matrix: data chunks, then held rows.
pub(crate) struct NodeCode {
    cauchy: Cauchy,
    /// Parity chunks × symbols.
    pub parity: Matrix,
    pub shares: Vec<Share>,
    own_parity: OnceLock<Transform>,
    pub encoder: OnceLock<crate::encode::NodeEncoder>,
}

/// A cross-parity of a node's data, which the holders mix into their own parity.
#[derive(Debug)]
pub struct Share {
    route: hiercode_topology::Share,
    matrix: Matrix,
    transform: OnceLock<Transform>,
}

impl Share {
    /// 1 for a neighbour's share, more for a cycle's.
    pub fn level(&self) -> usize {
        self.route.level()
    }

    /// Who gets it: one neighbour at level 1, two holders of a cycle above.
    pub fn holders(&self) -> &[NodeId] {
        self.route.holders()
    }

    /// Its width in chunks, at least 1.
    pub fn width(&self) -> usize {
        self.route.width()
    }

    /// Width × data: makes the share of the sender's data chunks.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// [`matrix`](Self::matrix), prepared for the kernels.
    pub fn transform(&self) -> &Transform {
        self.transform.get_or_init(|| Transform::new(&self.matrix))
    }
}

impl Code {
    /// The code of `topology`.
    pub fn new(topology: Arc<Topology>) -> Self {
        let shared = topology.nodes().iter().map(|node| node.shared());
        Self {
            layout: Arc::new(Layout::new(&topology)),
            shared_before: running_totals(shared),
            nodes: topology.ids().map(|_| OnceLock::new()).collect(),
            recoveries: Cache::default(),
            topology,
        }
    }

    /// The topology that defines this code.
    pub fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    /// All chunks of a node.
    pub fn chunks(&self, node: NodeId) -> impl ExactSizeIterator<Item = ChunkId> + Clone + use<> {
        let count = self.topology.node(node).chunks();
        (0..count).map(move |index| ChunkId::new(node, index as u8))
    }

    /// The data chunks of a node.
    pub fn data_chunks(
        &self,
        node: NodeId,
    ) -> impl ExactSizeIterator<Item = ChunkId> + Clone + use<> {
        self.chunks(node).take(self.topology.node(node).data())
    }

    /// The points and the partition of a node's Cauchy matrix.
    pub fn cauchy(&self, node: NodeId) -> &Cauchy {
        &self.node(node).cauchy
    }

    /// Parity × data: what the data chunks of `home` add to its own parity chunks.
    pub fn own_parity(&self, home: NodeId) -> &Transform {
        let data = 0..self.topology.node(home).data();
        let prepare = || Transform::new(&self.parity_of_symbols(home, data));
        self.node(home).own_parity.get_or_init(prepare)
    }

    /// The shares that `home` sends, in the order of [`Topology::shares`].
    pub fn shares(&self, home: NodeId) -> &[Share] {
        &self.node(home).shares
    }

    /// Parity × width: what a share adds to the parity chunks of a holder.
    ///
    /// # Panics
    /// If `holder` holds no share that wide at `level`.
    pub fn absorb(&self, holder: NodeId, level: usize, width: usize) -> Matrix {
        let held = self.held_symbols(holder, level);
        assert!(width <= held.len(), "no share of width {width} is held");
        self.parity_of_symbols(holder, held.start..held.start + width)
    }

    fn parity_of_symbols(&self, node: NodeId, symbols: Range<usize>) -> Matrix {
        let parity = &self.node(node).parity;
        parity.select_columns(&symbols.collect::<Vec<_>>())
    }

    /// Where the held rows of a level are among a node's symbols.
    pub(crate) fn held_symbols(&self, holder: NodeId, level: usize) -> Range<usize> {
        let rows_below = |level| -> usize {
            let held = self.topology.held(holder).iter();
            held.filter(|held| held.level() < level)
                .map(Held::rows)
                .sum()
        };
        let data = self.topology.node(holder).data();
        data + rows_below(level)..data + rows_below(level + 1)
    }

    /// The one share that `sender` sends to `holder`.
    pub(crate) fn share_between(&self, sender: NodeId, holder: NodeId) -> &Share {
        let mut shares = self.shares(sender).iter();
        let share = shares.find(|share| share.holders().contains(&holder));
        share.expect("a holder's senders send to it")
    }

    pub(crate) fn node(&self, id: NodeId) -> &NodeCode {
        self.nodes[id.index()].get_or_init(|| Box::new(self.work_out(id)))
    }

    fn work_out(&self, id: NodeId) -> NodeCode {
        // Points are taken modulo 256.
        let first_point = self.layout.data(id).start as u8;
        let neighbour_point = |holder: NodeId| 255 - self.shared_before[holder.index()] as u8;
        let cauchy = Cauchy::new(&self.topology, id, first_point, neighbour_point);
        let routes = self.topology.shares(id).iter().cloned();
        let shares = routes
            .zip(cauchy.share_matrices())
            .map(|(route, matrix)| Share {
                route,
                matrix,
                transform: OnceLock::new(),
            });
        NodeCode {
            parity: cauchy.parity_matrix(),
            shares: shares.collect(),
            own_parity: OnceLock::new(),
            encoder: OnceLock::new(),
            cauchy,
        }
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut code = f.debug_struct("Code");
        code.field("nodes", &self.topology.network().names());
        code.finish_non_exhaustive()
    }
}

/// The sum before each count, and then the sum of all.
pub(crate) fn running_totals(counts: impl Iterator<Item = usize>) -> Vec<usize> {
    let totals = counts.scan(0, |total, count| {
        *total += count;
        Some(*total)
    });
    [0].into_iter().chain(totals).collect()
}
