//! The processes that serve the store: one, or one for each node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use hiercode_store::{Config, Drives, Error, Progress, RebuildReport, Store};
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::fuse::Fuse;
use crate::network::{Listener, address};
use crate::world::World;

/// Long enough for a heartbeat and a poll, after which daemons know each other's drives.
pub const GOSSIP: Duration = Duration::from_millis(1800);

#[derive(Clone)]
pub struct Daemon {
    pub store: Store,
    pub fuse: Arc<Fuse>,
}

pub struct Daemons {
    pub world: Arc<World>,
    mains: Arc<Fuse>,
    /// By node.
    running: Mutex<BTreeMap<String, Daemon>>,
}

impl Daemons {
    pub fn none(world: &Arc<World>, mains: &Arc<Fuse>) -> Self {
        Self {
            world: world.clone(),
            mains: mains.clone(),
            running: Mutex::default(),
        }
    }

    pub async fn start(world: &Arc<World>, mains: &Arc<Fuse>) -> Self {
        let daemons = Self::none(world, mains);
        join_all(world.daemon_nodes().iter().map(|node| daemons.open(node))).await;
        daemons.let_news_spread().await;
        daemons
    }

    pub async fn let_news_spread(&self) {
        if self.world.scenario.is_cluster {
            sleep(GOSSIP).await;
        }
    }

    /// Tries until it works: a refusal that does not pass shows as a hang.
    pub async fn open(&self, node: &str) -> Daemon {
        let world = &self.world;
        loop {
            let fuse = Fuse::new(Some(self.mains.clone()));
            match Store::open(world.config(node, &fuse)).await {
                Ok(store) => {
                    let listener = (Listener::Store(store.clone()), fuse.clone());
                    world
                        .network
                        .lock()
                        .listeners
                        .insert(address(node), listener);
                    let daemon = Daemon { store, fuse };
                    self.running.lock().insert(node.to_owned(), daemon.clone());
                    return daemon;
                }
                // The last `apply` was cut off before it took effect.
                Err(error) if error.to_string().contains("changes the code") => {
                    *world.topology.lock() = world.scenario.topology.clone();
                }
                Err(error) => world.note("failed starts", format_args!("{:?}", error.kind())),
            }
            sleep(Duration::from_millis(500)).await;
        }
    }

    pub fn all(&self) -> Vec<Daemon> {
        self.running.lock().values().cloned().collect()
    }

    pub fn any(&self) -> Daemon {
        self.world.dice.pick(&self.all()).clone()
    }

    /// Kills one daemon of a cluster in the middle of its work, while the others go on.
    pub async fn kill_and_restart_one(&self) {
        let (world, dice) = (&self.world, &self.world.dice);
        let node = dice.pick(&world.daemon_nodes()).clone();
        let fuse = self.running.lock()[&node].fuse.clone();
        fuse.blow_within(dice.roll(0..60));
        fuse.until_blown().await;
        world.note("daemons killed", &node);
        let listener = world.network.lock().listeners.remove(&address(&node));
        let dead = self.running.lock().remove(&node);
        drop((listener, dead));
        sleep(dice.millis(0..3000)).await;
        self.open(&node).await.store.start_upkeep();
    }
}

/// Runs `rebuild-catalog`, in a cluster on one node while the others serve their drives.
pub async fn rebuild_catalog(world: &World, mains: &Arc<Fuse>) -> Result<RebuildReport, Error> {
    rebuild_into(world, mains, |node| world.config(node, mains)).await
}

/// The same, into the catalog that `config` gives each node.
pub async fn rebuild_into(
    world: &World,
    mains: &Arc<Fuse>,
    config: impl Fn(&str) -> Config,
) -> Result<RebuildReport, Error> {
    let mut opened = Vec::new();
    for node in world.daemon_nodes() {
        let drives = Arc::new(Drives::open(config(&node)).await?);
        let listener = (Listener::Drives(drives.clone()), mains.clone());
        world
            .network
            .lock()
            .listeners
            .insert(address(&node), listener);
        opened.push(drives);
    }
    world
        .dice
        .pick(&opened)
        .rebuild_catalog(false, Progress::default())
        .await
}
