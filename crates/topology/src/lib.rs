//! The hiercode topology file, its graph and its compatibility rules.
//!
//! A [`Topology`] is a file that has passed every check, so it defines a code. A [`Network`] is
//! the graph alone, and a [`Draft`] is a file whose nodes may still lack their sizes.
//!
//! ```
//! use hiercode_topology::Topology;
//!
//! let file = r#"
//!     defaults = { data = 2, parity = 3, shared = 2 }
//!     node = [{ name = "ams" }, { name = "fra" }]
//!     link = [{ between = ["ams", "fra"], cost = 2 }]
//! "#;
//! let topology = Topology::parse("two-sites.toml", file.as_bytes())?;
//! let ams = topology.find("ams")?;
//!
//! // It repairs one chunk alone, and all five with its neighbour's help.
//! assert_eq!(topology.hierarchy(ams), [1, 5]);
//! assert_eq!(topology.overhead(), 2.5);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canonical;
mod compatibility;
mod contents;
mod cycle;
mod draft;
mod error;
mod hierarchy;
mod name;
mod network;
mod node;
mod placement;
mod problem;
mod read;
mod shape;
mod source;
mod topology;
mod value;

pub use cycle::Cycle;
pub use draft::Draft;
pub use error::{TopologyError, UnknownNode};
pub use name::{label_for, names_for};
pub use network::{Link, Network};
pub use node::{Held, Node, NodeId, Share, Sizes};
pub use shape::Shape;
pub use topology::Topology;

/// The largest topology file that is read.
pub const MAX_FILE_BYTES: usize = 8 << 20;
/// The most nodes in a topology.
pub const MAX_NODES: usize = 10_000;
/// The longest name of a node, in UTF-8.
pub const MAX_NAME_BYTES: usize = 200;
/// The longest label of a node, in UTF-8.
pub const MAX_LABEL_BYTES: usize = 500;
/// The most drives that `drives` may give as a count.
pub const MAX_DRIVE_COUNT: usize = 1000;
/// The most mistakes that are reported of one file.
pub const MAX_MISTAKES: usize = 200;
/// The highest level of a cycle.
pub const MAX_LEVEL: usize = 32;
/// The most rows and columns of one node's Cauchy matrix: each takes an element of GF(2^8).
pub const MAX_POINTS: usize = 256;
/// The highest cost of a link. Sums of costs stay finite below it.
pub const MAX_COST: f64 = 1e15;
