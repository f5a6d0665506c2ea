//! One pass over all kinds of tidying.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::Upkeep;
use super::job::Job;
use super::patience::Ready;
use crate::counters::LinkBytes;
use crate::error::{ErrorKind, Result};

/// Freeing syncs every drive several times, so within a round it waits for both of these.
const STEPS_BETWEEN_FREEING: u64 = 32;
const TIME_BETWEEN_FREEING: Duration = Duration::from_secs(1);
/// While the debt presses, work that has piled up gets this many steps of each round.
const STEPS_UNDER_PRESSURE: usize = 256;

/// How small a gain is still worth a rewrite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// Clients are writing, and better partners for a fold may come.
    Busy,
    /// Nothing has changed for a while.
    Idle,
    /// The operator has asked for everything.
    Settle,
}

/// What `settle` or a migration did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SettleReport {
    /// Stripes that were folded into others.
    pub folded_stripes: u64,
    /// Stripes that got a leaner shape without a partner.
    #[serde(default)]
    pub reshaped_stripes: u64,
    /// Dead segments that were dropped.
    pub dropped_segments: u64,
    /// Segments whose live bytes were written anew.
    pub compacted_segments: u64,
    /// Stripes that were coded again for the current topology.
    pub migrated_stripes: u64,
    /// Stripes that still have an older topology.
    pub stripes_to_migrate: u64,
    /// Drives that the topology no longer lists, and that still hold chunks.
    #[serde(default)]
    pub drives_to_empty: Vec<String>,
    /// Chunks that went to other drives of their nodes.
    #[serde(default)]
    pub moved_chunks: u64,
    /// Space given back to the drives.
    pub freed_bytes: u64,
    /// What crossed the links for upkeep meanwhile.
    pub links: Vec<LinkBytes>,
    /// What could not be done.
    pub problems: Vec<String>,
}

/// One pass over all kinds of tidying.
pub struct Round<'a> {
    pub job: &'a mut Job,
    pub upkeep: Arc<Upkeep>,
    pub effort: Effort,
    pub report: &'a mut SettleReport,
    pub ready: Ready,
    pub reaped_bodies: u64,
    /// The steps that were committed.
    pub steps: u64,
    /// The steps and the time when it last freed space, or began.
    last_freeing: (u64, Instant),
}

impl<'a> Round<'a> {
    pub fn new(job: &'a mut Job, effort: Effort, report: &'a mut SettleReport) -> Self {
        Self {
            upkeep: job.upkeep.clone(),
            job,
            effort,
            report,
            ready: Ready::ALL,
            reaped_bodies: 0,
            steps: 0,
            last_freeing: (0, Instant::now()),
        }
    }

    /// Without `leads`, only the work that each daemon does for its own node.
    pub async fn run(&mut self, leads: bool) -> Result<()> {
        if leads {
            self.expire_uploads().await?;
            self.reap().await?;
            self.drop_dead().await?;
            self.migrate().await?;
            self.fold_alike().await?;
        }
        self.compact().await?;
        if leads {
            self.drop_dead().await?;
            self.settle_for_worse_fits().await?;
            self.tidy_journal().await?;
        }
        self.give_up_abandoned().await?;
        if leads {
            self.free_garbage().await
        } else {
            Ok(())
        }
    }

    /// Each of these waits until nothing better can be done.
    async fn settle_for_worse_fits(&mut self) -> Result<()> {
        if self.effort == Effort::Busy {
            return self.reshape_alike().await;
        }
        if self.steps == 0 {
            self.reshape_alike().await?;
        }
        if self.steps == 0 {
            self.fill_gaps().await?;
        }
        if self.steps == 0 {
            self.join_unlike().await?;
        }
        if self.steps == 0 {
            self.reshape_alone().await?;
        }
        Ok(())
    }

    /// Whether work that has taken so many steps must leave the rest to the next round, so that
    /// what clients have left behind meanwhile is freed.
    pub fn is_called_away(&self, steps: usize) -> bool {
        steps >= STEPS_UNDER_PRESSURE && self.job.is_pressed()
    }

    /// Ends a step, and says whether it was committed.
    pub async fn conclude(&mut self, what: impl Display, outcome: Result<bool>) -> Result<bool> {
        let is_full = outcome
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Full);
        let is_done = self.job.tolerate(what, outcome)? == Some(true);
        self.steps += u64::from(is_done);
        let (steps, time) = self.last_freeing;
        let is_due =
            self.steps >= steps + STEPS_BETWEEN_FREEING && time.elapsed() >= TIME_BETWEEN_FREEING;
        if is_full || is_due {
            self.free_garbage().await?;
            self.last_freeing = (self.steps, Instant::now());
        }
        self.job.progress.advance(1);
        self.job.pace().await;
        Ok(is_done)
    }
}
