//! This release beside simulated later ones, on the line a - b - c.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use hiercode_catalog::BodyId;
use hiercode_topology::Topology;
use hiercode_wire_shape::{assert_pinned, shape_of};
use parking_lot::Mutex;
use tempfile::TempDir;

use super::Mesh;
use super::dialects::Dialects;
use super::remote::Preface;
use super::wire::{self, Envelope, Verdict, Versions};
use crate::config::{Cluster, Config, Transport};
use crate::fault::Fault;
use crate::node::{DriveLocks, Reply, Request};

const LINE: &str = "
    defaults = { data = 1, parity = 1 }
    node = [{ name = 'a', address = 'a:1' }, { name = 'b', address = 'b:1' }, { name = 'c', address = 'c:1' }]
    link = [{ between = ['a', 'b'] }, { between = ['b', 'c'] }]";
const THIS: Versions = Versions::OF_THIS_RELEASE;
const NEXT: Versions = later(1);
const AFTER_NEXT: Versions = later(2);

const fn later(releases: u16) -> Versions {
    Versions {
        oldest: THIS.newest + releases - 1,
        newest: THIS.newest + releases,
    }
}

type Edit = fn(&mut Vec<u8>);

#[derive(Default)]
struct Line {
    daemons: Mutex<BTreeMap<String, Weak<Mesh>>>,
    /// Each message as it reaches its last node.
    delivered: Mutex<Vec<Bytes>>,
    /// What is done to it first, and then to its answer.
    edits: Mutex<Option<[Edit; 2]>>,
}

#[async_trait::async_trait]
impl Transport for Line {
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        let daemon = self.daemons.lock().get(address).and_then(Weak::upgrade);
        let daemon = daemon.ok_or(io::ErrorKind::ConnectionRefused)?;
        if wire::split::<Envelope>(&message).unwrap().0.route.len() > 1 {
            return Ok(daemon.answer_peer(&message).await);
        }
        self.delivered.lock().push(message.clone());
        let [of_message, of_answer] = self.edits.lock().unwrap_or([|_| (); 2]);
        let mut message = message.to_vec();
        of_message(&mut message);
        let mut answer = daemon.answer_peer(&message).await.to_vec();
        of_answer(&mut answer);
        Ok(answer.into())
    }
}

#[derive(Default)]
struct Rig {
    line: Arc<Line>,
    folders: Mutex<Vec<TempDir>>,
}

impl Rig {
    fn start(&self, node: &str, versions: Versions) -> Arc<Mesh> {
        let folder = tempfile::tempdir().unwrap();
        let topology = Topology::parse("line.toml", LINE.as_bytes()).unwrap();
        let mut config = Config::embedded(topology, folder.path());
        config.cluster = Some(Cluster {
            node: node.to_owned(),
            transport: self.line.clone(),
        });
        let locks = DriveLocks::new(config.seams.disk.clone());
        let mut mesh = Mesh::without_catalog(config, locks).unwrap();
        Arc::get_mut(&mut mesh).unwrap().dialects = Dialects::new(versions);
        let address = format!("{node}:1");
        (self.line.daemons.lock()).insert(address, Arc::downgrade(&mesh));
        self.folders.lock().push(folder);
        mesh
    }

    /// Gives the versions of the messages that one request took.
    async fn ask(&self, from: &Mesh, to: &str) -> Result<Vec<u16>, Fault> {
        self.line.delivered.lock().clear();
        assert_eq!(from.control(to).held(vec![BodyId(7)]).await?, []);
        let version = |message: &Bytes| wire::split::<Envelope>(message).unwrap().0.version;
        Ok(self.line.delivered.lock().iter().map(version).collect())
    }
}

#[test]
fn the_wire_format_is_the_pinned_one() {
    let fixture = |name| format!("{}/tests/fixtures/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    assert_pinned(
        fixture("envelopes"),
        [shape_of::<Envelope>(), shape_of::<Verdict>()],
    );
    let contents = [
        shape_of::<Preface>(),
        shape_of::<Request>(),
        shape_of::<Result<Reply, Fault>>(),
    ];
    assert_pinned(fixture("protocol-2"), contents);
}

#[tokio::test]
async fn a_request_and_its_answer_have_these_bytes() {
    let rig = Rig::default();
    let (a, b) = (rig.start("a", THIS), rig.start("b", THIS));
    rig.ask(&a, "b").await.unwrap();
    let message = rig.line.delivered.lock().remove(0);
    let (envelope, preface, request) = ([2, 0, 1, 1, b'b', 1], [0, 1, 0], [11, 1, 7]);
    assert_eq!(message, [&[2][..], &envelope, &preface, &request].concat());
    assert_eq!(b.answer_peer(&message).await, [2, 0, 2, 2, 0, 9, 0][..]);
}

#[tokio::test]
async fn sites_are_upgraded_and_taken_back_one_at_a_time() {
    let (rig, [old, new]) = (Rig::default(), [THIS.newest, NEXT.newest]);
    let (a, b, c) = (
        rig.start("a", NEXT),
        rig.start("b", THIS),
        rig.start("c", THIS),
    );
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [new, old]);
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [old]);
    assert_eq!(rig.ask(&c, "a").await.unwrap(), [old]);

    // The relay passes on a version that it does not speak.
    let _c = rig.start("c", NEXT);
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [old]);
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [new]);
    assert_eq!(rig.ask(&b, "c").await.unwrap(), [old]);

    let _c = rig.start("c", THIS);
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [new, old]);
}

#[tokio::test]
async fn releases_two_apart_say_so_and_still_relay() {
    let rig = Rig::default();
    let (a, b) = (rig.start("a", AFTER_NEXT), rig.start("b", THIS));
    let _c = rig.start("c", AFTER_NEXT);
    for (from, to) in [(&a, "b"), (&b, "a")] {
        from.ping(to).await;
        let fault = rig.ask(from, to).await.unwrap_err().to_string();
        assert!(fault.contains("one release at a time"), "{fault}");
    }
    assert_eq!(rig.ask(&a, "c").await.unwrap(), [AFTER_NEXT.newest]);
    assert_eq!(a.find_older_neighbour().await.unwrap(), "b");
    assert_eq!(b.find_older_neighbour().await, None);

    let _b = rig.start("b", NEXT);
    assert_eq!(a.find_older_neighbour().await, None);
    rig.ask(&a, "b").await.unwrap();
}

#[tokio::test]
async fn new_fields_at_the_end_are_passed_over_and_a_new_request_is_named() {
    let rig = Rig::default();
    let (a, b, _c) = (
        rig.start("a", THIS),
        rig.start("b", THIS),
        rig.start("c", THIS),
    );
    *rig.line.edits.lock() = Some([|bytes| bytes.extend([1, 2, 3]); 2]);
    rig.ask(&a, "c").await.unwrap();

    let unknown_variant: Edit = |bytes| *bytes.iter_mut().nth_back(2).unwrap() = 100;
    *rig.line.edits.lock() = Some([unknown_variant, |_| ()]);
    let fault = rig.ask(&a, "c").await.unwrap_err();
    assert!(
        matches!(&fault, Fault::NotUnderstood(node) if node == "c"),
        "{fault}"
    );
    assert!(a.down_links().is_empty() && b.down_links().is_empty());
}

#[tokio::test]
async fn protocol_1_is_recognised_and_refused() {
    let rig = Rig::default();
    let (a, b) = (rig.start("a", THIS), rig.start("b", THIS));
    let refusal = wire::open_answer(&b.answer_peer(b"\x01\x00\x01\x01b\x01").await).map(drop);
    assert!(refusal.unwrap_err().to_string().contains("protocol 1"));

    assert_eq!(a.find_older_neighbour().await, None);
    *rig.line.edits.lock() = Some([|_| (), |answer| *answer = vec![1, 1, 4, 0]]);
    assert_eq!(a.find_older_neighbour().await.unwrap(), "b");
    a.ping("b").await;
    assert_eq!(a.down_links(), [["a", "b"]]);
}

#[tokio::test]
async fn a_message_that_is_cut_short_is_refused() {
    let rig = Rig::default();
    let (a, b) = (rig.start("a", THIS), rig.start("b", THIS));
    rig.ask(&a, "b").await.unwrap();
    let message = rig.line.delivered.lock().remove(0);
    for length in 0..message.len() {
        if let Ok((_, Some(reply))) = wire::open_answer(&b.answer_peer(&message[..length]).await) {
            let reply: Result<Reply, Fault> = postcard::from_bytes(reply).unwrap();
            assert!(reply.is_err(), "{length} bytes gave {reply:?}");
        }
    }
}
