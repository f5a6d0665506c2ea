//! One life of a daemon: the seams of its replica, and what the store would do with that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::{Catalog, Error as CatalogError, Executor};
use hiercode_drive::StoreId;
use hiercode_replica::{Courier, Error, Lane, Replica, Setup, Site};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::databases::Moment;
use crate::host::Host;
use crate::network::{Answer, Parcel, send};
use crate::world::{Sabotage, node_named};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_DELAY: Duration = Duration::from_millis(200);
const STATEMENTS_PER_FAILURE: usize = 60;
const COMMITS_PER_FAILURE: usize = 8;

pub struct Process {
    pub host: Arc<Host>,
    pub replica: Mutex<Option<Arc<Replica>>>,
    /// Once it has joined.
    pub catalog: Mutex<Option<Catalog>>,
    /// It dies just before or after one of its next commits.
    pub is_doomed: AtomicBool,
    is_dead: AtomicBool,
    /// The time that its timers have missed.
    pub suspended: Mutex<Duration>,
}

impl Process {
    pub fn new(host: &Arc<Host>) -> Arc<Self> {
        Arc::new(Self {
            host: host.clone(),
            replica: Mutex::default(),
            catalog: Mutex::default(),
            is_doomed: AtomicBool::new(false),
            is_dead: AtomicBool::new(false),
            suspended: Mutex::default(),
        })
    }

    /// Nothing that it does from then on reaches a disk, a peer or a client.
    pub fn is_dead(&self) -> bool {
        self.is_dead.load(SeqCst)
    }

    pub fn die(&self) {
        self.is_dead.store(true, SeqCst);
    }

    pub fn replica(&self) -> Option<Arc<Replica>> {
        self.replica.lock().clone()
    }

    pub fn catalog(&self) -> Option<Catalog> {
        self.catalog.lock().clone()
    }

    pub fn setup(self: &Arc<Self>) -> Setup {
        let (host, started) = (&self.host, Instant::now());
        let [of_database, of_disk, of_clock, of_dice] = [(); 4].map(|()| self.clone());
        Setup {
            node: host.name().into(),
            folder: host.folder.clone(),
            kept_entries: host.kept_entries,
            courier: self.clone(),
            open_database: (host.databases).opener(move |moment| of_database.fails(moment)),
            executor: Executor::Inline(Arc::new(move || of_disk.host.disk_delay())),
            uptime: Arc::new(move || match of_clock.host.world.sabotage {
                Some(Sabotage::Leases) => Duration::ZERO,
                _ => started.elapsed() + *of_clock.suspended.lock(),
            }),
            random: Arc::new(move || of_dice.host.world.dice.roll(0..usize::MAX) as u128),
        }
    }

    fn fails(&self, moment: Moment) -> bool {
        let dice = &self.host.world.dice;
        if moment != Moment::Statement && self.is_doomed.load(SeqCst) && dice.one_in(4) {
            self.die();
        }
        let chances = match moment {
            Moment::Statement => STATEMENTS_PER_FAILURE,
            _ => COMMITS_PER_FAILURE,
        };
        self.is_dead() || (self.host.has_failing_disk() && dice.one_in(chances))
    }

    /// Serves, and begins anew whenever the cluster has been restarted without it.
    pub async fn serve(self: Arc<Self>) {
        let host = &self.host;
        loop {
            let store_on_drives = *host.store_on_drives.lock();
            let open = || Replica::open(self.setup(), store_on_drives, host.file.is_some());
            let replica = Arc::new(self.insist(open).await);
            *self.replica.lock() = Some(replica.clone());
            tokio::select! {
                biased;
                () = replica.superseded() => {}
                () = self.join(&replica) => replica.superseded().await,
            }
            host.world.note("replicas superseded", host.name());
            self.catalog.lock().take();
            replica.close().await;
        }
    }

    async fn join(&self, replica: &Replica) {
        let catalog = self.insist(|| replica.join()).await;
        let read_store = async || Ok(catalog.read(|tables| tables.head()).await?.store);
        let store: StoreId = self.insist(read_store).await;
        self.host.world.note("joins", self.host.name());
        self.host.is_late.fetch_and(!replica.is_new(), SeqCst);
        let mut ledger = self.host.world.ledger.lock();
        assert_eq!(*ledger.store.get_or_insert(store), store, "a second store");
        *self.host.store_on_drives.lock() = Some(store);
        *self.catalog.lock() = Some(catalog);
    }

    async fn insist<T, F: Future<Output = Result<T, Error>>>(&self, work: impl Fn() -> F) -> T {
        loop {
            match work().await {
                _ if self.is_dead() => std::future::pending().await,
                Ok(value) => return value,
                Err(Error::Waiting(_) | Error::Catalog(CatalogError::Unreachable(_))) => {}
                Err(error) => panic!("{} cannot start: {error}", self.host.name()),
            }
            sleep(RETRY_DELAY).await;
        }
    }
}

#[async_trait::async_trait]
impl Courier for Process {
    async fn send(&self, node: &str, letter: Bytes, _: Lane) -> Answer {
        let (from, deadline) = (self.host.node, Instant::now() + REQUEST_TIMEOUT);
        let (reply, answer) = oneshot::channel();
        if !self.is_dead() {
            let request = Parcel::Request {
                from,
                letter,
                reply,
            };
            send(&self.host.world, from, node_named(node), request);
        }
        if let Ok(Ok(answer)) = timeout(REQUEST_TIMEOUT, answer).await {
            return answer;
        }
        sleep_until(deadline).await;
        Err("it does not answer".into())
    }

    /// A founder keeps its first file until it has seen the store.
    fn sites(&self) -> Vec<Site> {
        let is_new = self.host.store_on_drives.lock().is_none();
        let file = self.host.file.as_ref().filter(|_| is_new);
        (file.cloned()).unwrap_or_else(|| self.host.world.sites.lock().clone())
    }

    fn has_catalog_sites(&self) -> bool {
        self.catalog.lock().is_some()
    }
}
