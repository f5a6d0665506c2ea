//! Sets of nodes, and how many of them there are.

use std::ops::{BitAnd, BitOr, Sub};

/// The most nodes that a network may have.
pub const MAX_NODES: usize = 64;

/// A set of node indices below [`MAX_NODES`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeSet(u64);

impl NodeSet {
    pub fn only(node: usize) -> Self {
        Self(1 << node)
    }

    pub fn with(self, node: usize) -> Self {
        self | Self::only(node)
    }

    pub fn without(self, node: usize) -> Self {
        self - Self::only(node)
    }

    pub fn contains(self, node: usize) -> bool {
        self.0 >> node & 1 == 1
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lowest = (!self.is_empty()).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }
}

impl FromIterator<usize> for NodeSet {
    fn from_iter<I: IntoIterator<Item = usize>>(nodes: I) -> Self {
        nodes.into_iter().fold(Self::default(), Self::with)
    }
}

impl BitOr for NodeSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for NodeSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for NodeSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// The binomial coefficient, for up to [`MAX_NODES`] nodes.
pub(crate) fn choose(nodes: usize, chosen: usize) -> u64 {
    let step =
        |sets: u128, taken: usize| sets * nodes.saturating_sub(taken) as u128 / (taken as u128 + 1);
    (0..chosen).fold(1, step) as u64
}
