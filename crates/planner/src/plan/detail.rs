//! One node close up: its Cauchy partition and its λ values.

use std::collections::BTreeSet;

use hiercode_code::{Band, Code, Role};
use hiercode_topology::{NodeId, Topology};
use serde::Serialize;

use crate::words::names;

/// The partition of a node's Cauchy matrix, and what it recovers when only some nodes answer.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NodeDetail {
    /// The node.
    pub name: String,
    /// The data rows, then the held rows by level.
    pub rows: Vec<Block>,
    /// The parity columns, then those of each share.
    pub columns: Vec<Block>,
    /// For each level: λ with the helpers alone, with each set that frees a share, and with all.
    pub lambda: Vec<Lambda>,
}

/// Neighbouring rows or columns with one purpose.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Block {
    /// `data`, `held`, `parity` or `share`.
    pub role: &'static str,
    /// The level of held rows or of a share, and otherwise 0.
    pub level: usize,
    /// The senders of held rows, or the holders of a share.
    pub nodes: Vec<String>,
    /// The field element of each row or column.
    pub points: Vec<u8>,
}

/// One value of λ(i, l, W).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Lambda {
    /// The level (l).
    pub level: usize,
    /// The nodes that answer besides the helpers (W).
    pub answering: Vec<String>,
    /// How many of its chunks the node is then sure to recover.
    pub recovers: usize,
}

impl NodeDetail {
    /// The detail of one node.
    pub fn new(code: &Code, id: NodeId) -> Self {
        let topology = code.topology();
        let (rows, columns) = Block::partition(code, id);
        let levels = 0..=topology.depth(id);
        Self {
            name: topology.node(id).name().to_owned(),
            rows,
            columns,
            lambda: levels
                .flat_map(|level| lambdas(topology, id, level))
                .collect(),
        }
    }
}

impl Block {
    /// A node's rows and columns.
    pub(crate) fn partition(code: &Code, id: NodeId) -> (Vec<Self>, Vec<Self>) {
        let block = |band: &Band| Self::new(code.topology(), id, band);
        let blocks = |bands: &[Band]| bands.iter().map(block).collect();
        (
            blocks(code.cauchy(id).rows()),
            blocks(code.cauchy(id).columns()),
        )
    }

    fn new(topology: &Topology, id: NodeId, band: &Band) -> Self {
        let (role, level, nodes) = match band.role() {
            Role::Data => ("data", 0, &[][..]),
            Role::Parity => ("parity", 0, &[][..]),
            &Role::Held { level } => ("held", level, senders(topology, id, level)),
            Role::Share { level, holders } => ("share", *level, &holders[..]),
        };
        Self {
            role,
            level,
            nodes: names(topology, nodes),
            points: band.points().to_vec(),
        }
    }

    /// What the block is for, such as `level-1 share to fra`.
    pub fn purpose(&self) -> String {
        let nodes = crate::words::list(&self.nodes);
        match self.role {
            "held" if nodes.is_empty() => format!("level-{} held rows, unused", self.level),
            "held" => format!("level-{} held rows from {nodes}", self.level),
            "share" => format!("level-{} share to {nodes}", self.level),
            role => role.to_owned(),
        }
    }
}

fn senders(topology: &Topology, holder: NodeId, level: usize) -> &[NodeId] {
    topology
        .held_at(holder, level)
        .map_or(&[], |held| held.senders())
}

fn lambdas(topology: &Topology, id: NodeId, level: usize) -> Vec<Lambda> {
    let helpers = topology.helpers(id, level);
    let beyond = |nodes: &[NodeId]| -> Vec<NodeId> {
        let is_beyond = |other: &NodeId| *other != id && helpers.binary_search(other).is_err();
        nodes.iter().copied().filter(is_beyond).collect()
    };
    let mut sets = vec![Vec::new(), beyond(&topology.reach(id, level))];
    for share in topology
        .shares(id)
        .iter()
        .filter(|share| share.level() <= level)
    {
        let holders = share.holders().iter();
        sets.extend(holders.map(|&holder| beyond(senders(topology, holder, share.level()))));
    }
    let by_size: BTreeSet<_> = sets.into_iter().map(|set| (set.len(), set)).collect();
    let lambda = |(_, set): (usize, Vec<NodeId>)| Lambda {
        level,
        answering: names(topology, &set),
        recovers: topology.lambda(id, level, &set),
    };
    by_size.into_iter().map(lambda).collect()
}
