//! Runs rounds of tidying in the background, as often as the debt asks for.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Upkeep;
use super::debt::{Balance, READING_INTERVAL};
use super::job::{Job, Pace};
use super::leases::TIDY_LEASE;
use super::patience::Patience;
use super::round::{Effort, Round, SettleReport};
use super::watcher::{CHECK_INTERVAL, LONGEST_REST, Watcher};
use crate::error::Result;
use crate::node::Detail;

/// A round of tidying syncs every drive several times, however little it does.
const REST_AMONG_CLIENTS: Duration = Duration::from_secs(3);
const IDLE_AFTER: Duration = Duration::from_secs(10);
/// A store that is never idle still gets the thorough steps this often.
const IDLE_EFFORT_INTERVAL: Duration = Duration::from_secs(3600);

pub async fn keep_tidying(upkeep: Arc<Upkeep>) {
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

pub async fn keep_reading_the_balance(upkeep: Arc<Upkeep>) {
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
            sleep(READING_INTERVAL).await;
        }
    }
}
