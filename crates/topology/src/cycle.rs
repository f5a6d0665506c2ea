//! Cooperation beyond the neighbours.

use crate::{MAX_LEVEL, NodeId, Share};

/// A ring of senders and holders: sender `s` sends one share to holders `s` and `s + 1`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cycle {
    pub(crate) level: usize,
    pub(crate) senders: Vec<NodeId>,
    pub(crate) holders: Vec<NodeId>,
    pub(crate) widths: Vec<usize>,
}

impl Cycle {
    /// A cycle for [`Draft::complete`](crate::Draft::complete), with one width for each sender.
    ///
    /// Gives `None` unless the level is from 2 to [`MAX_LEVEL`], the lists are equally long, with
    /// two or more entries and no node twice, and every width is from 1 to 255.
    pub fn new(
        level: usize,
        senders: Vec<NodeId>,
        holders: Vec<NodeId>,
        widths: Vec<usize>,
    ) -> Option<Self> {
        let distinct = |ids: &[NodeId]| (1..ids.len()).all(|at| !ids[..at].contains(&ids[at]));
        let valid = (2..=MAX_LEVEL).contains(&level)
            && senders.len() >= 2
            && [holders.len(), widths.len()] == [senders.len(); 2]
            && distinct(&senders)
            && distinct(&holders)
            && widths.iter().all(|width| (1..=255).contains(width));
        valid.then_some(Self {
            level,
            senders,
            holders,
            widths,
        })
    }

    /// Its level, 2 or more.
    pub fn level(&self) -> usize {
        self.level
    }

    /// The senders, in the file's order.
    pub fn senders(&self) -> &[NodeId] {
        &self.senders
    }

    /// The holders, in the file's order.
    pub fn holders(&self) -> &[NodeId] {
        &self.holders
    }

    /// The width in chunks (γ) of each sender's share.
    pub fn widths(&self) -> &[usize] {
        &self.widths
    }

    /// Each sender with its share.
    pub fn shares(&self) -> impl Iterator<Item = (NodeId, Share)> + '_ {
        self.senders.iter().enumerate().map(|(at, &sender)| {
            let next = (at + 1) % self.holders.len();
            let share = Share {
                level: self.level,
                holders: vec![self.holders[at], self.holders[next]],
                width: self.widths[at],
            };
            (sender, share)
        })
    }
}
