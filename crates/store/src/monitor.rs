//! What a daemon does as long as it runs: it watches drives and peers, and shows that it lives.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::Error as CatalogError;
use tokio::time::{sleep, timeout};

use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::store::{Core, Store};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

impl Store {
    pub(crate) fn start_monitor(&self) {
        let mut tasks = self.life.tasks.lock();
        tasks.spawn(keep_polling(self.core.mesh.clone()));
        if self.core.config().cluster.is_some() {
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
        let known = known.await?.ok_or_else(|| {
            Error::bad_input(
                "the catalog was rebuilt, or another daemon has taken over this node; \
                 this one stores nothing more until it is restarted",
            )
        })?;
        if known.holds_leases || known.floor < floor {
            let renewal = self.catalog.write(move |txn| {
                txn.raise_floor(floor)?;
                txn.renew_leases(session)
            });
            renewal.await?;
        }
        if head.layout_tick != self.mesh.layout().tick {
            self.reload_layout().await?;
        }
        Ok(())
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
