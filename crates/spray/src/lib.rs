//! Decentralized erasure codes and distributed fountain codes.
//!
//! Both serve `k` sources that cannot coordinate, `n` storage nodes with room for one packet each,
//! and a collector who asks any of the nodes. They follow the papers of Dimakis, Prabhakaran and
//! Ramchandran. [`Source`], [`StorageNode`] and [`Collector`] share no state: only [`Packet`]s and
//! [`Combination`]s pass between them. [`files`] runs the codes on files, [`sim`] on networks.
//!
//! In the decentralized code each source picks its nodes, and any `k` nodes almost surely suffice:
//!
//! ```
//! use hiercode_spray::{Collector, Decoder, Field, NodeId, Source, SourceId, StorageNode};
//!
//! let (readings, seed) = (["12.5 C", "13.25 C", "frost"], 7);
//! let mut nodes: Vec<_> = (0..10)
//!     .map(|id| StorageNode::new(NodeId(id), Field::Gf16, seed))
//!     .collect();
//!
//! let degree = hiercode_spray::sufficient_degree(readings.len(), nodes.len());
//! for (id, reading) in (0..).zip(readings) {
//!     let source = Source::new(SourceId(id), seed);
//!     let packet = source.packet(reading.as_bytes());
//!     for NodeId(node) in source.pick_nodes(nodes.len(), degree) {
//!         nodes[node as usize].receive(&packet);
//!     }
//! }
//!
//! let collector: Collector = nodes[4..7].iter().map(|node| node.stored().clone()).collect();
//! let recovered = collector.decode(Decoder::Elimination);
//! assert_eq!(recovered[&SourceId(2)], b"frost");
//! ```
//!
//! In the fountain code each node picks its sources: see [`Fountain`].

mod collector;
mod error;
pub mod files;
mod fountain;
mod node;
mod progress;
mod random;
pub mod sim;
mod solve;
mod source;
mod symbols;

pub use collector::Collector;
pub use error::Error;
pub use fountain::Fountain;
pub use node::{Combination, Field, NodeId, StorageNode};
pub use progress::Progress;
pub use solve::Decoder;
pub use source::{Packet, Source, SourceId, sufficient_degree};
