//! Starts the background jobs, and runs those that check and mend.

use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::Tick;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Upkeep;
use super::job::{Job, Pace};
use super::leases::{HEAL_LEASE, SCRUB_LEASE};
use super::tidying::{keep_reading_the_balance, keep_tidying};
use super::watcher::{CHECK_INTERVAL, LONGEST_REST, Watcher};

const SHORTEST_SWEEP_INTERVAL: Duration = Duration::from_secs(10);

const LONGEST_REST_WHILE_STUCK: Duration = Duration::from_secs(3600);

impl Upkeep {
    pub fn start(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        tasks.spawn(keep_tidying(self.clone()));
        tasks.spawn(keep_reading_the_balance(self.clone()));
        tasks.spawn(keep_healing(self.clone()));
        tasks.spawn(keep_shifting(self.clone()));
        tasks.spawn(keep_scrubbing(self.clone()));
        tasks.spawn(keep_sweeping(self.clone()));
    }

    async fn rest_while_drives_stay(&self, longest: Duration) {
        let (tick, health, began) = (self.mesh.layout().tick, self.mesh.health(), Instant::now());
        while began.elapsed() < longest
            && self.mesh.layout().tick == tick
            && self.mesh.health().is_like(&health)
        {
            sleep(CHECK_INTERVAL).await;
        }
    }

    /// This runs without the others too, since `status` depends on it.
    pub async fn keep_comparing(self: Arc<Self>) {
        let (mut watcher, mut reached) = (Watcher::new(), Tick::default());
        let mut rest = Duration::ZERO;
        loop {
            let _waiters = self.comparisons.begin_within(rest).await;
            let mut job = Job::in_background(&self, Pace::HEAL);
            let outcome = job.compare_drives(&mut reached).await;
            watcher.complain(&job, outcome);
            rest = CHECK_INTERVAL;
        }
    }
}

async fn keep_healing(upkeep: Arc<Upkeep>) {
    let mut watcher = Watcher::new();
    loop {
        // A lapsed lease is no change that the watcher sees.
        let leads = upkeep.holds_lease(HEAL_LEASE).await.unwrap_or(false);
        sleep(CHECK_INTERVAL).await;
        if !watcher.is_due(&upkeep) || !leads {
            watcher.seen.take_if(|_| !leads);
            continue;
        }
        let (mut job, began) = (Job::in_background(&upkeep, Pace::HEAL), Instant::now());
        let turn = upkeep.healing.lock().await;
        let outcome = job.heal().await;
        drop(turn);
        if matches!(outcome, Ok(0)) {
            sleep((began.elapsed() * 8).min(LONGEST_REST)).await;
        }
        watcher.complain(&job, outcome.map(drop));
    }
}

/// Apart from healing, which must not wait for days while drives are evened out.
async fn keep_shifting(upkeep: Arc<Upkeep>) {
    let mut watcher = Watcher::new();
    loop {
        sleep(CHECK_INTERVAL).await;
        let (mut job, began) = (Job::in_background(&upkeep, Pace::HEAL), Instant::now());
        let outcome = job.shift(true).await;
        let rest = match outcome {
            Ok(moved) if moved.is_done || moved.chunks > 0 => Duration::ZERO,
            // What is stuck takes a scan of all stripes to find again.
            Ok(moved) if moved.is_stuck => {
                (began.elapsed() * 50).clamp(LONGEST_REST, LONGEST_REST_WHILE_STUCK)
            }
            _ => LONGEST_REST,
        };
        watcher.complain(&job, outcome.map(drop));
        upkeep.rest_while_drives_stay(rest).await;
    }
}

async fn keep_scrubbing(upkeep: Arc<Upkeep>) {
    let mut watcher = Watcher::new();
    loop {
        sleep(CHECK_INTERVAL).await;
        let mut job = Job::in_background(&upkeep, Pace::SCRUB);
        let outcome = async {
            if upkeep.holds_lease(SCRUB_LEASE).await? {
                job.scrub_if_due().await
            } else {
                Ok(())
            }
        }
        .await;
        watcher.complain(&job, outcome);
        sleep(upkeep.mesh.config.scrub_interval.min(LONGEST_REST)).await;
    }
}

/// Each daemon sweeps after its own failed writes and its own restart.
async fn keep_sweeping(upkeep: Arc<Upkeep>) {
    let mut watcher = Watcher::new();
    loop {
        sleep(2 * CHECK_INTERVAL).await;
        if upkeep.mesh.attempts.take_sweep_wish() {
            let (mut job, began) = (Job::in_background(&upkeep, Pace::SCRUB), Instant::now());
            let outcome = job.sweep().await;
            watcher.complain(&job, outcome.map(drop));
            sleep((began.elapsed() * 50).max(SHORTEST_SWEEP_INTERVAL)).await;
        }
    }
}
