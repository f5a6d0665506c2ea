//! Works through the repair queue, most endangered stripe first.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use hiercode_catalog::{Chunk, Command, DriveRecord, DriveStage, Stripe};
use hiercode_drive::{StripeId, Tick};
use serde::{Deserialize, Serialize};

use super::PAGE_ROWS;
use super::Upkeep;
use super::job::Job;
use crate::coding::View;
use crate::counters::{LevelCount, LinkBytes, Purpose};
use crate::error::{Cause, Error, Result};
use crate::node::{DriveReport, Report};
use crate::progress::Progress;

const STRIPES_AT_ONCE: usize = 4;
const STRIPES_PER_PAGE: usize = 64;
/// Writes during an outage keep adding to the queue, so `heal` cannot wait for it for ever.
const MAX_PASSES: usize = 8;
/// How long `heal` waits for other daemons to compare their drives with the catalog.
const PATIENCE_WITH_PEERS: Duration = Duration::from_secs(10);
const QUEUE_START: (i64, StripeId) = (i64::MIN, StripeId(0));

/// What has been healed since the last such report, in the background too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealReport {
    /// Whether the queue is empty, and every drive is up and known to hold its chunks.
    pub complete: bool,
    /// The chunks rebuilt, by level.
    pub chunks: Vec<LevelCount>,
    /// What that sent over the links.
    pub links: Vec<LinkBytes>,
    /// Stripes that still wait.
    pub repair_queue: u64,
    /// Drives whose chunks cannot be rebuilt until they are replaced or return.
    pub drives_down: Vec<String>,
    /// What failed.
    pub problems: Vec<String>,
}

impl Upkeep {
    pub async fn heal(self: Arc<Self>, progress: Progress) -> Result<HealReport> {
        let mut job = Job::for_operator(&self, progress);
        let _turn = self.healing.lock().await;
        self.take_lease(super::leases::HEAL_LEASE).await?;
        self.registry.reload_layout().await?;
        let layout = self.mesh.layout();
        join_all(
            layout
                .sites
                .iter()
                .map(|site| self.mesh.control(&site.name).count_packs()),
        )
        .await;
        self.comparisons.next().await;
        let reports = self.reports_after_comparing(PATIENCE_WITH_PEERS).await;
        for _ in 0..MAX_PASSES {
            (job.problems, job.was_overtaken) = (Vec::new(), false);
            if job.heal().await? == 0 && !job.was_overtaken {
                break;
            }
        }
        let recorded = self.journal.record_all_changes().await;
        job.tolerate("recording the repairs", recorded)?;

        let counters = self.mesh.counters_of_all().await;
        let news = counters.since(&std::mem::replace(
            &mut self.counters_at_last_heal.lock(),
            counters.clone(),
        ));
        let repair_queue = self.registry.head().await?.totals.repairs;
        let drives_down = self.mesh.layout().names_of_drives_down(&self.mesh.health());
        let awaits = |report: &Report| report.drives.iter().any(DriveReport::awaits_comparison);
        let uncompared: Vec<_> = reports
            .iter()
            .filter(|(_, report)| awaits(report))
            .collect();
        job.problems.extend(uncompared.iter().map(|(node, _)| {
            format!("drives of {node} are still being compared with the catalog; try again later")
        }));
        Ok(HealReport {
            complete: repair_queue == 0 && drives_down.is_empty() && uncompared.is_empty(),
            chunks: news.healed_chunks(),
            links: news
                .links()
                .into_iter()
                .filter(|link| link.purpose == Purpose::Heal)
                .collect(),
            repair_queue,
            drives_down,
            problems: std::mem::take(&mut job.problems),
        })
    }
}

impl Job {
    /// One pass over the queue. Gives the number of stripes that it changed.
    pub async fn heal(&mut self) -> Result<u64> {
        self.queue_replaced_drives().await?;
        let healing = self.drives_in(DriveStage::Healing).await?;
        self.progress
            .expect(self.upkeep.registry.head().await?.totals.repairs);
        let (mut changed, mut after) = (0, QUEUE_START);
        let (mut stuck, mut awaited) = (BTreeSet::new(), BTreeSet::new());
        loop {
            let reading = self.read(move |tables| {
                Ok((
                    tables.repair_queue(QUEUE_START, 1)?,
                    tables.repair_queue(after, STRIPES_PER_PAGE)?,
                ))
            });
            let (head, page) = reading.await?;
            // A stripe in more danger may have been queued behind the cursor's back.
            let urgent = head
                .into_iter()
                .filter(|head| head.repair_margin < Some(after.0) && !stuck.contains(&head.id));
            let mut stripes: Vec<_> = urgent.collect();
            after = page
                .last()
                .map_or(after, |last| (last.repair_margin.unwrap_or(0), last.id));
            stripes.extend(
                page.iter()
                    .filter(|stripe| !stuck.contains(&stripe.id))
                    .cloned(),
            );
            if stripes.is_empty() && page.is_empty() {
                break;
            }
            for group in stripes.chunks(STRIPES_AT_ONCE) {
                let upkeep = self.upkeep.clone();
                let repairs: Vec<_> = group
                    .iter()
                    .map(|stripe| upkeep.stripes.repair(stripe.clone(), &[]))
                    .collect();
                for (stripe, outcome) in group.iter().zip(join_all(repairs).await) {
                    let now = self.conclude_repair(stripe, outcome).await?;
                    changed +=
                        u64::from(now.as_ref().is_none_or(|now| now.chunks != stripe.chunks));
                    if let Some(now) = now.filter(|now| now.repair_margin.is_some()) {
                        stuck.insert(now.id);
                        awaited.extend(
                            healing
                                .iter()
                                .filter(|drive| self.would_use(&now, drive))
                                .map(|drive| drive.id),
                        );
                    }
                }
                self.progress.advance(group.len() as u64);
                self.pace().await;
            }
        }
        // A stripe that upkeep folded meanwhile may have taken its gaps behind the cursor.
        if !self.was_overtaken {
            self.upkeep
                .registry
                .advance_drives(
                    healing
                        .into_iter()
                        .filter(|drive| !awaited.contains(&drive.id))
                        .collect(),
                    DriveStage::Active,
                )
                .await?;
        }
        Ok(changed)
    }

    /// Gives the stripe as it is after the try, if it still exists.
    async fn conclude_repair(
        &mut self,
        stripe: &Stripe,
        outcome: Result<Stripe>,
    ) -> Result<Option<Stripe>> {
        let id = stripe.id;
        if stripe.last_frame.is_some() && matches!(outcome, Err(Error(Cause::Lost))) {
            self.replace_lost_journal().await?;
        } else if let Some(repaired) = self.tolerate(format!("healing stripe {id}"), outcome)? {
            return Ok(Some(repaired));
        }
        self.read(move |tables| tables.stripe(id)).await
    }

    /// Whether `stripe` has a bad chunk on `drive`, or lacks one that could go there.
    fn would_use(&self, stripe: &Stripe, drive: &DriveRecord) -> bool {
        let Ok(coding) = self.upkeep.mesh.layout().coding_of(stripe) else {
            return true;
        };
        let lacks_one = stripe
            .chunks
            .iter()
            .any(|chunk| chunk.address.is_none() && coding.name(chunk.node) == drive.node);
        let is_on_it = |chunk: &&Chunk| chunk.address.is_some_and(|at| at.drive == drive.id);
        let own = stripe.chunks.iter().find(is_on_it);
        own.map_or(lacks_one, |own| !own.bad_blocks.is_empty())
    }

    /// Queues every stripe that had a chunk on a drive that has been replaced.
    async fn queue_replaced_drives(&mut self) -> Result<()> {
        let replacing = self.drives_in(DriveStage::Replacing).await?;
        if replacing.is_empty() {
            return Ok(());
        }
        self.upkeep.registry.reload_layout().await?;
        let retired = self.read(|tables| tables.retired_drives()).await?;
        let mut after = Tick::default();
        loop {
            let (layout, health) = (self.upkeep.mesh.layout(), self.upkeep.mesh.health());
            let page = self.stripes_changed_after(after, PAGE_ROWS).await?;
            let with_margin = |mut stripe: Stripe| {
                stripe.forget_drives(&retired).then_some(())?;
                let (stripe, health) = (&stripe, &*health);
                let coding = layout.coding_of(stripe);
                let margin = coding.map(|coding| {
                    View {
                        coding: &coding,
                        stripe,
                        health,
                    }
                    .margin()
                });
                Some((stripe.id, margin.unwrap_or(0)))
            };
            let margins = page.stripes.into_iter().filter_map(with_margin).collect();
            self.submit(Command::ForgetRetiredDrives(margins)).await?;
            if page.is_last {
                return self
                    .upkeep
                    .registry
                    .advance_drives(replacing, DriveStage::Healing)
                    .await;
            }
            after = page.reached;
        }
    }

    async fn drives_in(&self, stage: DriveStage) -> Result<Vec<DriveRecord>> {
        Ok(self
            .read(|tables| tables.drives())
            .await?
            .into_iter()
            .filter(|drive| drive.stage == stage)
            .collect())
    }
}
