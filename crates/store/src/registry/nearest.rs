//! Sends commands to the daemon nearest to a shared database.
//!
//! A writer holds the database's lock for several round trips, so one that is far away holds up
//! all others. The nearest daemon takes a fraction of that time, and shares its commits.

use std::time::Duration;

use hiercode_catalog::{Command, Outcome};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::Registry;
use crate::error::Result;
use crate::node::{Applied, Submission};

/// Beside half the delay, a detour must save this much. Less is noise within one site.
const LEAST_GAIN: Duration = Duration::from_millis(1);
/// After this long the daemon's own connection is tried.
const PATIENCE: Duration = Duration::from_secs(2);
/// A daemon that has failed is passed over for this long, by when its report shows why.
const RESPITE: Duration = Duration::from_secs(3);

/// The node whose daemon last failed to apply a command, and when.
#[derive(Default)]
pub(super) struct LastFailure(Mutex<Option<(String, Instant)>>);

impl Registry {
    /// The node of a serving daemon that is clearly nearer to the database than this one.
    pub(super) fn nearer_node(&self) -> Option<String> {
        let membership = self.mesh.membership.as_ref()?;
        let own = (self.catalog.round_trip()).filter(|_| membership.is_serving())?;
        let mut others = self.mesh.catalog_round_trips();
        if let Some((failed, at)) = &*self.last_failure.0.lock() {
            others.retain(|(_, node)| node != failed || at.elapsed() > RESPITE);
        }
        let (least, node) = others.into_iter().min()?;
        (least < own.saturating_sub(LEAST_GAIN) / 2).then_some(node)
    }

    /// Has the daemon of `node` apply a command, or else applies it here. That daemon may have done
    /// so without answering, or may yet: the attempt's receipt lets only the first count.
    pub(super) async fn apply_through(&self, node: String, command: Command) -> Result<Outcome> {
        let version = self.mesh.layout().current.version;
        let in_flight = (!command.may_be_repeated()).then(|| self.mesh.begin_attempt(version));
        let attempt = in_flight.as_ref().map(|in_flight| in_flight.attempt);
        let submission = Submission {
            command: command.clone(),
            attempt,
            seen: self.catalog.tick(),
        };
        let complaint = match timeout(PATIENCE, self.mesh.control(&node).apply(submission)).await {
            Ok(Ok(applied)) => return self.take_in(&command, applied).await,
            Ok(Err(fault)) => fault.to_string(),
            Err(_) => "it does not answer in time".to_owned(),
        };
        tracing::debug!("node {node} has not applied a command: {complaint}");
        *self.last_failure.0.lock() = Some((node, Instant::now()));
        Ok(self.catalog.apply_once(attempt, command).await?)
    }

    async fn take_in(&self, command: &Command, applied: Applied) -> Result<Outcome> {
        self.catalog.witness(applied.tick);
        self.catalog.note_frame(applied.last_frame);
        // These vouch for what this daemon reads next, and its own connections may lead to a
        // server that has been left behind.
        if matches!(command, Command::ReadHead | Command::CloseAttemptsBefore(_)) {
            self.catalog.trusted_head().await?;
        }
        Ok(applied.outcome?)
    }
}
