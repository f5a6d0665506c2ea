//! All that outlives a crash.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::Executor;
use hiercode_store::{Cluster, Config, Seams};
use hiercode_topology::{Node, Topology};
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::time::{Instant, timeout};

use crate::database::Database;
use crate::dice::Dice;
use crate::disk::MemoryDisk;
use crate::fuse::Fuse;
use crate::model::Model;
use crate::network::{Network, Socket, address};
use crate::replicas::{Replicas, replicate};
use crate::scenario::Scenario;
use crate::volume::{Ailment, Volume};

pub const BUCKET: &str = "bucket";
pub const KEYS: [&str; 8] = ["k0", "k1", "k2", "k3", "k4", "k5", "k6", "k7"];
/// In simulated time. Whatever takes longer hangs.
const PATIENCE: Duration = Duration::from_secs(900);

/// A safeguard that is taken away, to show that the simulation notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    Syncs,
    Revisions,
}

/// A drive's folder. Its number stays when another is taken out of the list.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub node: String,
    pub number: usize,
}

impl Slot {
    pub fn all_of(node: &Node) -> Vec<Self> {
        let slot = |folder: &PathBuf| Self {
            node: node.name().to_owned(),
            number: folder
                .file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .parse()
                .unwrap(),
        };
        node.drives().unwrap().iter().map(slot).collect()
    }
}

impl Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.node, self.number)
    }
}

/// What has happened, in order and counted by kind.
#[derive(Default)]
pub struct Trace {
    pub lines: Vec<String>,
    pub tally: BTreeMap<&'static str, u64>,
}

pub struct World {
    pub dice: Dice,
    pub scenario: Scenario,
    /// The operator's topology file.
    pub topology: Mutex<Arc<Topology>>,
    pub disk: MemoryDisk,
    pub database: Database,
    pub replicas: Replicas,
    pub network: Arc<Mutex<Network>>,
    pub model: Mutex<Model>,
    /// The drives that were destroyed and wait for a replacement.
    pub blank: Mutex<BTreeSet<Slot>>,
    /// Copies of drives, made while the store was stopped.
    copies: Mutex<BTreeMap<Slot, Volume>>,
    pub trace: Mutex<Trace>,
    /// For the lock files and SQLite.
    data_dir: TempDir,
}

impl World {
    pub fn new(dice: Dice, scenario: Scenario, sabotage: Option<Sabotage>) -> Arc<Self> {
        let data_dir = tempfile::tempdir().unwrap();
        let catalog = data_dir.path().join("catalog.db");
        let mut model = Model::default();
        KEYS.iter().for_each(|key| model.pin(key, None));
        Arc::new(Self {
            topology: Mutex::new(scenario.topology.clone()),
            disk: MemoryDisk::new(dice.clone(), sabotage == Some(Sabotage::Syncs)),
            database: Database::new(
                &catalog,
                dice.clone(),
                sabotage == Some(Sabotage::Revisions),
            ),
            replicas: Replicas::new(),
            network: Arc::default(),
            model: Mutex::new(model),
            blank: Mutex::default(),
            copies: Mutex::default(),
            trace: Mutex::default(),
            dice,
            scenario,
            data_dir,
        })
    }

    pub fn note(&self, kind: &'static str, detail: impl Display) {
        self.trace.lock().lines.push(format!("{kind}: {detail}"));
        self.count(kind, 1);
    }

    pub fn count(&self, kind: &'static str, count: u64) {
        *self.trace.lock().tally.entry(kind).or_default() += count;
    }

    pub fn topology(&self) -> Arc<Topology> {
        self.topology.lock().clone()
    }

    pub fn slots(&self) -> Vec<Slot> {
        self.topology()
            .nodes()
            .iter()
            .flat_map(Slot::all_of)
            .collect()
    }

    pub fn data_dir(&self) -> &Path {
        self.data_dir.path()
    }

    pub fn folder(&self, slot: &Slot) -> PathBuf {
        self.data_dir
            .path()
            .join(format!("{}/{}", slot.node, slot.number))
    }

    pub fn afflict(&self, ailment: Ailment, is_hit: impl Fn(&Slot) -> bool) {
        for slot in self.slots().into_iter().filter(is_hit) {
            let volume = self.disk.volume(&self.folder(&slot));
            volume.inspect(|volume| volume.lock().ailment = ailment);
        }
    }

    pub fn destroy_drive(&self, slot: &Slot) {
        self.note("drives lost", slot);
        self.disk.destroy(&self.folder(slot));
        self.blank.lock().insert(slot.clone());
    }

    /// The store must be stopped.
    pub fn copy_drives_aside(&self) {
        let copy = |slot| Some((self.disk.volume(&self.folder(&slot))?.lock().copy(), slot));
        let copies = self.slots().into_iter().filter_map(copy);
        *self.copies.lock() = copies.map(|(copy, slot)| (slot, copy)).collect();
    }

    /// The store must be stopped.
    pub fn put_copy_back(&self, slot: &Slot) {
        if let Some(copy) = self.copies.lock().get(slot) {
            self.note("older copies put back", slot);
            self.disk.put(&self.folder(slot), copy.copy());
            self.blank.lock().remove(slot);
        }
    }

    /// A node of each daemon. With every node in one process, that is the first.
    pub fn daemon_nodes(&self) -> Vec<String> {
        let count = if self.scenario.is_cluster {
            usize::MAX
        } else {
            1
        };
        self.topology()
            .nodes()
            .iter()
            .take(count)
            .map(|node| node.name().to_owned())
            .collect()
    }

    pub fn executor(&self) -> Executor {
        let dice = self.dice.clone();
        Executor::Inline(Arc::new(move || dice.delay()))
    }

    pub fn config(&self, node: &str, fuse: &Arc<Fuse>) -> Config {
        let mut config = Config::embedded(self.topology(), self.data_dir.path());
        let (dice, started) = (self.dice.clone(), Instant::now());
        let database = self.database.behind(fuse.clone());
        config.catalog = Arc::new(match self.scenario.is_cluster {
            true => database.seen_from(node),
            false => database,
        });
        config.chunk_bytes = self.scenario.chunk_bytes;
        config.scrub_interval = Duration::from_secs(4);
        config.heal_after = self.scenario.heal_after;
        let disk = self.disk.clone();
        config.seams = Seams {
            drive_delay: Some(Arc::new(move |folder| {
                Box::pin(disk.clone().delay(folder.to_owned()))
            })),
            disk: Arc::new(self.disk.behind(fuse.clone())),
            executor: self.executor(),
            // The wall clock jumps back at every start.
            now_ms: Arc::new(move || 1_000_000 + started.elapsed().as_millis() as u64),
            random: Arc::new(move || dice.roll(0..1 << 30) as u128),
            ..Seams::default()
        };
        config.cluster = self.scenario.is_cluster.then(|| Cluster {
            node: node.to_owned(),
            transport: Arc::new(Socket {
                network: self.network.clone(),
                address: address(node),
                dice: self.dice.clone(),
                fuse: fuse.clone(),
                pauses: self.replicas.pauses.clone(),
            }),
        });
        if self.scenario.is_replicated {
            replicate(self, &mut config, node, fuse);
        }
        config
    }

    /// Runs `life` until it ends or `mains` blows. Then every task is dropped where it stands,
    /// and the drives lose power.
    pub fn power_on<T>(&self, mains: &Fuse, life: impl Future<Output = T>) -> Option<T> {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let outcome = runtime.block_on(async {
            tokio::select! {
                biased;
                () = mains.until_blown() => None,
                outcome = timeout(PATIENCE, life) => Some(outcome.expect("the store hangs")),
            }
        });
        let ended = runtime.block_on(async { Instant::now() });
        let listeners = std::mem::take(&mut self.network.lock().listeners);
        drop((listeners, runtime));
        self.model.lock().cut_off_running_writes();
        if self.scenario.is_replicated {
            self.replicas.lose_power(self);
            self.model.lock().stop_journal(ended);
            // No daemon would start without a majority.
            self.network.lock().cut.clear();
        }
        self.disk
            .for_each_volume(|volume| volume.lose_unsynced(&self.dice));
        self.note(if mains.is_blown() { "crashes" } else { "stops" }, "");
        outcome.filter(|_| !mains.is_blown())
    }
}
