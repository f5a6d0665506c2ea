//! Seeded experiments that run sources, storage nodes and collectors on simulated networks.
//!
//! Each module has a `Setup`, whose default runs in seconds, and a `Report` that sets the papers'
//! bounds beside the measurements. The same setup always gives the same report.
//!
//! ```
//! let mut setup = hiercode_spray::sim::perimetric::Setup::default();
//! setup.sides = vec![30];
//! let report = setup.run(&())?;
//! assert!(report.rows.iter().all(|row| row.decoded_share == 1.0));
//! # Ok::<(), hiercode_spray::Error>(())
//! ```

pub mod correlated;
pub mod failure;
pub mod fountain;
mod grid;
pub mod multiresolution;
mod network;
pub mod perimetric;
mod statistics;
mod syndrome;
#[cfg(test)]
mod tests;
mod trials;
