//! Upkeep: fold, drop, compact, free, heal and scrub.
//!
//! Each step reads stripes, writes new chunks, and commits only if the stripes' revisions have not
//! moved. So steps can be interrupted or raced at any point; locks and leases only save work.

mod background;
mod compact;
mod drop;
mod fold;
mod free;
mod heal;
mod inventory;
mod job;
mod journal;
mod migrate;
mod recode;
mod relocate;
mod repair;
mod review;
mod scrub;
mod settle;
mod sweep;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use hiercode_catalog::{Lease, Stripe};
use hiercode_drive::Tick;
use parking_lot::Mutex;
use tokio::time::Instant;

pub use background::keep_comparing;
pub use heal::HealReport;
pub use scrub::ScrubReport;
pub use settle::SettleReport;
pub use sweep::sweep_again;

use crate::counters::Counters;

/// Clients count as active for this long after a request.
const ACTIVE_FOR: Duration = Duration::from_millis(250);
/// How many rows a job reads from the catalog at a time.
const PAGE_ROWS: usize = 256;

/// Where paging by revision goes on. A short page is the last: it was read at one moment, so every
/// chunk that was in a stripe then has been met.
fn next_revision(page: &[Stripe], limit: usize) -> Option<Tick> {
    let last = page.last().filter(|_| page.len() == limit);
    last.map(|last| last.revision)
}

#[derive(Default)]
pub struct Upkeep {
    last_request: Mutex<Option<Instant>>,
    /// While an operator waits for a job, the background does not hold back.
    operators_waiting: AtomicUsize,
    tidying: tokio::sync::Mutex<()>,
    healing: tokio::sync::Mutex<()>,
    /// Other daemons' leases, and since when each has not changed.
    leases_seen: Mutex<BTreeMap<&'static str, (Lease, Instant)>>,
    /// The latest estimate of a checkpoint's length.
    checkpoint_bytes: AtomicU64,
    counters_at_last_heal: Mutex<Counters>,
    comparisons: inventory::Comparisons,
}

impl Upkeep {
    fn has_clients(&self) -> bool {
        self.last_request
            .lock()
            .is_some_and(|last| last.elapsed() < ACTIVE_FOR)
    }

    /// Tells upkeep that clients are being served.
    pub fn note_request(&self) {
        *self.last_request.lock() = Some(Instant::now());
    }
}
