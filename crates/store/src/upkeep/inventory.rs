//! Compares the stripes with what this daemon's drives hold, and queues what they lack for repair.
//!
//! When a drive is opened, comes back or loses a pack, all stripes are compared. From then on each
//! is compared as it changes, since a long upload may commit chunks that were lost before.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::try_join_all;
use hiercode_catalog::{Bookmark, Chunk, Command, Damage, DriveRecord, Stripe};
use hiercode_drive::{DriveId, Span, Tick};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::job::Job;
use super::{PAGE_ROWS, Upkeep};
use crate::error::Result;
use crate::mesh::Inventories;
use crate::node::{Detail, Report};
use crate::stripes::Findings;

const RETRY_DELAY: Duration = Duration::from_millis(50);
/// A file system's own blocks, and writes in flight, may take this much of a drive, and this part.
const SPARE_BYTES: u64 = 64 << 10;
const SPARE_ONE_IN: u64 = 32;
const MAX_GARBAGE_ROWS: usize = 16 * PAGE_ROWS;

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

impl Upkeep {
    /// Every node's report, once its drives have been compared or `patience` has run out.
    pub async fn reports_after_comparing(&self, patience: Duration) -> BTreeMap<String, Report> {
        let deadline = Instant::now() + patience;
        loop {
            let reports = self.mesh.poll_all(Detail::Full).await;
            let _ = timeout_at(deadline, self.comparisons.next()).await;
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
        let upkeep = self.upkeep.clone();
        if upkeep.mesh.take_inventories().await {
            *reached = Tick::default();
        }
        let inventories = upkeep.mesh.inventories();
        // What each drive holds beyond the stripes so far, if this is to meet them all.
        let mut surplus = (*reached == Tick::default())
            .then(|| BTreeMap::from_iter(inventories.allocated_bytes()));
        loop {
            let page = self.stripes_changed_after(*reached, PAGE_ROWS).await?;
            let checks = page
                .stripes
                .iter()
                .map(|stripe| lost_chunks(&upkeep, &inventories, stripe));
            let losses = try_join_all(checks.collect::<Vec<_>>()).await?;
            queue(&upkeep, losses.into_iter().flatten().collect()).await?;
            for address in page.stripes.iter().flat_map(Stripe::addresses) {
                if let Some(bytes) = surplus
                    .as_mut()
                    .and_then(|surplus| surplus.get_mut(&address.drive))
                {
                    *bytes = bytes.saturating_sub(address.span().bytes());
                }
            }
            *reached = page.reached;
            if page.is_last {
                self.sweep_bloated(&inventories, surplus.unwrap_or_default())
                    .await?;
                inventories.end_comparison();
                return Ok(());
            }
            self.pace().await;
        }
    }

    /// Has drives swept from their start if they hold much that nothing accounts for. A copy that
    /// was made without holes does.
    async fn sweep_bloated(
        &self,
        inventories: &Inventories,
        surplus: BTreeMap<DriveId, u64>,
    ) -> Result<()> {
        let mut bookmarks = Vec::new();
        for (drive, allocated_bytes) in inventories.allocated_bytes() {
            let surplus_bytes = surplus.get(&drive).copied().unwrap_or(0);
            let Some(beyond) =
                surplus_bytes.checked_sub(SPARE_BYTES + allocated_bytes / SPARE_ONE_IN)
            else {
                continue;
            };
            let garbage = self
                .read(move |tables| tables.garbage(drive, MAX_GARBAGE_ROWS))
                .await?;
            if beyond > garbage.spans.iter().map(Span::bytes).sum() {
                bookmarks.push((Bookmark::Swept(drive), 0));
            }
        }
        if !bookmarks.is_empty() {
            self.submit(Command::SetBookmarks(bookmarks)).await?;
            self.upkeep.mesh.attempts.want_sweep();
        }
        Ok(())
    }
}

/// The inventory may lag behind a write, so what it lacks is looked for on the drive.
async fn lost_chunks(
    upkeep: &Upkeep,
    inventories: &Inventories,
    stripe: &Stripe,
) -> Result<Option<Damage>> {
    let unlisted = stripe
        .addresses()
        .filter(|at| inventories.lack(at))
        .collect::<Vec<_>>();
    if unlisted.is_empty() {
        return Ok(None);
    }
    upkeep.registry.know_topology(stripe.topology).await?;
    let coding = upkeep.mesh.layout().coding_of(stripe)?;
    let mut findings = Findings::new(&upkeep.mesh);
    let is_unlisted = |chunk: &Chunk| chunk.address.is_some_and(|at| unlisted.contains(&at));
    (findings.verify(&upkeep.mesh, &coding, stripe, is_unlisted)).await?;
    for away in unlisted
        .iter()
        .filter(|at| !findings.health.is_online(at.drive))
    {
        inventories.compare_again(away.drive);
    }
    let bad = Some(findings.bad).filter(|bad| !bad.is_empty());
    bad.map(|bad| upkeep.stripes.damage(stripe.clone(), bad))
        .transpose()
}

/// The chunks are marked as bad but keep their addresses: the right copy of the drive may yet return.
async fn queue(upkeep: &Upkeep, losses: Vec<Damage>) -> Result<()> {
    if losses.is_empty() {
        return Ok(());
    }
    let newly_behind: Vec<_> = upkeep.registry.ask(Command::MarkLosses(losses)).await?;
    for DriveRecord { node, slot, .. } in &newly_behind {
        tracing::warn!(
            "drive {node}:{slot} lacks chunks that the catalog counts on, as an older copy of it \
             would; they are queued for healing"
        );
    }
    if newly_behind.is_empty() {
        return Ok(());
    }
    upkeep.mesh.attempts.want_sweep();
    upkeep.registry.reload_layout().await
}
