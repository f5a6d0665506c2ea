//! How a store is set up, and the seams that tests replace.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use hiercode_catalog::{Backend, Executor, Sqlite};
use hiercode_drive::{Disk, OsDisk};
use hiercode_topology::Topology;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
pub(crate) const CATALOG_FILE: &str = "catalog.db";

/// How to open a store.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The topology, as this process's file has it.
    pub topology: Arc<Topology>,
    /// Where default and relative drive folders lie.
    pub data_dir: PathBuf,
    /// The catalog's database.
    pub catalog: Arc<dyn Backend>,
    /// This process's part in a cluster. Without it, every node runs here.
    pub cluster: Option<Cluster>,
    /// Whether to refuse to make a new store, for the volume under it may not be mounted.
    pub must_exist: bool,
    /// How long an unfinished multipart upload is kept.
    pub upload_expiry: Duration,
    /// The pause between two scrubs.
    pub scrub_interval: Duration,
    /// The length of a full chunk. Tests shorten it, to make many stripes of little data.
    pub chunk_bytes: u32,
    /// What the store knows of the world.
    pub seams: Seams,
}

/// One daemon's part in a cluster.
#[derive(Clone)]
pub struct Cluster {
    /// The node that it runs.
    pub node: String,
    /// How it reaches its neighbours.
    pub transport: Arc<dyn Transport>,
}

/// Carries messages to the daemons of linked nodes, which pass them to
/// [`Store::answer_peer`](crate::Store::answer_peer).
#[async_trait::async_trait]
pub trait Transport: Send + Sync {
    /// Sends a message to the daemon at `address` and returns its answer. The store sets the
    /// deadline, by dropping the future.
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes>;
}

/// The disk, threads, wall clock and randomness. Timers are tokio's, which tests can pause.
#[derive(Clone)]
pub struct Seams {
    /// The drives' file system.
    pub disk: Arc<dyn Disk>,
    /// Where blocking work runs.
    pub executor: Executor,
    /// Milliseconds since 1970. Shown to people and used for schedules; it orders nothing.
    pub now_ms: Arc<dyn Fn() -> u64 + Send + Sync>,
    /// A random number, for the id of a new store, the ids of a rebuilt one, and claims on drives.
    pub random: Arc<dyn Fn() -> u128 + Send + Sync>,
}

impl Config {
    /// Every node in this process, with SQLite at `catalog.db` in `data_dir`.
    pub fn embedded(topology: impl Into<Arc<Topology>>, data_dir: impl Into<PathBuf>) -> Self {
        let data_dir = data_dir.into();
        Self {
            topology: topology.into(),
            catalog: Arc::new(Sqlite::new(data_dir.join(CATALOG_FILE))),
            data_dir,
            cluster: None,
            must_exist: false,
            upload_expiry: 7 * DAY,
            scrub_interval: 14 * DAY,
            chunk_bytes: 512 << 10,
            seams: Seams::default(),
        }
    }

    pub(crate) fn now_ms(&self) -> u64 {
        (self.seams.now_ms)()
    }

    pub(crate) fn own_node(&self) -> Option<&str> {
        self.cluster.as_ref().map(|cluster| cluster.node.as_str())
    }

    pub(crate) fn runs(&self, node: &str) -> bool {
        self.own_node().is_none_or(|own| own == node)
    }

    /// Below this, a chunk's header and page rounding cost too much to leave it as it is.
    pub(crate) fn tiny_chunk_bytes(&self) -> u32 {
        self.chunk_bytes / 8
    }
}

impl Default for Seams {
    fn default() -> Self {
        Self {
            disk: Arc::new(OsDisk),
            executor: Executor::Threads,
            now_ms: Arc::new(wall_clock_ms),
            random: Arc::new(os_random),
        }
    }
}

#[expect(clippy::disallowed_methods, reason = "this is the seam")]
fn wall_clock_ms() -> u64 {
    SystemTime::now()
        .duration_since(SystemTime::UNIX_EPOCH)
        .map_or(0, |elapsed| elapsed.as_millis() as u64)
}

fn os_random() -> u128 {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the operating system has randomness");
    u128::from_le_bytes(bytes)
}
