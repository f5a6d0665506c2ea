//! Rounds of tidying, until there is nothing left to do.

use std::fmt::Display;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Upkeep;
use super::job::Job;
use crate::counters::{LinkBytes, Purpose};
use crate::error::{ErrorKind, Result};
use crate::progress::Progress;

/// On nearly full drives each round has room for only a little of the work.
const MAX_ROUNDS: usize = 48;
/// Clients that keep writing would otherwise keep `settle` busy for all of those.
const MAX_ROUNDS_AMONG_CLIENTS: usize = 10;
const STEPS_BETWEEN_FREEING: u64 = 32;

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
    /// Dead segments that were dropped.
    pub dropped_segments: u64,
    /// Segments whose live bytes were written anew.
    pub compacted_segments: u64,
    /// Stripes that were coded again for the current topology.
    pub migrated_stripes: u64,
    /// Stripes that still have an older topology.
    pub stripes_to_migrate: u64,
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
    /// The steps that were committed.
    pub steps: u64,
}

impl<'a> Round<'a> {
    pub fn new(job: &'a mut Job, effort: Effort, report: &'a mut SettleReport) -> Self {
        Self {
            upkeep: job.upkeep.clone(),
            job,
            effort,
            report,
            steps: 0,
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
            // These settle for worse fits, so they wait until no better one can come.
            if self.effort > Effort::Busy && self.steps == 0 {
                self.fill_gaps().await?;
            }
            if self.effort > Effort::Busy && self.steps == 0 {
                self.fold_unlike().await?;
            }
            self.tidy_journal().await?;
        }
        self.give_up_abandoned().await?;
        if leads {
            self.free_garbage().await
        } else {
            Ok(())
        }
    }

    /// Ends a step, and says whether it was committed.
    pub async fn conclude(&mut self, what: impl Display, outcome: Result<bool>) -> Result<bool> {
        let is_full = outcome
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Full);
        let is_done = self.job.tolerate(what, outcome)? == Some(true);
        self.steps += u64::from(is_done);
        if is_full || (is_done && self.steps.is_multiple_of(STEPS_BETWEEN_FREEING)) {
            self.free_garbage().await?;
        }
        self.job.progress.advance(1);
        self.job.pace().await;
        Ok(is_done)
    }
}

async fn run_rounds(
    upkeep: Arc<Upkeep>,
    progress: Progress,
    only_migrates: bool,
) -> Result<SettleReport> {
    let mut job = Job::for_operator(&upkeep, progress);
    let _turn = upkeep.tidying.lock().await;
    upkeep.take_lease(super::background::TIDY_LEASE).await?;
    upkeep.registry.reload_layout().await?;
    let counters_before = upkeep.mesh.counters_of_all().await;
    let mut report = SettleReport::default();
    for number in 1..=MAX_ROUNDS {
        // Only what still fails in the last round is a problem.
        (job.problems, job.was_overtaken) = (Vec::new(), false);
        let mut round = Round::new(&mut job, Effort::Settle, &mut report);
        if only_migrates {
            round.migrate().await?;
            round.free_garbage().await?;
        } else {
            round.run(true).await?;
        }
        let is_chasing_clients = number >= MAX_ROUNDS_AMONG_CLIENTS && upkeep.has_clients();
        if (round.steps == 0 && !job.was_overtaken) || is_chasing_clients {
            break;
        }
    }
    if !only_migrates {
        report.freed_bytes += job.sweep().await?;
    }
    report.stripes_to_migrate = upkeep.registry.count_stripes_to_migrate().await?;
    report.links = upkeep
        .mesh
        .counters_of_all()
        .await
        .since(&counters_before)
        .links();
    report
        .links
        .retain(|link| !matches!(link.purpose, Purpose::Read | Purpose::Write));
    Ok(SettleReport {
        problems: std::mem::take(&mut job.problems),
        ..report
    })
}

impl Upkeep {
    pub async fn settle(self: Arc<Self>, progress: Progress) -> Result<SettleReport> {
        run_rounds(self, progress, false).await
    }

    pub async fn migrate(self: Arc<Self>, progress: Progress) -> Result<SettleReport> {
        run_rounds(self, progress, true).await
    }

    /// Frees what can be freed quickly, for a change that found the drives full.
    pub async fn make_room(self: &Arc<Self>) {
        let (mut job, mut report) = (
            Job::for_operator(self, Progress::default()),
            SettleReport::default(),
        );
        let mut round = Round::new(&mut job, Effort::Idle, &mut report);
        let freeing = async {
            round.reap().await?;
            round.drop_dead().await?;
            round.tidy_journal().await?;
            round.give_up_abandoned().await?;
            round.free_garbage().await
        };
        if let Err(error) = freeing.await {
            tracing::warn!("cannot make room on the drives: {error}");
        }
    }
}
