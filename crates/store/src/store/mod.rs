//! The handle that callers hold. It opens the store's parts, and passes each call on to one.

mod buckets;
mod find;
mod join;
mod keys;
mod objects;
mod open;
mod operations;
mod seat;
mod uploads;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hiercode_topology::Topology;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;

pub use self::seat::Seat;
use crate::admin::Admin;
use crate::error::{Cause, Result};
use crate::journal::Journal;
use crate::mesh::Mesh;
use crate::objects::Objects;
use crate::registry::{Registry, allowing_stale_reads};
use crate::setup::Locks;
use crate::upkeep::Upkeep;

const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// An open store. Clones share everything; background work stops when the last one is dropped.
#[derive(Clone)]
pub struct Store {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    upkeep: Arc<Upkeep>,
    objects: Arc<Objects>,
    admin: Arc<Admin>,
    life: Arc<Life>,
}

/// What ends with the last clone. The parts do not hold it, so their tasks cannot keep it alive.
struct Life {
    tasks: Mutex<JoinSet<()>>,
    locks: Mutex<Option<Locks>>,
    seat: Option<Seat>,
    is_new: bool,
}

impl Store {
    /// The topology that new stripes are coded with.
    pub fn topology(&self) -> Arc<Topology> {
        self.mesh.layout().current.code.topology().clone()
    }

    /// Whether opening it has made it.
    pub fn is_new(&self) -> bool {
        self.life.is_new
    }

    /// Answers a message that another daemon sent through its [`Transport`](crate::Transport).
    /// The caller has made sure that it comes from a member of the cluster.
    pub async fn answer_peer(&self, message: Bytes) -> Bytes {
        self.mesh.answer_peer(&message).await
    }

    /// Stops background work and lets go of its folders. Nothing acknowledged depends on it.
    pub async fn close(&self) {
        let mut tasks = std::mem::take(&mut *self.life.tasks.lock());
        tasks.shutdown().await;
        // This leaves the drives and the catalog's file complete in themselves.
        let closing = async {
            let recorded = self.journal.record_all_changes().await;
            self.registry.catalog.tidy().await?;
            recorded
        };
        if let Ok(Err(error)) = timeout(CLOSE_TIMEOUT, closing).await {
            tracing::debug!("while closing: {error}");
        }
        if let Some(seat) = &self.life.seat {
            seat.close().await;
        }
        self.life.locks.lock().take();
    }

    /// Runs `reading` so that, while this daemon is cut off from the other replicas, it is answered
    /// from what this one last knew. If it was, this also gives how old that may be.
    pub async fn allowing_stale_reads<T>(
        reading: impl Future<Output = T>,
    ) -> (T, Option<Duration>) {
        allowing_stale_reads(reading).await
    }

    /// Runs a long job to its end even if the caller goes away.
    async fn detached<T: Send + 'static>(
        &self,
        job: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (done, outcome) = tokio::sync::oneshot::channel();
        {
            let mut tasks = self.life.tasks.lock();
            while tasks.try_join_next().is_some() {}
            tasks.spawn(async move { drop(done.send(job.await)) });
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }
}
