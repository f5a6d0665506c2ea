//! Checks every block of every chunk, and queues what is bad for repair.

use hiercode_catalog::Stripe;
use hiercode_drive::Tick;
use serde::{Deserialize, Serialize};

use super::job::Job;
use crate::coding::{Findings, View};
use crate::error::Result;
use crate::progress::Progress;
use crate::read::queue_damage;
use crate::store::Store;

const STRIPES_PER_PAGE: usize = 64;
/// The revision that the scheduled scrub has reached, or 0 between two of them.
const REACHED: &str = "scrub-reached";
const FINISHED_MS: &str = "scrub-finished-ms";

/// What a scrub found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScrubReport {
    /// Stripes checked.
    pub stripes: u64,
    /// Chunks read, parity too.
    pub chunks: u64,
    /// Their length.
    pub bytes: u64,
    /// Chunks with a bad block. They are now in the repair queue.
    pub bad_chunks: u64,
    /// Chunks that could not be checked, because they are missing or their drive is down.
    pub missing_chunks: u64,
    /// Stripes with too much damage to be repaired.
    pub lost_stripes: u64,
    /// What failed.
    pub problems: Vec<String>,
}

impl Store {
    /// Checks everything now.
    pub async fn scrub(&self, progress: Progress) -> Result<ScrubReport> {
        self.detached(|core| async move {
            core.reload_layout().await?;
            let mut job = Job::for_operator(&core, progress);
            let report = job.scrub(Tick::default()).await?;
            Ok(ScrubReport {
                problems: std::mem::take(&mut job.problems),
                ..report
            })
        })
        .await
    }
}

impl Job {
    /// Scrubs if it is time, or goes on with a scrub that a restart interrupted.
    pub async fn scrub_if_due(&mut self) -> Result<()> {
        let (reached, finished_ms) = self
            .read(|tables| Ok((tables.bookmark(REACHED)?, tables.bookmark(FINISHED_MS)?)))
            .await?;
        let (now_ms, interval_ms) = (
            self.core.now_ms(),
            self.core.config().scrub_interval.as_millis() as u64,
        );
        if reached == 0 && finished_ms == 0 {
            return self
                .core
                .commit(move |txn| Ok(txn.set_bookmark(FINISHED_MS, now_ms)?))
                .await;
        }
        if reached > 0 || now_ms.abs_diff(finished_ms) >= interval_ms {
            let report = self.scrub(Tick(reached)).await?;
            tracing::info!(
                "a scrub checked {} chunks and found {} bad",
                report.chunks,
                report.bad_chunks
            );
        }
        Ok(())
    }

    async fn scrub(&mut self, mut after: Tick) -> Result<ScrubReport> {
        self.core.mesh.doubt_notes();
        self.progress
            .expect(self.read(|tables| tables.count_all_stripes()).await?);
        let mut report = ScrubReport::default();
        // Marking damage moves a stripe to the end, where this scrub need not meet it again.
        let mut marked = std::collections::BTreeSet::new();
        loop {
            let page = self
                .read(move |tables| tables.stripes_changed_after(after, STRIPES_PER_PAGE))
                .await?;
            for stripe in &page {
                if !marked.contains(&stripe.generation) {
                    let outcome = self.scrub_stripe(stripe.clone(), &mut report).await;
                    if self.tolerate(format!("checking stripe {}", stripe.id), outcome)?
                        == Some(true)
                    {
                        marked.insert(stripe.generation);
                    }
                    self.progress.advance(1);
                    self.pace().await;
                }
            }
            let next = super::next_revision(&page, STRIPES_PER_PAGE);
            self.note_scrub_position(next).await?;
            let Some(next) = next else { return Ok(report) };
            after = next;
        }
    }

    async fn note_scrub_position(&self, next: Option<Tick>) -> Result<()> {
        let now_ms = self.core.now_ms();
        self.core
            .commit(move |txn| {
                if next.is_none() {
                    txn.set_bookmark(FINISHED_MS, now_ms)?;
                }
                Ok(txn.set_bookmark(REACHED, next.unwrap_or_default().0)?)
            })
            .await
    }

    /// Says whether the stripe is damaged.
    async fn scrub_stripe(&self, mut stripe: Stripe, report: &mut ScrubReport) -> Result<bool> {
        let core = &self.core;
        let coding = core.mesh.layout().coding(stripe.topology)?;
        let mut findings = Findings::new(&core.mesh);
        findings
            .verify(&core.mesh, &coding, &stripe, |_| true)
            .await?;
        let bad_chunks =
            queue_damage(&core.mesh, &core.catalog, stripe.id, findings.bad.clone()).await?;
        if bad_chunks > 0 {
            Findings::mark(&findings.bad, &mut stripe);
        }
        let view = View {
            coding: &coding,
            stripe: &stripe,
            health: &findings.health,
        };
        let checked: Vec<_> = stripe
            .addresses()
            .filter(|address| findings.health.is_online(address.drive))
            .collect();
        report.stripes += 1;
        report.chunks += checked.len() as u64;
        report.bytes += checked
            .iter()
            .map(|address| u64::from(address.bytes))
            .sum::<u64>();
        report.bad_chunks += bad_chunks as u64;
        report.missing_chunks += (stripe.chunks.len() - checked.len()) as u64;
        report.lost_stripes += u64::from(!view.is_whole() && view.margin() < 0);
        Ok(bad_chunks > 0)
    }
}
