//! What each node is sure to recover at each level, and with whose help.

use crate::{Held, NodeId, Share, Topology};

impl Topology {
    /// The highest level at which a node sends (L). It is at least 1 if the node has a neighbour.
    pub fn depth(&self, id: NodeId) -> usize {
        let with_neighbours = usize::from(!self.neighbours(id).is_empty());
        let levels = self.shares(id).iter().map(Share::level);
        levels.fold(with_neighbours, usize::max)
    }

    /// For each level from 0 to the node's depth, how many of its own chunks it is sure to recover
    /// (d), as long as the other nodes in reach have lost no more than they can repair alone.
    pub fn hierarchy(&self, id: NodeId) -> Vec<usize> {
        (0..=self.depth(id))
            .map(|level| self.sure_to_recover(id, level, |_| true))
            .collect()
    }

    /// The neighbours and the holders of a node's shares up to `level` (A), in node order.
    pub fn helpers(&self, id: NodeId, level: usize) -> Vec<NodeId> {
        if level == 0 {
            return Vec::new();
        }
        let holders = self.shares_up_to(id, level).flat_map(Share::holders);
        sorted(self.neighbours(id).iter().chain(holders).copied().collect())
    }

    /// Every node that a recovery at `level` may ask, the node itself included, in node order.
    pub fn reach(&self, id: NodeId, level: usize) -> Vec<NodeId> {
        let mut reach = self.helpers(id, level);
        reach.push(id);
        for &neighbour in self.neighbours(id).iter().filter(|_| level > 0) {
            reach.extend(self.neighbours(neighbour));
        }
        for share in self.shares_up_to(id, level).filter(|share| share.level > 1) {
            for &holder in share.holders() {
                reach.extend(self.senders_to(holder, share.level));
            }
        }
        sorted(reach)
    }

    /// How many of its chunks a node is sure to recover at `level` when its helpers answer and, of
    /// the nodes beyond them, only `answering` do: λ(i, l, W).
    ///
    /// A share counts if one of its holders can subtract every other share of the same sum.
    pub fn lambda(&self, id: NodeId, level: usize, answering: &[NodeId]) -> usize {
        let known = sorted([&self.helpers(id, level), answering, &[id]].concat());
        self.sure_to_recover(id, level, |share| {
            share.holders().iter().any(|&holder| {
                let mut senders = self.senders_to(holder, share.level).iter();
                senders.all(|sender| known.binary_search(sender).is_ok())
            })
        })
    }

    /// d_0: the parity that no held row takes.
    pub(crate) fn repairs_alone(&self, id: NodeId) -> usize {
        self.node(id).parity() - self.held(id).iter().map(Held::rows).sum::<usize>()
    }

    fn sure_to_recover(
        &self,
        id: NodeId,
        level: usize,
        isolated: impl Fn(&Share) -> bool,
    ) -> usize {
        let node = self.node(id);
        if level == 0 {
            return self.repairs_alone(id);
        }
        let usable = self.shares_up_to(id, level).filter(|share| isolated(share));
        (node.parity() + usable.map(Share::width).sum::<usize>()).min(node.chunks())
    }

    fn shares_up_to(&self, id: NodeId, level: usize) -> impl Iterator<Item = &Share> {
        self.shares(id)
            .iter()
            .filter(move |share| share.level <= level)
    }

    fn senders_to(&self, holder: NodeId, level: usize) -> &[NodeId] {
        self.held_at(holder, level).map_or(&[], Held::senders)
    }
}

fn sorted(mut ids: Vec<NodeId>) -> Vec<NodeId> {
    ids.sort_unstable();
    ids.dedup();
    ids
}
