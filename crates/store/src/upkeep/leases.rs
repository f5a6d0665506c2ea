//! Shares the jobs out among daemons.

use std::time::Duration;

use hiercode_catalog::Command;
use tokio::time::Instant;

use super::Upkeep;
use crate::error::Result;

pub const TIDY_LEASE: &str = "tidy";
pub const HEAL_LEASE: &str = "heal";
pub const SCRUB_LEASE: &str = "scrub";
/// A lease that has not been renewed for this long, on the watcher's own clock, can be taken.
const LEASE_LAPSE: Duration = Duration::from_secs(5);

impl Upkeep {
    /// Whether this daemon does a job, taking it over if its holder has fallen silent.
    pub(super) async fn holds_lease(&self, job: &'static str) -> Result<bool> {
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
