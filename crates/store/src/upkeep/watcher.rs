//! Tells a background job when to look for work.

use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::Tick;
use tokio::time::Instant;

use super::Upkeep;
use super::job::Job;
use crate::error::Result;
use crate::health::Health;

pub const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Even with no sign of change, for what only time brings about.
pub const LONGEST_REST: Duration = Duration::from_secs(30);

/// Notices when the catalog or the drives have changed.
pub struct Watcher {
    pub seen: Option<(Tick, Arc<Health>)>,
    pub changed_at: Instant,
    ran_at: Instant,
    last_complaint: Option<String>,
}

impl Watcher {
    pub fn new() -> Self {
        Self {
            seen: None,
            changed_at: Instant::now(),
            ran_at: Instant::now(),
            last_complaint: None,
        }
    }

    /// Whether it is worth looking for work.
    pub fn is_due(&mut self, upkeep: &Upkeep) -> bool {
        let (tick, health) = (upkeep.registry.catalog.tick(), upkeep.mesh.health());
        let has_changed =
            (self.seen.as_ref()).is_none_or(|seen| seen.0 != tick || !seen.1.is_like(&health));
        if has_changed {
            (self.seen, self.changed_at) = (Some((tick, health)), Instant::now());
        }
        let is_due = has_changed || self.ran_at.elapsed() >= LONGEST_REST;
        if is_due {
            self.ran_at = Instant::now();
        }
        is_due
    }

    /// Logs a job's first problem, but not the same one again and again.
    pub fn complain(&mut self, job: &Job, outcome: Result<()>) {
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
