//! The processes that serve the store: one, or one for each node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use hiercode_store::{Config, Drives, Error, ErrorKind, Progress, RebuildReport, Seat, Store};
use hiercode_topology::Topology;
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::fuse::Fuse;
use crate::network::{Listener, address};
use crate::replicas;
use crate::volume::Ailment;
use crate::world::World;

/// Long enough for a heartbeat and a poll, after which daemons know each other's drives.
pub const GOSSIP: Duration = Duration::from_millis(1800);
const RETRY_DELAY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Daemon {
    pub store: Store,
    pub fuse: Arc<Fuse>,
}

#[derive(Clone)]
pub struct Daemons {
    pub world: Arc<World>,
    mains: Arc<Fuse>,
    /// By node.
    running: Arc<Mutex<BTreeMap<String, Daemon>>>,
}

impl Daemons {
    pub fn none(world: &Arc<World>, mains: &Arc<Fuse>) -> Self {
        Self {
            world: world.clone(),
            mains: mains.clone(),
            running: Arc::default(),
        }
    }

    pub async fn start(world: &Arc<World>, mains: &Arc<Fuse>) -> Self {
        let (daemons, mut nodes) = (Self::none(world, mains), world.daemon_nodes());
        let visits = world.scenario.visitors().into_iter().map(|(node, file)| {
            nodes.retain(|other| *other != node);
            (
                node.clone(),
                tokio::spawn(daemons.clone().visit(node, file)),
            )
        });
        let visits = Vec::from_iter(visits);
        join_all(nodes.iter().map(|node| daemons.open(node))).await;
        for (node, visit) in visits {
            while !visit.is_finished() && daemons.may_need(&node).await {
                sleep(RETRY_DELAY).await;
            }
        }
        daemons.let_news_spread().await;
        daemons
    }

    async fn may_need(&self, node: &str) -> bool {
        let status = self.any().store.status().await.ok();
        status.is_none_or(|status| status.nodes.iter().any(|own| own.name == node))
    }

    /// Starts a node that is added or removed, whenever the store has it. One that is removed gets
    /// no clients.
    async fn visit(self, node: String, file: Arc<Topology>) {
        let daemon = loop {
            match self.try_to_open(&node, file.clone()).await {
                Ok(daemon) => break daemon,
                Err(_) => sleep(RETRY_DELAY).await,
            }
        };
        if !Arc::ptr_eq(&file, &self.world.scenario.topology) {
            self.running.lock().insert(node, daemon);
        }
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
            match self.try_to_open(node, world.topology()).await {
                Ok(daemon) => {
                    self.running.lock().insert(node.to_owned(), daemon.clone());
                    return daemon;
                }
                // The last `apply` was cut off before it took effect.
                Err(error) if error.to_string().contains("changes the code") => {
                    *world.topology.lock() = world.scenario.topology.clone();
                }
                // Without a catalog, a daemon must see a drive to know that it is no founder.
                Err(error) if error.to_string().contains("cannot use drive") => {
                    world.afflict(Ailment::None, |slot| slot.node == node);
                }
                Err(error) => world.note("failed starts", format_args!("{:?}", error.kind())),
            }
            sleep(RETRY_DELAY).await;
        }
    }

    async fn try_to_open(&self, node: &str, file: Arc<Topology>) -> Result<Daemon, Error> {
        let (world, fuse) = (&self.world, Fuse::new(Some(self.mains.clone())));
        let listen = |listener| {
            let listeners = &mut world.network.lock().listeners;
            listeners.insert(address(node), (listener, fuse.clone()));
        };
        let mut config = world.config(node, &fuse);
        config.topology = file;
        let store = if world.scenario.is_replicated {
            let seat = Seat::take(config).await?;
            listen(Listener::Seat(seat.clone()));
            let opened = wait_for_store(world, &seat).await;
            if opened.is_err() {
                seat.close().await;
                world.network.lock().listeners.remove(&address(node));
            }
            opened?
        } else {
            Store::open(config).await?
        };
        listen(Listener::Store(store.clone()));
        Ok(Daemon { store, fuse })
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
        let node = dice
            .pick(&Vec::from_iter(self.running.lock().keys().cloned()))
            .clone();
        let fuse = self.running.lock()[&node].fuse.clone();
        fuse.blow_within(dice.roll(0..60));
        fuse.until_blown().await;
        world.note("daemons killed", &node);
        let listener = world.network.lock().listeners.remove(&address(&node));
        let dead = self.running.lock().remove(&node);
        drop((listener, dead));
        if world.scenario.is_replicated && dice.one_in(2) {
            self.blank_replica(&node);
        }
        sleep(dice.millis(0..3000)).await;
        self.open(&node).await.store.start_upkeep();
    }

    /// Unless that would cost the majority.
    fn blank_replica(&self, node: &str) {
        let world = &self.world;
        let has_three = world.daemon_nodes().len() >= 3 && world.scenario.visitors().is_empty();
        if has_three
            && world
                .replicas
                .blank
                .lock()
                .iter()
                .all(|blank| blank == node)
        {
            world.note("replicas lost", node);
            replicas::destroy(world, node);
        }
    }
}

/// As a daemon does, it keeps its seat while others must come first.
async fn wait_for_store(world: &World, seat: &Seat) -> Result<Store, Error> {
    loop {
        match Store::open_at(seat).await {
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                world.count("waits for others", 1)
            }
            opened => return opened,
        }
        sleep(RETRY_DELAY).await;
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
