//! Minimum-cost repair and regenerating codes, after Gerami, Xiao, Fischione and Skoglund,
//! *Decentralized Minimum-Cost Repair for Distributed Storage Systems*.
//!
//! Each node of a network holds one piece, a K-th of a file, and any K nodes give the file back.
//! A [`Request`] plans the cheapest traffic that rebuilds a failed node and keeps that property.
//! A [`Store`] does it on real bytes, with one folder for each node.
//!
//! ```
//! use hiercode_regen::{Encoder, Request, Store};
//! use hiercode_topology::Network;
//!
//! let line = br#"
//!     node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
//!     link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "d"] }]
//! "#;
//! let network = Network::parse("line.toml", line)?;
//! let (a, d) = (network.find("a")?, network.find("d")?);
//! let plan = Request::new(&network, d, 2, 4.0).plan()?;
//! assert_eq!((plan.cost, plan.baseline_cost), (4.0, 6.0));
//!
//! let folder = tempfile::tempdir()?;
//! let (store_id, seed) = (1, 2);
//! Encoder::new(&network, 2).encode(&b"the only copy"[..], folder.path(), store_id, |_| ())?;
//! std::fs::remove_dir_all(folder.path().join("d"))?;
//!
//! let store = Store::open(folder.path())?;
//! store.repair(d, seed, |_| ())?;
//! let mut file = Vec::new();
//! store.decode(&[a, d], &mut file, |_| ())?;
//! assert_eq!(file, b"the only copy");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod nodes;
mod plan;
mod store;
#[cfg(test)]
mod testing;

pub use error::Error;
use error::Result;
pub use nodes::MAX_NODES;
pub use plan::{
    Checkpoint, Convergence, CostModel, Flow, MAX_PLAN_SETS, Method, Plan, Request, Step,
};
pub use store::{
    Damage, Decoded, Encoded, Encoder, Fault, FieldSize, Health, MAX_STORE_SETS, Progress,
    Repaired, Stage, Store, Traffic,
};
