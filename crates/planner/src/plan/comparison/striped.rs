//! One Reed-Solomon code across nodes, with a local code under it on each.
//!
//! A stripe has at most one unit on a node, and one unit of parity for each node that may be lost.
//! So if the stripes are `height` high in all, no node keeps more than that, and the parity is
//! `height` for each lost node. With one lost node the code is XOR.

use hiercode_topology::NodeId;

use super::sites::{Protection, Sites, Traffic};

/// What a chunk that finds no room counts for: more than any way to store it.
const FINE: f64 = 1e4;
const HEIGHT_STEPS: usize = 90;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Placement {
    /// Every object is cut over the nodes, within the room of their drives.
    Stretched,
    /// Data stays at home, and parity joins the data of different nodes. It may lie on any node.
    AtHome,
}

pub(super) struct Striped<'a> {
    sites: &'a Sites<'a>,
    placement: Placement,
    members: Vec<NodeId>,
    lost_nodes: usize,
    data: f64,
    height: f64,
    /// The leanest first.
    shelves: Vec<Shelf>,
}

/// What one node keeps, before its local code.
struct Shelf {
    node: NodeId,
    local_ratio: f64,
    least: f64,
    most: f64,
    kept: f64,
}

impl<'a> Striped<'a> {
    /// The stripes with the least storage.
    pub fn new(
        sites: &'a Sites<'a>,
        placement: Placement,
        members: &[NodeId],
        lost_nodes: usize,
    ) -> Self {
        let (data, lost_nodes) = (sites.total_data(members), lost_nodes.min(members.len() - 1));
        let mut rooms = Vec::from_iter(members.iter().map(|&id| sites.room(id)));
        rooms.sort_by(|a, b| b.total_cmp(a));
        // Drives that cannot hold the data at this goal are taken to be larger, all alike.
        let scale = (data / rooms[lost_nodes..].iter().sum::<f64>()).max(1.0);
        let shelf = |node| {
            let (least, most) = match placement {
                Placement::Stretched => (0.0, scale * sites.room(node)),
                Placement::AtHome => (sites.data(node), data),
            };
            Shelf {
                node,
                local_ratio: sites.local_ratio(node),
                least,
                most,
                kept: 0.0,
            }
        };
        let mut striped = Self {
            sites,
            placement,
            members: members.to_vec(),
            lost_nodes,
            data,
            height: 0.0,
            shelves: sites
                .leanest_first(members)
                .into_iter()
                .map(shelf)
                .collect(),
        };
        let height = striped.best_height();
        striped.fill(height);
        striped
    }

    /// Higher stripes have more parity, but let the widest nodes keep more. The sum is convex.
    fn best_height(&mut self) -> f64 {
        let even = self.data / (self.members.len() - self.lost_nodes) as f64;
        let mut low = self
            .shelves
            .iter()
            .fold(even, |low, shelf| low.max(shelf.least));
        let mut high = self.data;
        if self.fill(low) <= self.fill(low * (1.0 + 1e-6)) {
            return low;
        }
        for _ in 0..HEIGHT_STEPS {
            let third = (high - low) / 3.0;
            if self.fill(low + third) <= self.fill(high - third) {
                high -= third;
            } else {
                low += third;
            }
        }
        high
    }

    /// Fills the leanest nodes first, and gives the storage with a fine for what is left over.
    fn fill(&mut self, height: f64) -> f64 {
        self.height = height;
        let fixed: f64 = self.shelves.iter().map(|shelf| shelf.least).sum();
        let mut left = self.data + self.lost_nodes as f64 * height - fixed;
        for shelf in &mut self.shelves {
            let added = left.min(shelf.most.min(height) - shelf.least);
            shelf.kept = shelf.least + added;
            left -= added;
        }
        self.raw() + FINE * left
    }

    fn kept(&self, node: NodeId) -> f64 {
        let shelf = self.shelves.iter().find(|shelf| shelf.node == node);
        shelf.map_or(0.0, |shelf| shelf.kept)
    }

    fn with_nearest(&self, at: NodeId, amount: f64, limit: impl Fn(&Shelf) -> f64) -> Traffic {
        let limits = self.shelves.iter().map(|shelf| (shelf.node, limit(shelf)));
        self.sites.with_nearest(at, limits, amount)
    }

    /// Each lost unit takes as many others as its stripe has data.
    fn restore(&self, node: NodeId, amount: f64) -> Option<Traffic> {
        let fetched = amount * self.data / self.height;
        (self.lost_nodes > 0)
            .then(|| self.with_nearest(node, fetched, |shelf| shelf.kept.min(amount)))
    }
}

impl Protection for Striped<'_> {
    fn members(&self) -> &[NodeId] {
        &self.members
    }

    fn raw(&self) -> f64 {
        self.shelves
            .iter()
            .map(|shelf| shelf.kept * shelf.local_ratio)
            .sum()
    }

    fn survives_nodes(&self) -> usize {
        self.lost_nodes
    }

    fn write(&self, home: NodeId) -> Traffic {
        let own = self.sites.data(home);
        match self.placement {
            Placement::Stretched => {
                self.with_nearest(home, f64::INFINITY, |shelf| shelf.kept * own / self.data)
            }
            Placement::AtHome => self.with_nearest(home, own * self.lost_nodes as f64, |shelf| {
                own.min(shelf.kept - shelf.least)
            }),
        }
    }

    fn read(&self, home: NodeId) -> Traffic {
        if self.placement == Placement::AtHome {
            return Traffic::default();
        }
        let part = self.sites.data(home) / self.data;
        let remote = (self.data - self.kept(home)).max(0.0);
        self.with_nearest(home, remote * part, |shelf| shelf.kept * part)
    }

    fn fetch_chunk(&self, node: NodeId) -> Option<Traffic> {
        self.restore(node, 1.0)
    }

    fn rebuild(&self, node: NodeId) -> Option<Traffic> {
        self.restore(node, self.kept(node))
    }
}
