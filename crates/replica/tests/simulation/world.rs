//! What the machines of a run share: chance, time, the network and the record of events.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use hiercode_replica::Site;
use parking_lot::Mutex;

use crate::clients::Ledger;
use crate::dice::Dice;
use crate::network::Network;

pub const MAX_NODES: usize = 7;
pub const MAX_VOTERS: usize = hiercode_topology::Network::MAX_VOTERS;
const NAMES: [&str; MAX_NODES] = ["a", "b", "c", "d", "e", "f", "g"];

/// An index into the names.
pub type Node = usize;

pub fn name(node: Node) -> &'static str {
    NAMES[node]
}

pub fn node_named(name: &str) -> Node {
    NAMES.iter().position(|own| *own == name).unwrap()
}

/// A safeguard that is taken away, to show that the simulation notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    /// A holder's clock stands still, so the leader stops waiting for a lease that is still in use.
    Leases,
    /// The log's commits are not synced.
    LogSyncs,
}

/// What has happened, in order and counted by kind.
#[derive(Default)]
pub struct Trace {
    pub lines: Vec<String>,
    pub tally: BTreeMap<&'static str, u64>,
}

pub struct World {
    pub dice: Dice,
    pub sabotage: Option<Sabotage>,
    /// The true time, which no machine knows.
    pub now: Mutex<Duration>,
    pub network: Mutex<Network>,
    /// The store's topology.
    pub sites: Mutex<Vec<Site>>,
    pub ledger: Mutex<Ledger>,
    pub trace: Mutex<Trace>,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        let dice = Dice::new(seed);
        Self {
            network: Mutex::new(Network::draw(&dice)),
            now: Mutex::default(),
            sites: Mutex::default(),
            ledger: Mutex::default(),
            trace: Mutex::default(),
            sabotage,
            dice,
        }
    }

    pub fn now(&self) -> Duration {
        *self.now.lock()
    }

    pub fn note(&self, kind: &'static str, detail: impl Display) {
        let line = format!("{:6} {kind}: {detail}", self.now().as_millis());
        self.trace.lock().lines.push(line);
        self.count(kind, 1);
    }

    pub fn count(&self, kind: &'static str, count: u64) {
        *self.trace.lock().tally.entry(kind).or_default() += count;
    }

    /// The nodes that are not being removed, the best placed first.
    pub fn staying(&self) -> Vec<Node> {
        let sites = self.sites.lock();
        let staying = sites.iter().filter(|site| site.distance.is_some());
        staying.map(|site| node_named(&site.node)).collect()
    }

    /// Gives the topology these nodes, at new distances.
    pub fn place(&self, staying: &[Node], leaving: &[Node]) {
        let spread = self.dice.pick(&[1, 2, 100]);
        let mut placed = Vec::from_iter(
            staying
                .iter()
                .map(|&node| (self.dice.roll(0..spread), node)),
        );
        placed.sort_unstable();
        self.note(
            "topologies",
            format_args!("{placed:?}, leaving {leaving:?}"),
        );
        let site = |node, distance| Site {
            node: name(node).into(),
            distance,
        };
        let placed = (placed.into_iter()).map(|(distance, node)| site(node, Some(distance as f64)));
        *self.sites.lock() = placed
            .chain(leaving.iter().map(|&node| site(node, None)))
            .collect();
    }
}
