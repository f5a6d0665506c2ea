//! This code, measured by its real shares and recoveries.

use hiercode_code::{Code, Request};
use hiercode_topology::{Node, NodeId};

use super::sites::{Protection, Sites, Traffic};

pub(super) struct Hierarchical<'a> {
    sites: &'a Sites<'a>,
    code: &'a Code,
    members: Vec<NodeId>,
    survives_nodes: usize,
}

impl<'a> Hierarchical<'a> {
    pub fn new(sites: &'a Sites<'a>, code: &'a Code, survives_nodes: usize) -> Self {
        Self {
            sites,
            code,
            members: code.topology().ids().collect(),
            survives_nodes,
        }
    }

    /// The rows that other nodes send to restore a node's first chunks.
    fn restore(&self, id: NodeId, chunks: usize) -> Option<Traffic> {
        let lost = self.code.chunks(id).take(chunks);
        let recovery = self
            .code
            .recover(&Request::new(id, lost.clone()).erasing(lost))?;
        let remote = recovery.parts().iter().filter(|part| part.node != id);
        Some(
            remote
                .map(|part| self.sites.traffic(id, part.node, part.rows() as f64))
                .sum(),
        )
    }
}

impl Protection for Hierarchical<'_> {
    fn members(&self) -> &[NodeId] {
        &self.members
    }

    fn raw(&self) -> f64 {
        self.code
            .topology()
            .nodes()
            .iter()
            .map(Node::chunks)
            .sum::<usize>() as f64
    }

    fn survives_nodes(&self) -> usize {
        self.survives_nodes
    }

    fn write(&self, home: NodeId) -> Traffic {
        let sent = self.code.topology().shares(home).iter().flat_map(|share| {
            let holders = share.holders().iter();
            holders.map(|&holder| self.sites.traffic(home, holder, share.width() as f64))
        });
        sent.sum()
    }

    fn fetch_chunk(&self, node: NodeId) -> Option<Traffic> {
        self.restore(node, 1)
    }

    fn rebuild(&self, node: NodeId) -> Option<Traffic> {
        (self.survives_nodes > 0).then(|| self.restore(node, usize::MAX))?
    }
}
