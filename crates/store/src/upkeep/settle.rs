//! Rounds of tidying, until there is nothing left to do.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::Upkeep;
use super::job::Job;
use super::round::{Effort, Round, SettleReport};
use crate::counters::Purpose;
use crate::error::Result;
use crate::progress::Progress;

/// On nearly full drives each round has room for only a little of the work.
const MAX_ROUNDS: usize = 48;
/// Clients that keep writing would otherwise keep `settle` busy for all of those.
const MAX_ROUNDS_AMONG_CLIENTS: usize = 10;
const PATIENCE_WITH_COMPARISON: Duration = Duration::from_secs(30);

async fn run_rounds(
    upkeep: Arc<Upkeep>,
    progress: Progress,
    only_migrates: bool,
) -> Result<SettleReport> {
    let mut job = Job::for_operator(&upkeep, progress);
    let _turn = (upkeep.tidying.lock().await, upkeep.settling.lock().await);
    upkeep.take_lease(super::leases::TIDY_LEASE).await?;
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
    report.moved_chunks = job.shift_for_operator(!only_migrates).await?.chunks;
    report.drives_to_empty = upkeep.mesh.layout().names_of_drives_to_empty();
    if !only_migrates {
        // It may find space that only a sweep of a whole drive gives back.
        let _ = timeout(PATIENCE_WITH_COMPARISON, upkeep.comparisons.next()).await;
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
