//! Compares the stripes with what this daemon's drives hold, and queues what they lack for repair.
//!
//! When a drive is opened, comes back or loses a pack, all stripes are compared. From then on each
//! is compared as it changes, since a long upload may commit chunks that were lost before.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use hiercode_catalog::{Change, Chunk, DriveRecord, DriveStage, Stripe};
use hiercode_drive::{Address, Blocks, DriveId, StripeId, Tick};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::job::Job;
use super::sweep::sweep_again;
use super::{PAGE_ROWS, next_revision};
use crate::coding::Findings;
use crate::error::Result;
use crate::mesh::Inventories;
use crate::node::{Detail, Report};
use crate::store::Core;

const RETRY_DELAY: Duration = Duration::from_millis(50);

/// Those who wait for the next comparison to end.
#[derive(Default)]
pub struct Comparisons {
    waiters: Mutex<Vec<oneshot::Sender<()>>>,
    wanted: Notify,
}

impl Comparisons {
    /// Returns when a comparison that began after this call has ended.
    pub async fn next(&self) {
        let (done, ended) = oneshot::channel();
        self.waiters.lock().push(done);
        self.wanted.notify_one();
        let _ = ended.await;
    }

    /// Rests for up to `interval`. Dropping the result tells the waiters that their turn has ended.
    pub async fn begin_within(&self, interval: Duration) -> impl Sized + use<> {
        let _ = timeout(interval, self.wanted.notified()).await;
        std::mem::take(&mut *self.waiters.lock())
    }
}

impl Core {
    /// Every node's report, once its drives have been compared or `patience` has run out.
    pub async fn reports_after_comparing(&self, patience: Duration) -> BTreeMap<String, Report> {
        let deadline = Instant::now() + patience;
        loop {
            let reports = self.mesh.poll_all(Detail::Full).await;
            let _ = timeout_at(deadline, self.upkeep.comparisons.next()).await;
            let mut drives = reports.values().flat_map(|report| &report.drives);
            if !drives.any(|drive| drive.awaits_comparison()) || Instant::now() >= deadline {
                return reports;
            }
            sleep(RETRY_DELAY).await;
        }
    }
}

impl Job {
    /// Compares the stripes whose revisions are after `reached`, and moves that on.
    pub async fn compare_drives(&mut self, reached: &mut Tick) -> Result<()> {
        let core = self.core.clone();
        if core.mesh.take_inventories().await {
            *reached = Tick::default();
        }
        let inventories = core.mesh.inventories();
        loop {
            let after = *reached;
            let reading = self.read(move |tables| tables.stripes_changed_after(after, PAGE_ROWS));
            let page = reading.await?;
            let checks = page
                .iter()
                .map(|stripe| lost_chunks(&core, &inventories, stripe));
            let losses = try_join_all(checks.collect::<Vec<_>>()).await?;
            queue(&core, losses.into_iter().flatten().collect()).await?;
            *reached = page.last().map_or(after, |last| last.revision);
            if next_revision(&page, PAGE_ROWS).is_none() {
                inventories.end_comparison();
                return Ok(());
            }
            self.pace().await;
        }
    }
}

type Loss = (StripeId, Vec<(Address, Blocks)>);

/// The inventory may lag behind a write, so what it lacks is looked for on the drive.
async fn lost_chunks(
    core: &Core,
    inventories: &Inventories,
    stripe: &Stripe,
) -> Result<Option<Loss>> {
    let unlisted = stripe
        .addresses()
        .filter(|at| inventories.lack(at))
        .collect::<Vec<_>>();
    if unlisted.is_empty() {
        return Ok(None);
    }
    core.know_topology(stripe.topology).await?;
    let coding = core.mesh.layout().coding(stripe.topology)?;
    let mut findings = Findings::new(&core.mesh);
    let is_unlisted = |chunk: &Chunk| chunk.address.is_some_and(|at| unlisted.contains(&at));
    (findings.verify(&core.mesh, &coding, stripe, is_unlisted)).await?;
    for away in unlisted
        .iter()
        .filter(|at| !findings.health.is_online(at.drive))
    {
        inventories.compare_again(away.drive);
    }
    Ok((!findings.bad.is_empty()).then_some((stripe.id, findings.bad)))
}

/// The chunks are marked as bad but keep their addresses: the right copy of the drive may yet return.
async fn queue(core: &Arc<Core>, losses: Vec<Loss>) -> Result<()> {
    if losses.is_empty() {
        return Ok(());
    }
    let (layout, health) = (core.mesh.layout(), core.mesh.health());
    let queueing = core.commit(move |txn| {
        let mut behind = BTreeSet::<DriveId>::new();
        for (id, bad) in losses {
            let Some(mut stripe) = txn.stripe(id)? else {
                continue;
            };
            let lost = stripe
                .addresses()
                .filter(|at| bad.iter().any(|(found, _)| found == at));
            behind.extend(lost.map(|address| address.drive));
            if Findings::mark(&bad, &mut stripe)
                && let Ok(coding) = layout.coding(stripe.topology)
            {
                coding.assess(&mut stripe, &health);
                txn.save_stripe(stripe)?;
            }
        }
        let mut drives = txn.drives()?;
        drives.retain(|drive| behind.contains(&drive.id) && drive.stage == DriveStage::Active);
        for drive in &drives {
            sweep_again(txn, drive.id)?;
            txn.apply(Change::PutDrive(DriveRecord {
                stage: DriveStage::Healing,
                ..drive.clone()
            }))?;
        }
        Ok(drives)
    });
    let newly_behind = queueing.await?;
    for DriveRecord { node, slot, .. } in &newly_behind {
        tracing::warn!(
            "drive {node}:{slot} lacks chunks that the catalog counts on, as an older copy of it \
             would; they are queued for healing"
        );
    }
    if newly_behind.is_empty() {
        return Ok(());
    }
    core.mesh.attempts.want_sweep();
    core.reload_layout().await
}
