//! Runs upkeep when there may be something to do, and shares it out among daemons.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use hiercode_catalog::Command;
use hiercode_drive::Tick;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::Upkeep;
use super::debt::{Balance, READING_INTERVAL};
use super::job::{Job, Pace};
use super::patience::Patience;
use super::round::{Effort, Round, SettleReport};
use crate::error::Result;
use crate::health::Health;
use crate::node::Detail;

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

impl Upkeep {
    pub fn start(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        tasks.spawn(keep_tidying(self.clone()));
        tasks.spawn(keep_reading_the_balance(self.clone()));
        tasks.spawn(keep_healing(self.clone()));
        tasks.spawn(keep_scrubbing(self.clone()));
        tasks.spawn(keep_sweeping(self.clone()));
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

    /// Whether it is worth looking for work.
    fn is_due(&mut self, upkeep: &Upkeep) -> bool {
        let now = Some((upkeep.registry.catalog.tick(), upkeep.mesh.health()));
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

async fn keep_tidying(upkeep: Arc<Upkeep>) {
    let (mut watcher, mut patience) = (Watcher::new(), Patience::default());
    let (mut effort, mut was_idle_at) = (Effort::Busy, Instant::now());
    let mut rest = CHECK_INTERVAL;
    loop {
        upkeep
            .rest(std::mem::replace(&mut rest, CHECK_INTERVAL))
            .await;
        let is_due = watcher.is_due(&upkeep) || upkeep.mesh.attempts.has_abandoned();
        let has_fallen_idle =
            watcher.changed_at > was_idle_at && watcher.changed_at.elapsed() >= IDLE_AFTER;
        if has_fallen_idle || was_idle_at.elapsed() >= IDLE_EFFORT_INTERVAL {
            effort = Effort::Idle;
        } else if !is_due && effort == Effort::Busy && upkeep.debt.urgency() < 1.0 {
            continue;
        }
        let (mut job, mut report, began) = (
            Job::in_background(&upkeep, Pace::TIDY),
            SettleReport::default(),
            Instant::now(),
        );
        let mut round = Round::new(&mut job, effort, &mut report);
        let outcome = pay_debt(&upkeep, &mut round, &mut patience).await;
        let (is_fruitless, has_failed) = (round.steps == 0, outcome.is_err());
        if effort == Effort::Idle && (is_fruitless || upkeep.has_clients()) {
            (effort, was_idle_at) = (Effort::Busy, Instant::now());
        }
        watcher.complain(&job, outcome);
        if is_fruitless || has_failed {
            // In a large store, even looking for work takes time.
            sleep(READING_INTERVAL).await;
            rest += (began.elapsed() * 8).min(LONGEST_REST);
        } else if upkeep.has_clients() {
            rest += REST_AMONG_CLIENTS;
        }
    }
}

async fn pay_debt(upkeep: &Upkeep, round: &mut Round<'_>, patience: &mut Patience) -> Result<()> {
    let _turn = upkeep.tidying.lock().await;
    let leads = upkeep.holds_lease(TIDY_LEASE).await?;
    let found = upkeep.read_balance().await?;
    let ready = patience.ready(upkeep.registry.catalog.tick());
    if round.effort == Effort::Busy {
        round.ready = ready;
    }
    let stored_bytes = || upkeep.stripes.stored_by_upkeep.load(SeqCst);
    let stored_before = stored_bytes();
    let outcome = round.run(leads).await;
    let paid_bytes = (round.report.freed_bytes).saturating_sub(stored_bytes() - stored_before);
    upkeep.debt.note_round(found, paid_bytes);
    patience.note_round(found.objects, round.reaped_bodies);
    if round.report.freed_bytes > 0 {
        // The next round must not find what this one has freed.
        let _ = timeout(READING_INTERVAL, upkeep.mesh.poll_all(Detail::Health)).await;
        upkeep.read_balance().await?;
    }
    outcome
}

async fn keep_reading_the_balance(upkeep: Arc<Upkeep>) {
    let mut seen = None;
    loop {
        sleep(READING_INTERVAL).await;
        let now = (
            upkeep.registry.catalog.tick(),
            upkeep.mesh.space().allocated_bytes,
        );
        if seen != Some(now) && upkeep.read_balance().await.is_ok() {
            seen = Some(now);
        }
        // Without the catalog nothing is tidied, and an operator's job may take days.
        if seen != Some(now) || upkeep.settling.try_lock().is_err() {
            upkeep.debt.forgive();
        }
        *upkeep.mesh.pressure.lock() = upkeep.debt.next_pressure();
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

impl Upkeep {
    async fn read_balance(&self) -> Result<Balance> {
        let (totals, mesh) = (self.registry.head().await?.totals, &self.mesh);
        let balance = Balance::new(
            &mesh.layout(),
            &totals,
            mesh.space(),
            mesh.config.chunk_bytes,
        );
        self.debt.note(balance);
        Ok(balance)
    }

    /// Ends early if the debt presses.
    async fn rest(&self, longest: Duration) {
        let began = Instant::now();
        while began.elapsed() < longest && self.debt.urgency() < 1.0 {
            sleep(READING_INTERVAL / 5).await;
        }
    }

    /// Whether this daemon does a job, taking it over if its holder has fallen silent.
    async fn holds_lease(&self, job: &'static str) -> Result<bool> {
        if self.mesh.config.cluster.is_none() {
            return Ok(true);
        }
        let (lease, session) = (
            self.registry
                .catalog
                .read(move |tables| tables.lease(job))
                .await?,
            self.registry.session,
        );
        if let Some(lease) = lease {
            let mut seen = self.leases_seen.lock();
            let unchanged_since = seen
                .get(job)
                .filter(|(last, _)| *last == lease)
                .map_or_else(Instant::now, |&(_, since)| since);
            seen.insert(job, (lease, unchanged_since));
            if lease.session == session || unchanged_since.elapsed() < LEASE_LAPSE {
                return Ok(lease.session == session);
            }
        }
        let (job, seen) = (job.to_owned(), lease);
        self.registry
            .ask(Command::TakeLapsedLease { job, session, seen })
            .await
    }

    /// Takes a job over for an operator who is waiting here.
    pub(super) async fn take_lease(&self, job: &'static str) -> Result<()> {
        let (job, session) = (job.to_owned(), self.registry.session);
        self.registry
            .submit(Command::TakeLease { job, session })
            .await
    }
}
