//! Whole copies on other nodes, each under a local code.

use hiercode_topology::NodeId;

use super::sites::{Protection, Sites, Traffic};

/// Storage is that of copies on the widest nodes, and traffic that of copies on the nearest ones.
pub(super) struct Mirror<'a> {
    sites: &'a Sites<'a>,
    members: &'a [NodeId],
    /// Beside the one at home.
    copies: usize,
}

impl<'a> Mirror<'a> {
    pub fn new(sites: &'a Sites<'a>, members: &'a [NodeId], lost_nodes: usize) -> Self {
        Self {
            sites,
            members,
            copies: lost_nodes.min(members.len() - 1),
        }
    }

    fn with_nearest(&self, home: NodeId, copies: usize, amount: f64) -> Traffic {
        let limits = self.members.iter().map(|&other| (other, amount));
        self.sites
            .with_nearest(home, limits, copies as f64 * amount)
    }
}

impl Protection for Mirror<'_> {
    fn members(&self) -> &[NodeId] {
        self.members
    }

    fn raw(&self) -> f64 {
        let leanest = self.sites.leanest_first(self.members);
        let of_home = |home: &NodeId| {
            let others = leanest.iter().filter(|&other| other != home);
            let keepers = others.take(self.copies).chain([home]);
            self.sites.data(*home) * keepers.map(|&id| self.sites.local_ratio(id)).sum::<f64>()
        };
        self.members.iter().map(of_home).sum()
    }

    fn survives_nodes(&self) -> usize {
        self.copies
    }

    fn write(&self, home: NodeId) -> Traffic {
        self.with_nearest(home, self.copies, self.sites.data(home))
    }

    fn fetch_chunk(&self, node: NodeId) -> Option<Traffic> {
        (self.copies > 0).then(|| self.with_nearest(node, 1, 1.0))
    }

    /// Over all nodes, the copies that they kept for others are the copies that they wrote.
    fn rebuild(&self, node: NodeId) -> Option<Traffic> {
        let own = self.with_nearest(node, 1, self.sites.data(node));
        (self.copies > 0).then(|| [own, self.write(node)].into_iter().sum())
    }
}
