//! Upkeep: fold, reshape, drop, compact, free, heal, move and scrub.
//!
//! Each step reads stripes, writes new chunks, and commits only if the stripes' revisions have not
//! moved. So steps can be interrupted or raced at any point; locks and leases only save work.

mod background;
mod compact;
mod debt;
mod drain;
mod drop;
mod evening;
mod fold;
mod free;
mod grouping;
mod heal;
mod inventory;
mod job;
mod journal;
mod leases;
mod migrate;
mod patience;
mod relocate;
mod review;
mod round;
mod rows;
mod scrub;
mod settle;
mod shift;
mod step;
mod sweep;
mod tidying;
mod vacate;
mod watcher;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use hiercode_catalog::Lease;
use parking_lot::Mutex;
use tokio::time::Instant;

pub use debt::{Balance, FRAMING};
pub use drain::DrainReport;
pub use heal::HealReport;
pub use round::SettleReport;
pub use scrub::ScrubReport;
pub use vacate::host_is_suspect;

use crate::counters::Counters;
use crate::journal::Journal;
use crate::mesh::Mesh;
use crate::registry::Registry;
use crate::stripes::Stripes;

/// Clients count as active for this long after a request.
const ACTIVE_FOR: Duration = Duration::from_millis(250);
/// How many rows a job reads from the catalog at a time.
const PAGE_ROWS: usize = 256;

/// Runs the jobs that keep the store whole and small, and lets clients come first.
pub struct Upkeep {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    stripes: Arc<Stripes>,
    journal: Arc<Journal>,
    last_request: Mutex<Option<Instant>>,
    /// While an operator waits for a job, the background does not hold back.
    operators_waiting: AtomicUsize,
    debt: debt::Debt,
    tidying: tokio::sync::Mutex<()>,
    /// Held as well while an operator has the turn at tidying.
    settling: tokio::sync::Mutex<()>,
    healing: tokio::sync::Mutex<()>,
    /// Held while chunks of one page of stripes move between drives.
    shifting: tokio::sync::Mutex<()>,
    /// Other daemons' leases, and since when each has not changed.
    leases_seen: Mutex<BTreeMap<&'static str, (Lease, Instant)>>,
    /// The latest estimate of a checkpoint's length.
    checkpoint_bytes: AtomicU64,
    counters_at_last_heal: Mutex<Counters>,
    comparisons: inventory::Comparisons,
}

impl Upkeep {
    pub fn new(
        mesh: &Arc<Mesh>,
        registry: &Arc<Registry>,
        stripes: &Arc<Stripes>,
        journal: &Arc<Journal>,
    ) -> Arc<Self> {
        Arc::new(Self {
            mesh: mesh.clone(),
            registry: registry.clone(),
            stripes: stripes.clone(),
            journal: journal.clone(),
            last_request: Mutex::default(),
            operators_waiting: AtomicUsize::new(0),
            debt: Default::default(),
            tidying: Default::default(),
            settling: Default::default(),
            healing: Default::default(),
            shifting: Default::default(),
            leases_seen: Mutex::default(),
            checkpoint_bytes: AtomicU64::new(0),
            counters_at_last_heal: Mutex::default(),
            comparisons: Default::default(),
        })
    }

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
