//! The store on real folders, through its public interface.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod bad_rows;
mod behind;
mod distance;
mod faults;
mod fixture;
mod growth;
mod harness;
mod namespace;
mod owners;
mod pace;
mod ratio;
mod reading;
mod rebuild;
mod replicas;
mod shapes;
mod status;
mod thin_disk;
