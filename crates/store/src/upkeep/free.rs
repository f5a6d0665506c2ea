//! Gives retired chunks' space back to the drives.

use std::collections::BTreeSet;

use futures::future::join_all;
use hiercode_catalog::{Command, Garbage};
use hiercode_drive::{DriveId, Span, Tick};

use super::PAGE_ROWS;
use super::Upkeep;
use super::round::Round;
use crate::batching::count_within;
use crate::error::{Cause, Result};

/// A write needs most drives, and waits behind the holes that are punched in any of them. So
/// drives take turns, in groups that have up to this many, or alone.
const HOLES_AT_ONCE_AMONG_CLIENTS: usize = 256;

impl Upkeep {
    /// Frees spans on a drive, and gives their length. `tick` comes from `record_all_changes`.
    pub(super) async fn free(&self, drive: DriveId, spans: Vec<Span>, tick: Tick) -> Result<u64> {
        let bytes = spans.iter().map(Span::bytes).sum();
        let layout = self.mesh.layout();
        self.mesh
            .control(&layout.drive(drive).ok_or(Cause::Moved)?.node)
            .free(drive, spans, tick)
            .await?;
        Ok(bytes)
    }
}

impl Round<'_> {
    /// Retires the chunks of this daemon's writes that were torn, refused or overtaken.
    pub async fn give_up_abandoned(&mut self) -> Result<()> {
        let abandoned = self.upkeep.mesh.attempts.take_abandoned();
        if abandoned.is_empty() {
            return Ok(());
        }
        let retired = self.job.submit(Command::RetireChunks(abandoned)).await;
        retired.inspect_err(|_| self.upkeep.mesh.attempts.want_sweep())
    }

    /// Garbage on a drive that is down or read-only waits for it to return or to be replaced.
    pub async fn free_garbage(&mut self) -> Result<()> {
        let mut failed = BTreeSet::new();
        loop {
            let (health, skipped) = (self.upkeep.mesh.health(), failed.clone());
            let reading = self.job.read(move |tables| {
                let retired = tables.retired_drives()?;
                let drives = tables
                    .drives_with_garbage()?
                    .into_iter()
                    .filter(|drive| !skipped.contains(drive));
                let reachable = drives
                    .filter(|&drive| health.can_be_changed(drive) || retired.contains(&drive));
                let garbage: Vec<_> = reachable
                    .map(|drive| tables.garbage(drive, PAGE_ROWS))
                    .collect::<Result<_, _>>()?;
                Ok(garbage
                    .into_iter()
                    .partition::<Vec<Garbage>, _>(|garbage| retired.contains(&garbage.drive)))
            });
            let (mut done, mut to_free) = reading.await?;
            if done.is_empty() && to_free.is_empty() {
                return Ok(());
            }
            let recorded = self.upkeep.journal.record_all_changes().await;
            let Some(tick) = self
                .job
                .tolerate("recording changes before freeing", recorded)?
            else {
                return Ok(());
            };

            while !to_free.is_empty() {
                let group: Vec<_> = to_free.drain(..self.drives_at_once(&to_free)).collect();
                let frees = group
                    .iter()
                    .map(|garbage| self.upkeep.free(garbage.drive, garbage.spans.clone(), tick));
                let outcomes = join_all(frees.collect::<Vec<_>>()).await;
                for (garbage, freed) in group.into_iter().zip(outcomes) {
                    match self.job.tolerate("freeing space", freed)? {
                        Some(bytes) => {
                            self.report.freed_bytes += bytes;
                            done.push(garbage);
                        }
                        None => drop(failed.insert(garbage.drive)),
                    }
                }
            }
            let freed = done.iter().map(|garbage| (garbage.drive, garbage.until));
            self.job
                .submit(Command::ForgetGarbage(freed.collect()))
                .await?;
            self.job.pace().await;
        }
    }

    /// How many of the first drives may free their garbage together.
    fn drives_at_once(&self, waiting: &[Garbage]) -> usize {
        if !self.job.gives_way_to_clients() {
            return waiting.len();
        }
        let holes = waiting.iter().map(|garbage| garbage.spans.len());
        count_within(holes, HOLES_AT_ONCE_AMONG_CLIENTS)
    }
}
