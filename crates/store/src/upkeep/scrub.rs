//! Checks every row of the catalog and every block of every chunk, and queues bad chunks for repair.

use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Bookmark, Command, Stripe};
use hiercode_drive::Tick;
use serde::{Deserialize, Serialize};

use super::Upkeep;
use super::job::Job;
use crate::coding::View;
use crate::error::Result;
use crate::progress::Progress;
use crate::stripes::Findings;

const STRIPES_PER_PAGE: usize = 64;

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
    /// Rows of the catalog that are damaged or contradict others. `problems` names the first.
    #[serde(default)]
    pub bad_rows: u64,
    /// What failed.
    pub problems: Vec<String>,
}

impl Upkeep {
    pub async fn scrub(self: Arc<Self>, progress: Progress) -> Result<ScrubReport> {
        self.registry.reload_layout().await?;
        let mut job = Job::for_operator(&self, progress);
        let report = job.scrub(Tick::default()).await?;
        Ok(ScrubReport {
            problems: std::mem::take(&mut job.problems),
            ..report
        })
    }
}

impl Job {
    /// Scrubs if it is time, or goes on with a scrub that a restart interrupted.
    pub async fn scrub_if_due(&mut self) -> Result<()> {
        let (reached, finished_ms) = self
            .read(|tables| {
                Ok((
                    tables.bookmark(Bookmark::ScrubReached)?,
                    tables.bookmark(Bookmark::ScrubFinishedMs)?,
                ))
            })
            .await?;
        let (now_ms, interval_ms) = (
            self.upkeep.mesh.config.now_ms(),
            self.upkeep.mesh.config.scrub_interval.as_millis() as u64,
        );
        if reached == 0 && finished_ms == 0 {
            return self.note_scrub_position(None).await;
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
        let (mesh, layout) = (self.upkeep.mesh.clone(), self.upkeep.mesh.layout());
        join_all(
            layout
                .sites
                .iter()
                .map(|site| mesh.control(&site.name).doubt_notes()),
        )
        .await;
        let mut report = ScrubReport {
            bad_rows: self.scrub_catalog().await?,
            ..ScrubReport::default()
        };
        (self.progress).expect(self.upkeep.registry.head().await?.totals.all_stripes());
        // Marking damage moves a stripe to the end, where this scrub need not meet it again.
        let mut marked = std::collections::BTreeSet::new();
        loop {
            let page = self.stripes_changed_after(after, STRIPES_PER_PAGE).await?;
            for stripe in &page.stripes {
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
            let next = (!page.is_last).then_some(page.reached);
            self.note_scrub_position(next).await?;
            let Some(next) = next else { return Ok(report) };
            after = next;
        }
    }

    async fn note_scrub_position(&self, next: Option<Tick>) -> Result<()> {
        let mut bookmarks = vec![(Bookmark::ScrubReached, next.unwrap_or_default().0)];
        if next.is_none() {
            bookmarks.push((Bookmark::ScrubFinishedMs, self.upkeep.mesh.config.now_ms()));
        }
        self.submit(Command::SetBookmarks(bookmarks)).await
    }

    /// Says whether the stripe is damaged.
    async fn scrub_stripe(&self, mut stripe: Stripe, report: &mut ScrubReport) -> Result<bool> {
        let upkeep = &self.upkeep;
        let coding = upkeep.mesh.layout().coding_of(&stripe)?;
        let mut findings = Findings::new(&upkeep.mesh);
        findings
            .verify(&upkeep.mesh, &coding, &stripe, |_| true)
            .await?;
        let bad_chunks = upkeep
            .stripes
            .queue_damage(stripe.id, findings.bad.clone())
            .await?;
        if bad_chunks > 0 {
            stripe.mark_bad(&findings.bad);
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
