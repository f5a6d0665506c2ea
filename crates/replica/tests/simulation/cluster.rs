//! Runs the machines in turns, one tick each, and sends them the clients' requests.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use hiercode_catalog::{Bucket, Command, Error, Refusal};
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::task::JoinHandle;

use crate::clients::{BUCKET, Client, KEYS, Key};
use crate::databases::Databases;
use crate::host::Host;
use crate::machine::Machine;
use crate::world::{MAX_NODES, Node, Sabotage, World, name};

/// A holder uses a lease for this long, and the leader honours it for that long.
const LEASE_MS: usize = 1500;
const PROMISE_MS: usize = 1650;
/// In true time. With no fault left, whatever takes longer is stuck.
const PATIENCE: Duration = Duration::from_secs(90);
const MAX_OPEN_WRITES: usize = 8;

pub struct Cluster {
    pub world: Arc<World>,
    pub machines: Vec<Machine>,
    pub tick: Duration,
    /// The mean time between two writes, unless the clients rest.
    pub write_pause_ms: Option<usize>,
    open_writes: Vec<JoinHandle<bool>>,
    has_bucket: bool,
    making_bucket: Option<JoinHandle<bool>>,
    /// The machines that take themselves for the leader, the latest last.
    pub leaders: Vec<Node>,
    /// What has happened in the last tick.
    pub has_new_leader: bool,
    pub has_new_value: bool,
    _folder: TempDir,
}

impl Cluster {
    /// No machine runs yet.
    pub fn new(world: &Arc<World>, founders: usize) -> Self {
        let dice = &world.dice;
        world.place(&Vec::from_iter(0..founders), &[]);
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
        let (folder, tick_ms) = (folder.unwrap(), dice.pick(&[5, 10, 10, 20, 20, 20]));
        let kept_entries = dice.pick(&[1, 4, 16, 20_000]);
        // Taking turns sets the clocks apart by a tick at either end of a lease. Drift gets the rest.
        let fastest_second_us = 1_000_000 * PROMISE_MS / (LEASE_MS + 2 * (tick_ms + 1));
        let machine = |node| {
            let host = Host {
                world: world.clone(),
                node,
                folder: folder.path().join(name(node)),
                databases: Databases::new(world.sabotage != Some(Sabotage::LogSyncs)),
                kept_entries,
                file: (node < founders).then(|| world.sites.lock().clone()),
                is_late: (node < founders).into(),
                store_on_drives: Mutex::default(),
                disk_trouble: Mutex::default(),
            };
            let second_us = dice.pick(&[1_000_000, fastest_second_us]);
            Machine::new(host, Duration::from_micros(second_us as u64))
        };
        let machines = Vec::from_iter((0..MAX_NODES).map(machine));
        let seconds = Vec::from_iter(machines.iter().map(|machine| machine.second));
        let detail =
            format_args!("ticks of {tick_ms} ms, {kept_entries} entries kept, {seconds:?}");
        world.note("clusters", detail);
        Self {
            world: world.clone(),
            machines,
            tick: Duration::from_millis(tick_ms as u64),
            write_pause_ms: None,
            open_writes: Vec::new(),
            has_bucket: false,
            making_bucket: None,
            leaders: Vec::new(),
            has_new_leader: false,
            has_new_value: false,
            _folder: folder,
        }
    }

    pub fn step(&mut self) {
        crate::stop_at_a_panic();
        (self.machines.iter_mut()).for_each(|machine| machine.step(self.tick));
        *self.world.now.lock() += self.tick;
        self.has_new_leader = false;
        for (node, machine) in self.machines.iter().enumerate() {
            if !machine.leads() {
                self.leaders.retain(|&leader| leader != node);
            } else if !self.leaders.contains(&node) {
                self.world.note("leaders", name(node));
                self.leaders.push(node);
                self.has_new_leader = true;
            }
        }
        self.send_requests();
    }

    pub fn run_for(&mut self, length: Duration) {
        let end = self.world.now() + length;
        self.run_until("the time to pass", |cluster| cluster.world.now() >= end);
    }

    pub fn run_until(&mut self, goal: &str, mut is_reached: impl FnMut(&mut Self) -> bool) {
        let deadline = self.world.now() + PATIENCE;
        while !is_reached(self) {
            assert!(self.world.now() < deadline, "no progress towards {goal}");
            self.step();
        }
    }

    /// Runs a task at a node to its end. Gives nothing if the process ends first.
    pub fn finish<F>(&mut self, node: Node, task: F) -> Option<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let task = self.machines[node].spawn(task);
        self.run_until("the end of a request", |_| task.is_finished());
        outcome(task)
    }

    pub fn client(&self, node: Node) -> Option<Client> {
        let process = self.machines[node].process()?.clone();
        let catalog = process.catalog()?;
        Some(Client { process, catalog })
    }

    pub fn serving(&self) -> Vec<Node> {
        Vec::from_iter((0..MAX_NODES).filter(|&node| self.machines[node].serves()))
    }

    pub fn has_bucket(&self) -> bool {
        self.has_bucket
    }

    fn send_requests(&mut self) {
        let (world, serving) = (self.world.clone(), self.serving());
        let mut news = std::mem::take(&mut world.ledger.lock().news);
        self.has_new_value = !news.is_empty();
        if serving.is_empty() {
            return;
        }
        let (dice, any) = (&world.dice, world.dice.pick(&serving));
        if !self.has_bucket {
            return self.make_bucket(any);
        }
        let Some(pause_ms) = self.write_pause_ms else {
            return;
        };
        // A stale read shows best just after someone has seen the new value.
        news.dedup();
        for (key, node) in news
            .iter()
            .flat_map(|&key| serving.iter().map(move |&node| (key, node)))
        {
            self.read(node, (!dice.one_in(8)).then_some(key));
        }
        let is_due = || dice.roll(0..pause_ms) < self.tick.as_millis() as usize;
        let (key, is_read_due, is_write_due) = (dice.roll(0..KEYS.len()), is_due(), is_due());
        if is_read_due {
            self.read(dice.pick(&serving), Some(key));
        }
        self.open_writes.retain(|write| !write.is_finished());
        if is_write_due && self.open_writes.len() < MAX_OPEN_WRITES {
            let leader = self
                .leaders
                .last()
                .filter(|leader| serving.contains(leader));
            let node = dice.pick(&[any, *leader.unwrap_or(&any)]);
            let old = dice.one_in(3).then(|| world.ledger.lock().latest[key]);
            let write = self.client(node).unwrap().write(key, old);
            self.open_writes.push(self.machines[node].spawn(write));
        }
    }

    fn read(&self, node: Node, key: Option<Key>) {
        self.machines[node].spawn(self.client(node).unwrap().read(key));
    }

    fn make_bucket(&mut self, node: Node) {
        if let Some(ended) = self.making_bucket.take_if(|task| task.is_finished()) {
            self.has_bucket = outcome(ended) == Some(true);
        } else if self.making_bucket.is_none() {
            let (catalog, bucket) = (
                self.client(node).unwrap().catalog,
                Bucket {
                    name: BUCKET.into(),
                    home: None,
                    created_ms: 0,
                },
            );
            self.making_bucket = Some(self.machines[node].spawn(async move {
                let made = catalog.apply(Command::CreateBucket(bucket)).await;
                matches!(made, Ok(_) | Err(Error::Refused(Refusal::BucketExists(_))))
            }));
        }
    }
}

/// Of a task that has ended.
pub fn outcome<T>(task: JoinHandle<T>) -> Option<T> {
    task.now_or_never()?.ok()
}
