//! A node, what it sends and what it holds.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// A node's position in its topology file, from 0.
///
/// Methods that take an id panic if their topology has no such node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NodeId(usize);

impl NodeId {
    /// The node at this position.
    pub const fn new(index: usize) -> Self {
        Self(index)
    }

    /// The node's position.
    pub const fn index(self) -> usize {
        self.0
    }
}

/// How many chunks of a codeword a node keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sizes {
    /// Data chunks (k).
    pub data: usize,
    /// Parity chunks (r).
    pub parity: usize,
    /// How many of the parity chunks are lent to the neighbours (δ).
    pub shared: usize,
}

/// A failure domain with its own drives: a site, a rack or a server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    pub(crate) name: String,
    pub(crate) label: Option<String>,
    pub(crate) sizes: Sizes,
    pub(crate) drive_count: usize,
    pub(crate) drives: Option<Vec<PathBuf>>,
    pub(crate) address: Option<String>,
}

impl Node {
    /// Its name, in Unicode's composed form. It is safe as a folder name and on a terminal.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What people call it, if the file says. It is safe on a terminal, but markup must escape it.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// Data chunks of a codeword (k). They are the chunks `0..data`.
    pub fn data(&self) -> usize {
        self.sizes.data
    }

    /// Parity chunks of a codeword (r).
    pub fn parity(&self) -> usize {
        self.sizes.parity
    }

    /// How many of the parity chunks are lent to the neighbours (δ).
    pub fn shared(&self) -> usize {
        self.sizes.shared
    }

    /// Its `data`, `parity` and `shared`.
    pub fn sizes(&self) -> Sizes {
        self.sizes
    }

    /// Data and parity chunks together.
    pub fn chunks(&self) -> usize {
        self.data() + self.parity()
    }

    /// How many drives the file lists or counts for it, or else one for each chunk.
    pub fn drive_count(&self) -> usize {
        self.drive_count
    }

    /// Its folders as written, if the file lists them: at least [`chunks`](Self::chunks).
    ///
    /// Two nodes have a folder in common only if their addresses name different hosts.
    pub fn drives(&self) -> Option<&[PathBuf]> {
        self.drives.as_deref()
    }

    /// Where its daemon listens in a cluster, as `host:port`.
    pub fn address(&self) -> Option<&str> {
        self.address.as_deref()
    }
}

/// A cross-parity of a node's data that it sends to others.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Share {
    pub(crate) level: usize,
    pub(crate) holders: Vec<NodeId>,
    pub(crate) width: usize,
}

impl Share {
    /// 1 for a neighbour's share, more for a cycle's.
    pub fn level(&self) -> usize {
        self.level
    }

    /// Who gets it: one neighbour at level 1, two holders of the cycle above.
    pub fn holders(&self) -> &[NodeId] {
        &self.holders
    }

    /// Its width in chunks, at least 1.
    pub fn width(&self) -> usize {
        self.width
    }
}

/// A node's held rows of one level: the sum of the shares that it gets at that level.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Held {
    pub(crate) level: usize,
    pub(crate) rows: usize,
    pub(crate) senders: Vec<NodeId>,
}

impl Held {
    /// The level of the shares.
    pub fn level(&self) -> usize {
        self.level
    }

    /// How many rows, at least 1: `shared` at level 1, the widest share (η) above.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whose shares are summed, in node order.
    pub fn senders(&self) -> &[NodeId] {
        &self.senders
    }
}
