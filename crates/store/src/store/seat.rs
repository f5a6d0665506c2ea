//! A daemon's part in a replicated catalog, which begins before its store can be opened.

use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::Catalog;
use hiercode_replica::Replica;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::find::store_on_drives;
use super::join::refuse_twin;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::mesh::{Courier, Mesh};
use crate::setup::{Locks, check_config};

/// A daemon's replica of the catalog. It votes and relays while the store waits for a majority.
/// Clones share everything.
#[derive(Clone)]
pub struct Seat {
    replica: Arc<Replica>,
    courier: Arc<Courier>,
    /// Ends when the store's own mesh takes over.
    pinging: Arc<Mutex<JoinSet<()>>>,
}

impl Seat {
    /// Opens the replica of a daemon that does not answer its peers yet. Pass their messages to
    /// [`answer_peer`](Self::answer_peer) until [`Store::open_at`](crate::Store::open_at) succeeds.
    pub async fn take(config: Config) -> Result<Self> {
        check_config(&config).await?;
        if !config.is_replicated || config.cluster.is_none() {
            return Err(Error::internal("only a replicated catalog has seats"));
        }
        let _no_other_process = Locks::of_drives(&config).await?;
        let store = store_on_drives(&config).await?;
        if config.must_exist && store.is_none() && !config.replica_folder().is_dir() {
            return Err(Error::bad_input(format!(
                "there is neither a drive nor a replica of the catalog in {}, and --existing forbids \
                 starting blank. Is its volume mounted? For a new node, start once without --existing",
                config.data_dir.display()
            )));
        }
        refuse_twin(&config).await?;
        let may_found = !config.must_exist;
        let mesh = Mesh::of_links(config)?;
        let courier = Courier::new(&mesh);
        let replica = Arc::new(Replica::open(courier.setup(), store, may_found).await?);
        mesh.answer_for(&replica);
        let mut pinging = JoinSet::new();
        pinging.spawn(mesh.keep_pinging());
        Ok(Self {
            replica,
            courier,
            pinging: Arc::new(Mutex::new(pinging)),
        })
    }

    /// As [`Store::answer_peer`](crate::Store::answer_peer).
    pub async fn answer_peer(&self, message: Bytes) -> Bytes {
        self.courier.mesh().answer_peer(&message).await
    }

    /// Returns if the cluster has been restarted from another node's replica. Close the store
    /// then, and take a new seat to join.
    pub async fn superseded(&self) {
        self.replica.superseded().await
    }

    /// Passes the lead on if it has it, and lets go of its folder. Closing the store does this too.
    pub async fn close(&self) {
        self.replica.close().await;
        self.pinging.lock().abort_all();
    }

    pub(super) fn config(&self) -> Config {
        self.courier.mesh().config.clone()
    }

    pub(super) fn replica(&self) -> &Arc<Replica> {
        &self.replica
    }

    pub(super) async fn join(&self) -> Result<Catalog> {
        Ok(self.replica.join().await?)
    }

    pub(super) fn hand_links_to(&self, mesh: &Arc<Mesh>) {
        self.courier.switch_to(mesh);
        self.pinging.lock().abort_all();
    }
}
