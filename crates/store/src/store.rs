//! The handle that callers hold, and the state that its tasks share.

use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{Catalog, Session, Transaction};
use hiercode_drive::StoreId;
use hiercode_topology::Topology;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use crate::budget::Budgets;
use crate::config::Config;
use crate::error::{Cause, Result};
use crate::journal::Journal;
use crate::mesh::{Health, Mesh};
use crate::open::{Locks, OwnFile};
use crate::upkeep::Upkeep;
use crate::write::{Loads, Packer};

/// An open store. Clones share everything; background work stops when the last one is dropped.
#[derive(Clone)]
pub struct Store {
    pub(crate) core: Arc<Core>,
    pub(crate) life: Arc<Life>,
}

pub struct Life {
    pub tasks: Mutex<JoinSet<()>>,
    pub locks: Mutex<Option<Locks>>,
}

pub struct Core {
    pub id: StoreId,
    pub is_new: bool,
    pub session: Session,
    pub catalog: Catalog,
    pub mesh: Arc<Mesh>,
    pub own_file: OwnFile,
    /// Held while the layout is reloaded, so that an older one never replaces a newer.
    pub reloading: tokio::sync::Mutex<()>,
    pub journal: Journal,
    pub packer: Packer,
    pub loads: Arc<Loads>,
    pub budgets: Budgets,
    pub upkeep: Upkeep,
}

impl Store {
    /// The topology that new stripes are coded with.
    pub fn topology(&self) -> Arc<Topology> {
        self.core.mesh.layout().current.code.topology().clone()
    }

    /// Whether opening it has made it.
    pub fn is_new(&self) -> bool {
        self.core.is_new
    }

    /// Answers a message that another daemon sent through its [`Transport`](crate::Transport).
    /// The caller has made sure that it comes from a member of the cluster.
    pub async fn answer_peer(&self, message: Bytes) -> Bytes {
        self.core.mesh.answer_peer(&message).await
    }

    /// Stops background work and lets go of its folders. Nothing acknowledged depends on it.
    pub async fn close(&self) {
        let mut tasks = std::mem::take(&mut *self.life.tasks.lock());
        tasks.shutdown().await;
        if let Err(error) = self.core.leave().await {
            tracing::debug!("while closing: {error}");
        }
        self.life.locks.lock().take();
    }

    /// Runs a long job to its end even if the caller goes away.
    pub(crate) async fn detached<T, F>(&self, job: impl FnOnce(Arc<Core>) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let (done, outcome) = tokio::sync::oneshot::channel();
        let job = job(self.core.clone());
        {
            let mut tasks = self.life.tasks.lock();
            while tasks.try_join_next().is_some() {}
            tasks.spawn(async move { drop(done.send(job.await)) });
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }
}

impl Core {
    pub fn config(&self) -> &Config {
        &self.mesh.config
    }

    pub fn now_ms(&self) -> u64 {
        (self.config().seams.now_ms)()
    }

    /// Whether every drive is up and no stripe is known to lack anything.
    pub async fn is_all_well(&self, health: &Health) -> Result<bool> {
        Ok(self.mesh.layout().are_all_up(health)
            && self
                .catalog
                .read(|tables| tables.is_nothing_missing())
                .await?)
    }

    /// Runs `work` in a catalog transaction.
    pub async fn commit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        // After a failed commit nobody knows whether its chunks are in use; a sweep finds out.
        self.catalog.write(work).await.inspect_err(|error| {
            if error.is_catalog() {
                self.mesh.attempts.want_sweep();
            }
        })
    }

    /// Makes a change that a client asked for, and returns once the drives have its record too.
    pub async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.upkeep.note_request();
        self.check_journal_can_be_written().await?;
        let result = self.commit(work).await?;
        self.record_changes().await?;
        Ok(result)
    }
}
