//! A checked topology, and who sends what to whom in it.

use std::path::Path;

use crate::source::Source;
use crate::{Cycle, Draft, Held, Link, Network, Node, NodeId, Share, TopologyError, UnknownNode};

/// Nodes, links and cycles that meet every compatibility rule, and so define a code.
#[derive(Debug, Clone, PartialEq)]
pub struct Topology {
    seed: u32,
    network: Network,
    nodes: Vec<Node>,
    cycles: Vec<Cycle>,
    neighbours: Vec<Vec<NodeId>>,
    shares: Vec<Vec<Share>>,
    held: Vec<Vec<Held>>,
}

impl Topology {
    /// Reads and checks a file in UTF-8 or UTF-16, with any line ends.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, TopologyError> {
        Draft::complete_as_written(Source::load(path.as_ref())?)
    }

    /// As [`load`](Self::load), from memory. Errors call the file `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, TopologyError> {
        Draft::complete_as_written(Source::decode(name, bytes)?)
    }

    /// Works out the shares. The caller checks compatibility.
    pub(crate) fn assemble(network: Network, nodes: Vec<Node>, cycles: Vec<Cycle>) -> Self {
        let mut topology = Self {
            seed: 0,
            neighbours: network.ids().map(|id| network.neighbours(id)).collect(),
            shares: vec![Vec::new(); nodes.len()],
            held: vec![Vec::new(); nodes.len()],
            network,
            nodes,
            cycles,
        };
        topology.add_cycle_shares();
        topology.add_neighbour_shares();
        topology
    }

    fn add_cycle_shares(&mut self) {
        let mut cycles: Vec<&Cycle> = self.cycles.iter().collect();
        cycles.sort_by_key(|cycle| cycle.level);
        for (sender, share) in cycles.into_iter().flat_map(Cycle::shares) {
            for holder in &share.holders {
                let levels = &mut self.held[holder.index()];
                match levels.last_mut().filter(|held| held.level == share.level) {
                    Some(held) => {
                        held.rows = held.rows.max(share.width);
                        held.senders.push(sender);
                    }
                    None => levels.push(Held {
                        level: share.level,
                        rows: share.width,
                        senders: vec![sender],
                    }),
                }
            }
            self.shares[sender.index()].push(share);
        }
        for held in self.held.iter_mut().flatten() {
            held.senders.sort();
        }
    }

    fn add_neighbour_shares(&mut self) {
        for holder in self.ids() {
            let width = self.node(holder).shared();
            if width == 0 {
                continue;
            }
            let senders = self.neighbours(holder).to_vec();
            for sender in &senders {
                self.shares[sender.index()].push(Share {
                    level: 1,
                    holders: vec![holder],
                    width,
                });
            }
            let held = Held {
                level: 1,
                rows: width,
                senders,
            };
            self.held[holder.index()].insert(0, held);
        }
    }

    /// What shuffles the points of the nodes' Cauchy matrices. At 0 they are not shuffled.
    pub fn seed(&self) -> u32 {
        self.seed
    }

    /// The same nodes, links and cycles with another [`seed`](Self::seed), and so another code.
    #[must_use]
    pub fn with_seed(self, seed: u32) -> Self {
        Self { seed, ..self }
    }

    /// The nodes, in the file's order.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Every node's id, in the file's order.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        self.network.ids()
    }

    /// The node with this id.
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    /// The node with this name.
    pub fn find(&self, name: &str) -> Result<NodeId, UnknownNode> {
        self.network.find(name)
    }

    /// The names, links and costs alone.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The links, in the file's order.
    pub fn links(&self) -> &[Link] {
        self.network.links()
    }

    /// The cycles, in the file's order.
    pub fn cycles(&self) -> &[Cycle] {
        &self.cycles
    }

    /// A node's neighbours over cooperating links (M), in node order.
    pub fn neighbours(&self, id: NodeId) -> &[NodeId] {
        &self.neighbours[id.index()]
    }

    /// The shares that a node sends, in the order of its Cauchy columns: those of cycles by level
    /// and then by the file's order, then one for each neighbour whose `shared` is above 0.
    pub fn shares(&self, id: NodeId) -> &[Share] {
        &self.shares[id.index()]
    }

    /// A node's held rows, by ascending level. Levels at which it has none are left out.
    pub fn held(&self, id: NodeId) -> &[Held] {
        &self.held[id.index()]
    }

    /// A node's held rows of one level, if it has any.
    pub fn held_at(&self, id: NodeId, level: usize) -> Option<&Held> {
        self.held(id).iter().find(|held| held.level == level)
    }

    /// Raw bytes stored for each byte of data, when every node is full.
    pub fn overhead(&self) -> f64 {
        let total = |count: fn(&Node) -> usize| self.nodes.iter().map(count).sum::<usize>() as f64;
        total(Node::chunks) / total(Node::data)
    }

    /// See [`Network::path`].
    pub fn path(&self, from: NodeId, to: NodeId) -> Option<Vec<NodeId>> {
        self.network.path(from, to)
    }

    /// See [`Network::path_cost`].
    pub fn path_cost(&self, from: NodeId, to: NodeId) -> Option<f64> {
        self.network.path_cost(from, to)
    }

    /// See [`Network::path_avoiding`].
    pub fn path_avoiding(
        &self,
        from: NodeId,
        to: NodeId,
        nodes: &[NodeId],
        links: &[[NodeId; 2]],
    ) -> Option<Vec<NodeId>> {
        self.network.path_avoiding(from, to, nodes, links)
    }

    /// Whether both give the same nodes the same chunks: they differ at most in labels, drives,
    /// addresses, costs, the order of links, and links that do not cooperate.
    pub fn same_code(&self, other: &Self) -> bool {
        let same_sizes = |(a, b): (&Node, &Node)| a.sizes == b.sizes;
        self.seed == other.seed
            && self.network.names() == other.network.names()
            && self.nodes.iter().zip(&other.nodes).all(same_sizes)
            && self.neighbours == other.neighbours
            && self.cycles == other.cycles
    }
}
