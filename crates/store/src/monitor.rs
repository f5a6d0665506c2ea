//! What a daemon does as long as it runs: it watches drives and peers, and shows that it lives.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::error::Result;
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
    loop {
        sleep(POLL_INTERVAL).await;
        mesh.start_polls();
    }
}

impl Core {
    async fn keep_beating(self: Arc<Self>) {
        let mut was_beating = true;
        loop {
            sleep(HEARTBEAT_INTERVAL).await;
            let beat = self.beat().await;
            match &beat {
                Err(error) if was_beating => tracing::error!("{error}"),
                Ok(()) if !was_beating => tracing::info!("the catalog is back"),
                _ => {}
            }
            was_beating = beat.is_ok();
        }
    }

    async fn beat(&self) -> Result<()> {
        self.catalog.witness(self.mesh.drives_tick());
        let (floor, session) = (self.mesh.attempts.floor(), self.session);
        let beat = self.catalog.write(move |txn| {
            txn.raise_floor(floor)?;
            txn.renew_leases(session).map(|()| txn.head().layout_tick)
        });
        if beat.await? == self.mesh.layout().tick {
            Ok(())
        } else {
            self.reload_layout().await
        }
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
