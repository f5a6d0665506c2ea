//! Reports, design search, drills and pictures for hiercode topologies.
//!
//! [`design`] chooses the sizes of a topology, [`plan`] says what a topology gives, [`drill`]
//! tries it on real bytes, and [`picture`] draws it. [`shapes`] fits its code to stripes with few
//! homes.
//!
//! ```
//! use std::sync::Arc;
//!
//! use hiercode_code::Code;
//! use hiercode_planner::design::{Design, Goal};
//! use hiercode_planner::plan::Plan;
//! use hiercode_topology::Draft;
//!
//! let file = r#"
//!     defaults = { data = 6 }
//!     node = [{ name = "a" }, { name = "b" }, { name = "c" }]
//!     link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["a", "c"] }]
//! "#;
//! let draft = Draft::parse("three-sites.toml", file.as_bytes())?;
//! let design = Design::search(&draft, Goal::new(1, 2))?;
//!
//! let plan = Plan::new(&Code::new(Arc::new(design.topology)))?;
//! assert_eq!(plan.nodes[0].hierarchy, [2, 11]);
//! assert_eq!(plan.survival.any_nodes, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod design;
pub mod drill;
mod judge;
pub mod picture;
pub mod plan;
pub mod risk;
pub mod shapes;
mod ties;
pub mod words;

pub use ties::TooDense;
