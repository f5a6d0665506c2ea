//! The clients' requests, and the ledger of what they were told.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::{
    Catalog, Command, Condition, Destination, Error, Metadata, NewBody, Object, Scope, Tables,
    end_of,
};
use hiercode_drive::StoreId;
use tokio::time::timeout;

use crate::history::{Effect, Operation, Value, is_linearizable};
use crate::process::Process;
use crate::world::Node;

pub const BUCKET: &str = "bucket";
pub const KEYS: [&str; 3] = ["k0", "k1", "k2"];
const RECEIPTS: &str = "receipt/";

pub type Key = usize;

#[derive(Default)]
pub struct Ledger {
    pub store: Option<StoreId>,
    /// Counts beginnings and ends, in the order in which they really happen.
    moment: usize,
    /// What each key had before its history.
    first: [Value; KEYS.len()],
    histories: [Vec<Operation>; KEYS.len()],
    /// The latest value that anyone has seen of each key.
    pub latest: [Value; KEYS.len()],
    /// The keys of which that has just changed.
    pub news: Vec<Key>,
    /// The writes that were answered, and where.
    pub answered: BTreeMap<Value, Node>,
}

impl Ledger {
    fn now(&mut self) -> usize {
        self.moment += 1;
        self.moment
    }

    fn see(&mut self, key: Key, value: Value) {
        if std::mem::replace(&mut self.latest[key], value) != value {
            self.news.push(key);
        }
    }

    pub fn check_order(&self) {
        for (key, history) in self.histories.iter().enumerate() {
            let has_order = is_linearizable(self.first[key], history);
            assert!(has_order, "{} is not linearizable", KEYS[key]);
        }
    }

    /// Begins new histories at these objects. No request may be running.
    pub fn start_from(&mut self, objects: &BTreeMap<String, Value>) {
        self.first = KEYS.map(|key| objects.get(key).copied().unwrap_or(0));
        self.histories = Default::default();
    }
}

/// Checks the receipts among all `objects` of the bucket.
pub fn check_receipts(answered: &BTreeMap<Value, Node>, objects: &BTreeMap<String, Value>) {
    for (key, &times) in objects.iter().filter(|(key, _)| key.starts_with(RECEIPTS)) {
        assert_eq!(times, 1, "the write with the {key} was taken twice");
    }
    for value in answered.keys() {
        let is_kept = objects.contains_key(&format!("{RECEIPTS}{value}"));
        assert!(is_kept, "the acknowledged write {value} is lost");
    }
}

/// The keys and the receipts.
pub fn objects(tables: Tables<'_>, prefix: &str) -> Result<BTreeMap<String, Value>, Error> {
    let entries = tables.entries(BUCKET, prefix.as_bytes(), &end_of(prefix), usize::MAX)?;
    let entries = entries.into_iter();
    Ok(entries
        .map(|entry| (entry.key, entry.etag.parse().unwrap()))
        .collect())
}

#[derive(Clone)]
pub struct Client {
    pub process: Arc<Process>,
    pub catalog: Catalog,
}

impl Client {
    /// Gives up after a while, as clients do.
    async fn ask<T>(&self, request: impl Future<Output = Result<T, Error>>) -> Option<T> {
        let world = &self.process.host.world;
        match timeout(world.dice.millis(500..8000), request).await {
            _ if self.process.is_dead() => None,
            Ok(Ok(answer)) => Some(answer),
            Err(_) | Ok(Err(Error::Unreachable(_))) => None,
            Ok(Err(error)) => panic!("a request failed at {}: {error}", self.process.host.name()),
        }
    }

    /// Reads one key, or lists them all. Says whether it got an answer.
    pub async fn read(self, key: Option<Key>) -> bool {
        let (host, world) = (&self.process.host, &self.process.host.world);
        let (began, began_at) = (world.ledger.lock().now(), world.now().as_millis());
        let (scope, prefix) = match key {
            Some(key) => (Scope::Object(BUCKET, KEYS[key]), KEYS[key]),
            None => (Scope::Prefix(BUCKET, "k"), "k"),
        };
        let reading = async {
            self.catalog.catch_up(scope).await?;
            (self.catalog.read(move |tables| objects(tables, prefix))).await
        };
        let Some(found) = self.ask(reading).await else {
            return false;
        };
        let detail = format_args!("{} since {began_at} {prefix} {found:?}", host.name());
        world.note("reads", detail);
        let mut ledger = world.ledger.lock();
        let ended = Some(ledger.now());
        for key in key.map_or(0..KEYS.len(), |key| key..key + 1) {
            let value = found.get(KEYS[key]).copied().unwrap_or(0);
            ledger.see(key, value);
            ledger.histories[key].push(Operation {
                effect: Effect::Read(value),
                began,
                ended,
            });
        }
        true
    }

    /// Gives a key a new value, if it has the `old` one. Says whether it got an answer.
    pub async fn write(self, key: Key, old: Option<Value>) -> bool {
        let (host, world) = (&self.process.host, &self.process.host.world);
        let (new, place) = {
            let mut ledger = world.ledger.lock();
            let began = ledger.now();
            ledger.histories[key].push(Operation {
                effect: Effect::Write { old, new: began },
                began,
                ended: None,
            });
            (began, ledger.histories[key].len() - 1)
        };
        let detail = format!("{} k{key} {old:?} to {new}", host.name());
        world.note("writes begun", &detail);
        let writing = self.catalog.submit::<Vec<_>>(command(key, old, new));
        let Some(outcomes) = self.ask(writing).await else {
            return false;
        };
        let mut ledger = world.ledger.lock();
        ledger.answered.insert(new, host.node);
        ledger.histories[key][place].ended = Some(ledger.now());
        match (&outcomes[0], old) {
            (Ok(()), _) => {
                world.note("writes acknowledged", detail);
                ledger.see(key, new);
            }
            (Err(Error::Refused(_)), Some(old)) => {
                world.note("writes refused", detail);
                ledger.histories[key][place].effect = Effect::Refusal(old);
            }
            (Err(error), _) => panic!("a write failed: {error}"),
        }
        true
    }
}

/// Beside the write it leaves a receipt, which says whether it was taken once or more often.
fn command(key: Key, old: Option<Value>, new: Value) -> Command {
    let body = |key: &str, value: Value, condition| {
        let object = Object {
            size: 0,
            modified_ms: 0,
            metadata: Metadata {
                etag: value.to_string(),
                ..Metadata::default()
            },
            parts: Vec::new(),
        };
        NewBody {
            bucket: BUCKET.into(),
            key: key.into(),
            stripes: Vec::new(),
            extents: Vec::new(),
            destination: Destination::Object(object, condition),
        }
    };
    let condition = match old {
        None => Condition::Always,
        Some(0) => Condition::Absent,
        Some(old) => Condition::Etag(old.to_string()),
    };
    let receipt = format!("{RECEIPTS}{new}");
    Command::PutBodies {
        shared: Vec::new(),
        bodies: vec![
            body(KEYS[key], new, condition),
            body(&receipt, 2, Condition::Present),
            body(&receipt, 1, Condition::Absent),
        ],
    }
}
