//! How a store is set up, and the seams that tests replace.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures::future::BoxFuture;
use hiercode_catalog::{Backend, Executor, Sqlite};
use hiercode_drive::{Disk, OsDisk};
use hiercode_replica::{CATALOG_FILE, OpenDatabase};
use hiercode_topology::Topology;
use rustix::time::{ClockId, clock_gettime};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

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
    /// Set by [`replicate_catalog`](Self::replicate_catalog).
    pub(crate) is_replicated: bool,
    /// How many entries a replica keeps in its log, for members that have been away.
    pub kept_log_entries: u64,
    /// Whether to refuse to make a new store, for the volume under it may not be mounted.
    pub must_exist: bool,
    /// How long an unfinished multipart upload is kept.
    pub upload_expiry: Duration,
    /// The pause between two scrubs.
    pub scrub_interval: Duration,
    /// How long a drive stays out before its chunks are rebuilt on its node's other drives.
    pub heal_after: Duration,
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

    /// As [`send`](Self::send), for small messages that must not wait behind large ones.
    async fn send_urgently(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        self.send(address, message).await
    }
}

/// The disk, threads, wall clock and randomness. Timers are tokio's, which tests can pause.
#[derive(Clone)]
pub struct Seams {
    /// The drives' file system.
    pub disk: Arc<dyn Disk>,
    /// Where blocking work runs.
    pub executor: Executor,
    /// Holds up work on the drive in a folder, for a simulated disk cannot block.
    pub drive_delay: Option<DriveDelay>,
    /// Milliseconds since 1970. Shown to people and used for schedules; it orders nothing.
    pub now_ms: Arc<dyn Fn() -> u64 + Send + Sync>,
    /// A clock that never goes back and goes on during suspension. It times read leases.
    pub uptime: Arc<dyn Fn() -> Duration + Send + Sync>,
    /// The SQLite files of a replica.
    pub open_database: OpenDatabase,
    /// A random number, for the id of a new store, the ids of a rebuilt one, and claims on drives.
    pub random: Arc<dyn Fn() -> u128 + Send + Sync>,
}

/// See [`Seams::drive_delay`].
pub type DriveDelay = Arc<dyn Fn(&Path) -> BoxFuture<'static, ()> + Send + Sync>;

impl Seams {
    /// Runs blocking work on the drive in `folder`. It goes on if the caller stops waiting.
    pub(crate) async fn on_drive<T: Send + 'static>(
        &self,
        folder: &Path,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let Some(delay) = &self.drive_delay else {
            return self.executor.run(work).await;
        };
        let (delay, executor) = (delay(folder), self.executor.clone());
        let job = tokio::spawn(async move {
            delay.await;
            executor.run(work).await
        });
        job.await
            .expect("work on a drive neither panics nor is cancelled")
    }
}

impl Config {
    /// The default of [`kept_log_entries`](Self::kept_log_entries).
    pub const KEPT_LOG_ENTRIES: u64 = 20_000;

    /// Every node in this process, with SQLite at `catalog.db` in `data_dir`.
    pub fn embedded(topology: impl Into<Arc<Topology>>, data_dir: impl Into<PathBuf>) -> Self {
        let data_dir = data_dir.into();
        Self {
            topology: topology.into(),
            catalog: Arc::new(Sqlite::new(data_dir.join(CATALOG_FILE))),
            data_dir,
            cluster: None,
            is_replicated: false,
            kept_log_entries: Self::KEPT_LOG_ENTRIES,
            must_exist: false,
            upload_expiry: 7 * DAY,
            scrub_interval: 14 * DAY,
            heal_after: DAY,
            chunk_bytes: 512 << 10,
            seams: Seams::default(),
        }
    }

    /// Gives this daemon a replica of the catalog, in place of a database that all share. Call it
    /// once `cluster` and `seams` are set. The store is then opened through a [`Seat`](crate::Seat).
    pub fn replicate_catalog(&mut self) {
        let file = self.replica_folder().join(CATALOG_FILE);
        self.catalog = (self.seams.open_database)(&file);
        self.is_replicated = true;
    }

    /// It lies beside the node's default drives, whose names are numbers.
    pub(crate) fn replica_folder(&self) -> PathBuf {
        let node = self.own_node().unwrap_or_default();
        self.data_dir.join(node).join("catalog")
    }

    /// Whether every node runs here, but other processes can reach the catalog.
    pub(crate) fn is_alone_on_shared_catalog(&self) -> bool {
        self.cluster.is_none() && !self.catalog.is_in_process()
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

    pub(crate) fn tiny_chunk_bytes(&self) -> u32 {
        tiny_below(self.chunk_bytes)
    }
}

/// Below this, a chunk's header and page rounding cost too much to leave it as it is.
pub(crate) fn tiny_below(full_chunk_bytes: u32) -> u32 {
    full_chunk_bytes / 8
}

impl Default for Seams {
    fn default() -> Self {
        Self {
            disk: Arc::new(OsDisk),
            executor: Executor::Threads,
            drive_delay: None,
            now_ms: Arc::new(wall_clock_ms),
            uptime: Arc::new(uptime),
            open_database: Arc::new(|path| Arc::new(Sqlite::new(path))),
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

fn uptime() -> Duration {
    #[cfg(target_os = "linux")]
    let now = clock_gettime(ClockId::Boottime);
    #[cfg(not(target_os = "linux"))]
    let now = clock_gettime(ClockId::Monotonic);
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

fn os_random() -> u128 {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the operating system has randomness");
    u128::from_le_bytes(bytes)
}
