//! Carries numbers between any two nodes, along the tree of shortest paths, and counts the hops.

use crate::nodes::NodeSet;

/// One number about one constraint.
#[derive(Clone, Copy)]
pub(super) struct Note {
    pub from: usize,
    pub cut: usize,
    pub value: f64,
}

pub(super) struct Post<'a> {
    next_hops: &'a [usize],
    waiting: Vec<Vec<Note>>,
    pub messages: u64,
}

impl<'a> Post<'a> {
    pub fn new(next_hops: &'a [usize]) -> Self {
        Self {
            waiting: vec![Vec::new(); next_hops.len()],
            next_hops,
            messages: 0,
        }
    }

    pub fn send(&mut self, from: usize, to: usize, cut: usize, value: f64) {
        self.waiting[to].push(Note { from, cut, value });
    }

    /// One sender's notes have travelled together.
    pub fn receive(&mut self, node: usize) -> Vec<Note> {
        let notes = std::mem::take(&mut self.waiting[node]);
        let senders: NodeSet = notes.iter().map(|note| note.from).collect();
        self.messages += senders
            .iter()
            .map(|from| self.hops(from, node))
            .sum::<u64>();
        notes
    }

    fn hops(&self, mut a: usize, mut b: usize) -> u64 {
        let mut hops = 0;
        while a != b {
            // A next hop has a lower number, so the higher of the two is not where they meet.
            (a, b) = (a.min(b), self.next_hops[a.max(b)]);
            hops += 1;
        }
        hops
    }
}
