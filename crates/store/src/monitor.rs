//! What a daemon does as long as it runs: it watches drives and peers, and shows that it lives.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::Error as CatalogError;
use tokio::time::{sleep, timeout};

use crate::error::{Error, Result};
use crate::mesh::{Membership, Mesh};
use crate::store::{Core, Store};
use crate::upkeep::keep_comparing;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

impl Store {
    pub(crate) fn start_monitor(&self) {
        let mut tasks = self.life.tasks.lock();
        tasks.spawn(keep_polling(self.core.mesh.clone()));
        tasks.spawn(keep_comparing(self.core.clone()));
        let config = self.core.config();
        // Then other processes can use the same catalog.
        if config.cluster.is_some() || !config.catalog.is_in_process() {
            tasks.spawn(self.core.clone().keep_beating());
        }
    }
}

pub async fn keep_polling(mesh: Arc<Mesh>) {
    for round in 0.. {
        sleep(POLL_INTERVAL).await;
        mesh.start_polls(round);
    }
}

impl Core {
    async fn keep_beating(self: Arc<Self>) {
        let mut last_complaint = None;
        loop {
            sleep(HEARTBEAT_INTERVAL).await;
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
        let head = match self.catalog.trusted_head().await {
            // A writer leaves the mark that warns the other daemons.
            Err(CatalogError::Stale) => self.commit(|txn| Ok(txn.head().clone())).await?,
            head => head?,
        };
        let (floor, session) = (self.mesh.attempts.floor(), self.session);
        let known = self.catalog.read(move |tables| tables.session(session));
        let Some(known) = known.await? else {
            return Err(self.note_being_replaced().await);
        };
        if known.holds_leases || known.floor < floor {
            let renewal = self.catalog.write(move |txn| {
                txn.raise_floor(floor)?;
                txn.renew_leases(session)
            });
            renewal.await?;
        }
        self.follow_layout(&head).await
    }

    /// The other daemons may go on writing to this one's drives, which the catalog must allow for.
    async fn note_being_replaced(&self) -> Error {
        if let Some(owner) = self.mesh.membership.as_ref().map(Membership::owner)
            && let Err(error) = self
                .catalog
                .write(move |txn| txn.prolong_owner(owner))
                .await
        {
            return error.into();
        }
        Error::bad_input(
            "the catalog was rebuilt, or another daemon has taken over this node; \
             this one stores nothing more until it is restarted",
        )
    }

    /// Leaves the drives and the catalog's file complete in themselves.
    pub async fn leave(self: &Arc<Self>) -> Result<()> {
        let leaving = async {
            let recorded = self.record_all_changes().await;
            self.catalog.tidy().await?;
            recorded.map(drop)
        };
        timeout(LEAVE_TIMEOUT, leaving).await.unwrap_or(Ok(()))
    }
}
