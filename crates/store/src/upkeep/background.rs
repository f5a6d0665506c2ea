//! Runs upkeep when there may be something to do, and shares it out among daemons.

use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::Tick;
use tokio::time::{Instant, sleep};

use super::job::Job;
use super::settle::{Effort, Round, SettleReport};
use crate::error::Result;
use crate::mesh::Health;
use crate::store::{Core, Store};

pub const TIDY_LEASE: &str = "tidy";
pub const HEAL_LEASE: &str = "heal";
const SCRUB_LEASE: &str = "scrub";
/// A lease that has not been renewed for this long, on the watcher's own clock, can be taken.
const LEASE_LAPSE: Duration = Duration::from_secs(5);

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Even with no sign of change, for what only time brings about.
const LONGEST_REST: Duration = Duration::from_secs(30);
/// A round of tidying syncs every drive several times, however little it does.
const REST_AMONG_CLIENTS: Duration = Duration::from_secs(3);
const IDLE_AFTER: Duration = Duration::from_secs(10);
/// A store that is never idle still gets the thorough steps this often.
const IDLE_EFFORT_INTERVAL: Duration = Duration::from_secs(3600);
const SHORTEST_SWEEP_INTERVAL: Duration = Duration::from_secs(10);

impl Store {
    /// Starts folding, dropping, compacting, healing and scrubbing in the background.
    pub fn start_upkeep(&self) {
        let mut tasks = self.life.tasks.lock();
        tasks.spawn(keep_tidying(self.core.clone()));
        tasks.spawn(keep_healing(self.core.clone()));
        tasks.spawn(keep_scrubbing(self.core.clone()));
        tasks.spawn(keep_sweeping(self.core.clone()));
    }
}

/// Notices when the catalog or the drives have changed.
struct Watcher {
    seen: Option<(Tick, Arc<Health>)>,
    changed_at: Instant,
    ran_at: Instant,
    last_complaint: Option<String>,
}

impl Watcher {
    fn new() -> Self {
        Self {
            seen: None,
            changed_at: Instant::now(),
            ran_at: Instant::now(),
            last_complaint: None,
        }
    }

    /// Waits a moment, and says whether it is worth looking for work.
    async fn is_due(&mut self, core: &Core) -> bool {
        sleep(CHECK_INTERVAL).await;
        let now = Some((core.catalog.tick(), core.mesh.health()));
        let has_changed = now != self.seen;
        if has_changed {
            (self.seen, self.changed_at) = (now, Instant::now());
        }
        let is_due = has_changed || self.ran_at.elapsed() >= LONGEST_REST;
        if is_due {
            self.ran_at = Instant::now();
        }
        is_due
    }

    /// Logs a job's first problem, but not the same one again and again.
    fn complain(&mut self, job: &Job, outcome: Result<()>) {
        let complaint = outcome
            .err()
            .map(|error| error.to_string())
            .or_else(|| job.problems.first().cloned());
        if let Some(complaint) = complaint
            .as_ref()
            .filter(|&new| Some(new) != self.last_complaint.as_ref())
        {
            tracing::warn!("upkeep: {complaint}");
        }
        self.last_complaint = complaint;
    }
}

async fn keep_tidying(core: Arc<Core>) {
    let mut watcher = Watcher::new();
    let (mut effort, mut was_idle_at) = (Effort::Busy, Instant::now());
    loop {
        let is_due = watcher.is_due(&core).await || core.mesh.attempts.has_abandoned();
        let has_fallen_idle =
            watcher.changed_at > was_idle_at && watcher.changed_at.elapsed() >= IDLE_AFTER;
        if has_fallen_idle || was_idle_at.elapsed() >= IDLE_EFFORT_INTERVAL {
            effort = Effort::Idle;
        } else if !is_due && effort == Effort::Busy {
            continue;
        }
        let (mut job, mut report, began) = (
            Job::in_background(&core, 3),
            SettleReport::default(),
            Instant::now(),
        );
        let mut round = Round::new(&mut job, effort, &mut report);
        let turn = core.upkeep.tidying.lock().await;
        let outcome = async { round.run(core.holds_lease(TIDY_LEASE).await?).await }.await;
        drop(turn);
        let is_fruitless = round.steps == 0;
        if effort == Effort::Idle && (is_fruitless || core.upkeep.has_clients()) {
            (effort, was_idle_at) = (Effort::Busy, Instant::now());
        }
        watcher.complain(&job, outcome);
        if is_fruitless {
            // In a large store, even looking for work takes time.
            sleep((began.elapsed() * 8).min(LONGEST_REST)).await;
        } else if core.upkeep.has_clients() {
            sleep(REST_AMONG_CLIENTS).await;
        }
    }
}

async fn keep_healing(core: Arc<Core>) {
    let mut watcher = Watcher::new();
    loop {
        // A lapsed lease is no change that the watcher sees.
        let leads = core.holds_lease(HEAL_LEASE).await.unwrap_or(false);
        if !watcher.is_due(&core).await || !leads {
            watcher.seen.take_if(|_| !leads);
            continue;
        }
        let (mut job, began) = (Job::in_background(&core, 1), Instant::now());
        let turn = core.upkeep.healing.lock().await;
        let outcome = job.heal().await;
        drop(turn);
        if matches!(outcome, Ok(0)) {
            sleep((began.elapsed() * 8).min(LONGEST_REST)).await;
        }
        watcher.complain(&job, outcome.map(drop));
    }
}

async fn keep_scrubbing(core: Arc<Core>) {
    let mut watcher = Watcher::new();
    loop {
        sleep(CHECK_INTERVAL).await;
        let mut job = Job::in_background(&core, 7);
        let outcome = async {
            if core.holds_lease(SCRUB_LEASE).await? {
                job.scrub_if_due().await
            } else {
                Ok(())
            }
        }
        .await;
        watcher.complain(&job, outcome);
        sleep(core.config().scrub_interval.min(LONGEST_REST)).await;
    }
}

/// This runs without upkeep too, since `status` depends on it.
pub async fn keep_comparing(core: Arc<Core>) {
    let (mut watcher, mut reached) = (Watcher::new(), Tick::default());
    let mut rest = Duration::ZERO;
    loop {
        let _waiters = core.upkeep.comparisons.begin_within(rest).await;
        let mut job = Job::in_background(&core, 1);
        let outcome = job.compare_drives(&mut reached).await;
        watcher.complain(&job, outcome);
        rest = CHECK_INTERVAL;
    }
}

/// Each daemon sweeps after its own failed writes and its own restart.
async fn keep_sweeping(core: Arc<Core>) {
    let mut watcher = Watcher::new();
    loop {
        sleep(2 * CHECK_INTERVAL).await;
        if core.mesh.attempts.take_sweep_wish() {
            let (mut job, began) = (Job::in_background(&core, 7), Instant::now());
            let outcome = job.sweep().await;
            watcher.complain(&job, outcome.map(drop));
            sleep((began.elapsed() * 50).max(SHORTEST_SWEEP_INTERVAL)).await;
        }
    }
}

impl Core {
    /// Whether this daemon does a job, taking it over if its holder has fallen silent.
    async fn holds_lease(&self, job: &'static str) -> Result<bool> {
        if self.config().cluster.is_none() {
            return Ok(true);
        }
        let (lease, session) = (
            self.catalog.read(move |tables| tables.lease(job)).await?,
            self.session,
        );
        if let Some(lease) = lease {
            let mut seen = self.upkeep.leases_seen.lock();
            let unchanged_since = seen
                .get(job)
                .filter(|(last, _)| *last == lease)
                .map_or_else(Instant::now, |&(_, since)| since);
            seen.insert(job, (lease, unchanged_since));
            if lease.session == session || unchanged_since.elapsed() < LEASE_LAPSE {
                return Ok(lease.session == session);
            }
        }
        self.commit(move |txn| {
            if txn.lease(job)? == lease {
                Ok(txn.take_lease(job, session).map(|()| true)?)
            } else {
                Ok(false)
            }
        })
        .await
    }

    /// Takes a job over for an operator who is waiting here.
    pub(super) async fn take_lease(&self, job: &'static str) -> Result<()> {
        let session = self.session;
        self.commit(move |txn| Ok(txn.take_lease(job, session)?))
            .await
    }
}
