//! Shows the other processes on a shared catalog that this daemon lives, and notices their changes.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Command, Error as CatalogError, Scope};
use tokio::time::sleep;

use super::Registry;
use crate::error::{Error, Result};

const INTERVAL: Duration = Duration::from_millis(500);

impl Registry {
    pub async fn keep_beating(self: Arc<Self>) {
        let mut last_complaint = None;
        loop {
            sleep(INTERVAL).await;
            let complaint = self.beat().await.err().map(|error| error.to_string());
            if let Some(membership) = &self.mesh.membership {
                membership.set_serving(complaint.is_none());
            }
            match &complaint {
                _ if complaint == last_complaint => {}
                Some(complaint) => tracing::error!("{complaint}"),
                None => tracing::info!("the catalog is back"),
            }
            last_complaint = complaint;
        }
    }

    /// Writers take turns across the whole cluster, so this writes only when it has to.
    async fn beat(&self) -> Result<()> {
        self.catalog.witness(self.mesh.drives_tick());
        self.catalog.catch_up(Scope::Buckets).await?;
        let head = match self.catalog.trusted_head().await {
            // A writer leaves the mark that warns the other daemons.
            Err(CatalogError::Stale) => self.catalog.submit(Command::ReadHead).await?,
            head => head?,
        };
        let (oldest_open, session) = (self.mesh.attempts.oldest_open(), self.session);
        let Some(known) = self.read(move |tables| tables.session(session)).await? else {
            // The other daemons may go on writing to this one's drives.
            if let Some(membership) = &self.mesh.membership {
                self.submit(Command::ProlongOwner(membership.owner()))
                    .await?;
            }
            return Err(Error::bad_input(
                "the catalog was rebuilt, or another daemon has taken over this node; \
                 this one stores nothing more until it is restarted",
            ));
        };
        if known.holds_leases || known.oldest_open_attempt < oldest_open {
            self.submit(Command::Heartbeat(oldest_open)).await?;
        }
        self.follow_layout(&head).await
    }
}
