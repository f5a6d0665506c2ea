//! The files of a replicated catalog, and the daemons' seams to them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Backend, Catalog, Executor};
use hiercode_replica::CATALOG_FILE;
use hiercode_store::Config;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::databases::{Databases, Moment};
use crate::fuse::Fuse;
use crate::world::World;

/// A replica applies many commands in one transaction, which must have a chance.
const STATEMENTS_PER_FAILURE: usize = 1000;
const COMMITS_PER_FAILURE: usize = 30;
/// A lease holder's clock may be slower than the leader's by 1 in 11.
const CLOCK_RATES: [f64; 3] = [0.911, 1.0, 1.1];

pub struct Replicas {
    databases: Databases,
    /// The nodes whose folders have been emptied, until they vote again.
    pub blank: Mutex<BTreeSet<String>>,
    /// Until when a node's disks and links stand still.
    pub pauses: Arc<Mutex<BTreeMap<String, Instant>>>,
}

impl Replicas {
    pub fn new() -> Self {
        Self {
            databases: Databases::new(true),
            blank: Mutex::default(),
            pauses: Arc::default(),
        }
    }

    pub fn lose_power(&self, world: &World) {
        (self.databases).lose_power(|unsynced| match unsynced {
            0 => 0,
            _ => world.dice.roll(0..unsynced + 1),
        });
        self.pauses.lock().clear();
    }
}

fn folder(world: &World, node: &str) -> PathBuf {
    world.data_dir().join(node).join("catalog")
}

/// Gives a daemon a replica, and a clock that drifts.
pub fn replicate(world: &World, config: &mut Config, node: &str, fuse: &Arc<Fuse>) {
    let (dice, database, fuse) = (world.dice.clone(), world.database.clone(), fuse.clone());
    config.seams.open_database = world.replicas.databases.opener(move |moment| {
        let chances = match moment {
            Moment::Statement => STATEMENTS_PER_FAILURE,
            Moment::BeforeCommit | Moment::AfterCommit => COMMITS_PER_FAILURE,
        };
        // Each change is committed twice at every node, and the drives should get their share of crashes.
        if moment != Moment::Statement && dice.one_in(6) {
            fuse.count_change();
        }
        fuse.is_blown() || (database.is_flaky() && dice.one_in(chances))
    });
    let (started, rate) = (Instant::now(), *world.dice.pick(&CLOCK_RATES));
    config.seams.uptime = Arc::new(move || started.elapsed().mul_f64(rate));
    let (dice, pauses, node) = (
        world.dice.clone(),
        world.replicas.pauses.clone(),
        node.to_owned(),
    );
    config.seams.executor = Executor::Inline(Arc::new(move || {
        let rest_of_pause = pauses
            .lock()
            .get(&node)
            .map(|&until| until - Instant::now());
        dice.delay() + rest_of_pause.unwrap_or_default()
    }));
    config.kept_log_entries = world.scenario.kept_log_entries;
    config.replicate_catalog();
}

/// Its daemon must be dead.
pub fn destroy(world: &World, node: &str) {
    world.replicas.blank.lock().insert(node.to_owned());
    let folder = folder(world, node);
    if folder.exists() {
        fs::remove_dir_all(folder).unwrap();
    }
}

/// The tables that are furthest ahead.
pub async fn latest(world: &World) -> Arc<dyn Backend> {
    let (open, mut found) = (world.replicas.databases.opener(|_| false), BTreeMap::new());
    for node in world.daemon_nodes() {
        let tables = open(&folder(world, &node).join(CATALOG_FILE));
        let catalog = Catalog::new(tables.clone(), world.executor());
        found.insert(catalog.find().await.unwrap().map(|head| head.tick), tables);
    }
    found.pop_last().unwrap().1
}

/// The heartbeats go on, so they are equal only now and then.
pub async fn wait_for_equal_tables(world: &World) {
    let rows = |node: &String| world.replicas.databases.rows(&folder(world, node));
    while BTreeSet::from_iter(world.daemon_nodes().iter().map(rows)).len() > 1 {
        sleep(Duration::from_millis(130)).await;
    }
}
