//! Carries messages between neighbours, along the tree of shortest paths, and counts them.

use crate::plan::graph::NEWCOMER;

/// A reply that a relay can fold into its own before passing it on.
pub(super) trait Reply {
    fn absorb(&mut self, other: Self);
}

impl Reply for f64 {
    fn absorb(&mut self, other: Self) {
        *self += other;
    }
}

impl Reply for Vec<f64> {
    fn absorb(&mut self, other: Self) {
        self.iter_mut().zip(other).for_each(|(sum, x)| *sum += x);
    }
}

impl<A: Reply, B: Reply> Reply for (A, B) {
    fn absorb(&mut self, other: Self) {
        self.0.absorb(other.0);
        self.1.absorb(other.1);
    }
}

/// A link's cost and its arc, of which a relay passes on the least.
pub(super) struct Cheapest(pub Option<(f64, usize)>);

impl Reply for Cheapest {
    fn absorb(&mut self, other: Self) {
        let offers = self.0.into_iter().chain(other.0);
        self.0 = offers.min_by(|a, b| a.0.total_cmp(&b.0));
    }
}

/// The agents, which nothing reaches but messages.
pub(super) struct Mesh<A> {
    agents: Vec<A>,
    /// For each node, the neighbours whose shortest path goes through it.
    children: Vec<Vec<usize>>,
    messages: u64,
}

impl<A> Mesh<A> {
    pub fn new(agents: Vec<A>, next_hops: &[usize]) -> Self {
        let mut children = vec![Vec::new(); agents.len()];
        for (node, &next_hop) in next_hops.iter().enumerate().skip(1) {
            children[next_hop].push(node);
        }
        Self {
            agents,
            children,
            messages: 0,
        }
    }

    /// Spreads `message` outwards from the newcomer and sums the replies on their way back.
    ///
    /// `handle` is a plain function, so it sees one agent and the message, and nothing else.
    pub fn ask<M: ?Sized, R: Reply>(&mut self, message: &M, handle: fn(&mut A, &M) -> R) -> R {
        self.deliver(NEWCOMER, message, handle)
    }

    pub fn messages(&self) -> u64 {
        self.messages
    }

    fn deliver<M: ?Sized, R: Reply>(
        &mut self,
        node: usize,
        message: &M,
        handle: fn(&mut A, &M) -> R,
    ) -> R {
        let mut reply = handle(&mut self.agents[node], message);
        for child in 0..self.children[node].len() {
            self.messages += 2;
            reply.absorb(self.deliver(self.children[node][child], message, handle));
        }
        reply
    }
}
