//! The code as it applies to stored stripes: their chunks, their margin and their recoveries.

mod chunks;
mod margin;
mod recovery;
mod shaped;

use std::sync::Arc;

use hiercode_code::Code;
use hiercode_drive::TopologyVersion;
use hiercode_gf::Matrix;
use hiercode_topology::{Node, NodeId, Shape, Topology};

pub use chunks::{chunk_ref, data_chunk_bytes};
pub use recovery::{Routes, View};

use crate::error::{Error, Result};

/// One version of the topology, or a shape of it, ready to code with.
pub struct Coding {
    pub version: TopologyVersion,
    pub shape: Option<Shape>,
    /// The text that the catalog and the drives keep. A shape has none.
    pub text: String,
    pub code: Code,
    /// The nodes that may keep the journal: those that survive their own loss, if any does.
    pub journal_homes: Vec<NodeId>,
    guarantees: Vec<margin::Guarantee>,
    margins: margin::Cache,
    shaped: shaped::Cache,
}

impl Coding {
    pub fn new(version: TopologyVersion, text: String, topology: Arc<Topology>) -> Self {
        let guarantees: Vec<_> = topology
            .ids()
            .map(|node| margin::Guarantee::of(&topology, node))
            .collect();
        let survives = |node: &NodeId| {
            topology.hierarchy(*node).last() == Some(&topology.node(*node).chunks())
        };
        let mut journal_homes: Vec<_> = topology.ids().filter(survives).collect();
        if journal_homes.is_empty() {
            journal_homes.extend(topology.ids());
        }
        Self {
            version,
            shape: None,
            text,
            code: Code::new(topology),
            journal_homes,
            guarantees,
            margins: margin::Cache::default(),
            shaped: shaped::Cache::default(),
        }
    }

    pub fn parse(version: TopologyVersion, text: String) -> Result<Self> {
        let topology = Topology::parse(&format!("stored topology {version}"), text.as_bytes())
            .map_err(Error::internal)?;
        Ok(Self::new(version, text, Arc::new(topology)))
    }

    pub fn topology(&self) -> &Topology {
        self.code.topology()
    }

    pub fn node(&self, id: NodeId) -> &Node {
        self.topology().node(id)
    }

    pub fn name(&self, id: NodeId) -> &str {
        self.node(id).name()
    }

    /// How many of its chunks a node is sure to repair alone: d_0.
    pub fn local_repairs(&self, node: NodeId) -> usize {
        self.guarantees[node.index()].hierarchy[0]
    }

    /// How many chunks a home has in a lean shape.
    pub fn lean_width(&self, node: NodeId) -> usize {
        self.node(node).data() + self.local_repairs(node)
    }

    /// Parity × data: what the data of `home` adds to its own parity.
    pub fn own_parity(&self, home: NodeId) -> Matrix {
        let node = self.node(home);
        let cauchy = self.code.cauchy(home).matrix();
        Matrix::from_fn(node.parity(), node.data(), |parity, data| {
            cauchy.get(data, parity)
        })
    }

    /// The share that `home` sends to `holder` (width × data), and how the holder turns it into
    /// parity (parity × width).
    pub fn share(&self, home: NodeId, holder: NodeId) -> Option<(&Matrix, Matrix)> {
        let share = self
            .code
            .shares(home)
            .iter()
            .find(|share| share.holders().contains(&holder))?;
        Some((
            share.matrix(),
            self.code.absorb(holder, share.level(), share.width()),
        ))
    }

    /// Parity × data: what the data of `home` adds to the parity of `holder`, if anything.
    pub fn contribution(&self, home: NodeId, holder: NodeId) -> Option<Matrix> {
        if home == holder {
            return Some(self.own_parity(home));
        }
        self.share(home, holder)
            .map(|(share, absorb)| absorb.product(share))
    }
}
