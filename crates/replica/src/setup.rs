//! What a replica is given.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::{Backend, Executor};
use hiercode_topology::Network;

/// Gives the SQLite database at a path, which need not exist yet.
pub type OpenDatabase = Arc<dyn Fn(&Path) -> Arc<dyn Backend> + Send + Sync>;

/// A replica's place and its seams.
#[derive(Clone)]
pub struct Setup {
    /// The node whose replica it is.
    pub node: String,
    /// Where its files lie.
    pub folder: PathBuf,
    /// How many entries stay in the log when it is trimmed.
    pub kept_entries: u64,
    /// Its way to the others.
    pub courier: Arc<dyn Courier>,
    /// Its databases.
    pub open_database: OpenDatabase,
    /// Where blocking work runs.
    pub executor: Executor,
    /// A clock that never goes back, and goes on while the machine is suspended.
    pub uptime: Arc<dyn Fn() -> Duration + Send + Sync>,
    /// A random number.
    pub random: Arc<dyn Fn() -> u128 + Send + Sync>,
}

/// Carries messages to other nodes' [`Replica::answer`](crate::Replica::answer).
#[async_trait::async_trait]
pub trait Courier: Send + Sync {
    /// Gives the answer, or why there is none. It does not wait for good.
    async fn send(&self, node: &str, message: Bytes, lane: Lane) -> Result<Bytes, String>;
    /// The nodes that should have a replica, the best placed first.
    fn sites(&self) -> Vec<Site>;
    /// Whether those come from the catalog, and not from this daemon's file.
    fn has_catalog_sites(&self) -> bool;
}

/// How a message shares the links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// It never waits behind bulk.
    Urgent,
    /// With the chunks.
    Bulk,
}

/// A node that should have a replica.
#[derive(Clone, Debug)]
pub struct Site {
    /// Its name.
    pub node: String,
    /// The sum of the costs of its paths to the others, or `None` if it is being removed.
    pub distance: Option<f64>,
}

impl Setup {
    /// The nodes that should vote.
    pub(crate) fn wanted_voters(&self) -> Vec<String> {
        let staying = self.courier.sites().into_iter();
        let staying = staying.filter(|site| site.distance.is_some());
        Vec::from_iter(staying.take(Network::MAX_VOTERS).map(|site| site.node))
    }

    /// The same in a fixed order, so that founders can compare them.
    pub(crate) fn founders(&self) -> Vec<String> {
        let mut voters = self.wanted_voters();
        voters.sort();
        voters
    }

    /// A random number other than 0.
    pub(crate) fn nonce(&self) -> u64 {
        ((self.random)() as u64).max(1)
    }
}
