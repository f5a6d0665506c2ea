//! A drive in a real folder.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod behaviour;
mod damage;
mod inventory;
mod rig;
mod watched_disk;
