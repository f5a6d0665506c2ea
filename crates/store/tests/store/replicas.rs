//! A replicated catalog in one process, under a paused clock: damage, imports and takeovers.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use bytes::Bytes;
use futures::future::join_all;
use hiercode_catalog::{Backend, Executor, Sqlite};
use hiercode_store::{
    Cluster, Condition, Config, Drives, Error, Progress, Seat, Store, TakeoverReport, Transport,
};
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::time::{Instant, sleep, timeout};

use crate::harness::*;
use crate::thin_disk::ThinDisk;

const ONE_WAY: Duration = Duration::from_millis(15);
const A_WHILE: Duration = Duration::from_secs(6);
const SPOIL_K: &str = "UPDATE objects SET record = x'00' WHERE key = x'6b'";

#[derive(Clone)]
enum Listener {
    Seat(Seat),
    Drives(Arc<Drives>),
    /// A daemon of protocol 1, which refuses every message.
    Earlier,
}

#[derive(Default)]
struct Wires(Mutex<BTreeMap<String, Listener>>);

#[async_trait::async_trait]
impl Transport for Wires {
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        sleep(ONE_WAY).await;
        let listener = self.0.lock().get(address).cloned();
        let answer = match listener.ok_or(io::ErrorKind::ConnectionRefused)? {
            Listener::Seat(seat) => seat.answer_peer(message).await,
            Listener::Drives(drives) => drives.answer_peer(message).await,
            Listener::Earlier => Bytes::from_static(&[1, 1, 4, 0]),
        };
        sleep(ONE_WAY).await;
        Ok(answer)
    }
}

struct Sites {
    folder: TempDir,
    wires: Arc<Wires>,
    stores: Mutex<BTreeMap<String, Store>>,
}

fn address(node: &str) -> String {
    let topology = topology("four-sites-cluster");
    let node = topology.node(topology.find(node).unwrap());
    node.address().unwrap().to_owned()
}

impl Sites {
    fn in_folder(folder: TempDir) -> Self {
        Self {
            folder,
            wires: Arc::default(),
            stores: Mutex::default(),
        }
    }

    /// Four daemons, and the object `k`.
    async fn new() -> Self {
        let sites = Self::in_folder(tempfile::tempdir().unwrap());
        sites.start(&SITES).await;
        sites.at("ams").create_bucket(BUCKET, None).await.unwrap();
        sites.put("ams", "k").await.unwrap();
        sleep(A_WHILE).await;
        sites
    }

    fn config(&self, node: &str) -> Config {
        let mut config = Config::embedded(topology("four-sites-cluster"), self.folder.path());
        let started = Instant::now();
        config.seams.uptime = Arc::new(move || started.elapsed());
        config.seams.executor = Executor::Inline(Arc::new(|| Duration::ZERO));
        config.seams.disk = Arc::new(ThinDisk {
            root: self.folder.path().to_owned(),
            total_bytes: None,
            packs: Arc::default(),
        });
        config.kept_log_entries = 4;
        config.cluster = Some(Cluster {
            node: node.to_owned(),
            transport: self.wires.clone(),
        });
        config.replicate_catalog();
        config
    }

    async fn start(&self, nodes: &[&str]) {
        let start = async |node: &&str| {
            let seat = Seat::take(self.config(node)).await.unwrap();
            (self.wires.0.lock()).insert(address(node), Listener::Seat(seat.clone()));
            loop {
                match Store::open_at(&seat).await {
                    Ok(store) => break self.stores.lock().insert(node.to_string(), store),
                    Err(_) => sleep(Duration::from_millis(500)).await,
                }
            }
        };
        let starting = timeout(20 * A_WHILE, join_all(nodes.iter().map(start)));
        starting.await.expect("they do not start");
        sleep(A_WHILE).await;
    }

    /// The others hear nothing more of these, so they can neither record nor hand over.
    async fn stop(&self, nodes: &[&str]) {
        (self.wires.0.lock()).retain(|at, _| nodes.iter().all(|node| *at != address(node)));
        let stores = nodes
            .iter()
            .flat_map(|node| self.stores.lock().remove(*node));
        join_all(Vec::from_iter(stores).iter().map(Store::close)).await;
    }

    fn at(&self, node: &str) -> Store {
        self.stores.lock()[node].clone()
    }

    async fn put(&self, node: &str, key: &str) -> Result<(), Error> {
        let (store, body) = (self.at(node), noise(key, 100));
        put(&store, key, Some(node), body, Condition::Always)
            .await
            .map(drop)
    }

    async fn has(&self, node: &str, key: &str) -> bool {
        let read = get(&self.at(node), key).await;
        read.is_ok_and(|(_, body)| body == noise(key, 100))
    }

    fn replica(&self, node: &str) -> PathBuf {
        self.folder.path().join(node).join("catalog")
    }

    fn tamper(&self, node: &str, file: &str, statements: &str) {
        let connection = Sqlite::new(self.replica(node).join(file)).connect(false);
        connection.unwrap().unwrap().script(statements).unwrap();
    }

    async fn blank(&self, node: &str) {
        self.stop(&[node]).await;
        fs::remove_dir_all(self.replica(node)).unwrap();
        self.start(&[node]).await;
    }

    async fn members_down(&self, asked: &str) -> Vec<String> {
        let members = self.at(asked).status().await.unwrap().catalog.members;
        let down = members.into_iter().filter(|member| !member.up);
        down.map(|member| member.name).collect()
    }

    async fn recover(&self, node: &str) -> Result<TakeoverReport, Error> {
        let drives = Drives::open(self.config(node)).await?;
        drives.recover_catalog(true).await
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_takes_three_round_trips_and_a_read_none_while_other_keys_are_written() {
    let sites = Sites::new().await;
    let round_trips = |began: Instant| began.elapsed().div_duration_f64(2 * ONE_WAY);
    for node in SITES {
        let began = Instant::now();
        sites.put(node, node).await.unwrap();
        assert!(round_trips(began) < 3.5, "{node}: {}", round_trips(began));
    }
    let reading = async {
        for _ in 0..40 {
            let began = Instant::now();
            assert!(sites.has("par", "par").await);
            assert!(round_trips(began) < 0.3);
            sleep(ONE_WAY / 5).await;
        }
    };
    tokio::join!(reading, sites.put("fra", "other")).1.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_bad_row_is_found_from_any_site_and_stops_only_its_replica() {
    let sites = Sites::new().await;
    sites.tamper("lon", "catalog.db", SPOIL_K);
    let scrub = sites.at("fra").scrub(Progress::default()).await.unwrap();
    assert!(
        scrub.bad_rows == 1 && scrub.problems[0].contains("lon/catalog"),
        "{scrub:?}"
    );

    sites.put("fra", "k").await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(sites.members_down("fra").await, ["lon"]);
    assert!(sites.put("lon", "new").await.is_err());
    sites.blank("lon").await;
    assert!(sites.has("lon", "k").await);
}

#[tokio::test(start_paused = true)]
async fn a_replica_from_which_a_row_has_vanished_stops() {
    let sites = Sites::new().await;
    sites.tamper("lon", "catalog.db", "DELETE FROM objects");
    sites.put("fra", "k").await.unwrap();
    sleep(A_WHILE).await;
    assert_eq!(sites.members_down("fra").await, ["lon"]);
}

#[tokio::test(start_paused = true)]
async fn a_leader_with_a_bad_row_leaves_the_copying_to_another() {
    let sites = Sites::new().await;
    sleep(A_WHILE).await;
    let leader = sites.at("par").status().await.unwrap().catalog.leader;
    sites.tamper(&leader.unwrap(), "catalog.db", SPOIL_K);
    sites.blank("par").await;
    assert!(sites.has("par", "k").await);
}

#[tokio::test(start_paused = true)]
async fn a_catalog_is_imported_unless_it_has_a_bad_row() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("k", Some("fra"), 100).await;
    rig.store.close().await;
    let (sound, bad) = (rig.path("catalog.db"), rig.path("bad.db"));
    fs::copy(&sound, &bad).unwrap();
    let connection = Sqlite::new(&bad).connect(false);
    connection.unwrap().unwrap().script(SPOIL_K).unwrap();

    let sites = Sites::in_folder(rig.folder);
    let drives = Drives::open(sites.config("lon")).await.unwrap();
    let import = |file| drives.import_catalog(Arc::new(Sqlite::new(file)), Progress::default());
    let refusal = import(&bad).await.unwrap_err().to_string();
    assert!(refusal.contains("`objects`"), "{refusal}");
    assert_eq!(import(&sound).await.unwrap().objects, 1);
    drop(drives);
    sites.start(&SITES).await;
    assert!(sites.has("par", "k").await);
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_takeover_is_finished_and_of_two_the_smaller_stops() {
    let sites = Sites::new().await;
    sites.stop(&SITES).await;
    sites.tamper("ams", "log.db", "DELETE FROM notes");
    for node in ["ams", "par"] {
        assert_eq!(sites.recover(node).await.unwrap().objects, 1);
    }
    sites.start(&["ams", "fra", "lon"]).await;

    let rival = Seat::take(sites.config("par")).await.unwrap();
    (sites.wires.0.lock()).insert(address("par"), Listener::Seat(rival.clone()));
    let _ = Store::open_at(&rival).await;
    sleep(A_WHILE).await;
    let refusal = Store::open_at(&rival).await.err().unwrap().to_string();
    assert!(refusal.contains("recovered at another node"), "{refusal}");
    assert!(sites.has("fra", "k").await);
}

#[tokio::test(start_paused = true)]
async fn no_catalog_is_rebuilt_beside_a_daemon_of_an_earlier_release() {
    let sites = Sites::new().await;
    sites.stop(&SITES).await;
    (sites.wires.0.lock()).insert(address("par"), Listener::Earlier);
    fs::remove_dir_all(sites.replica("ams")).unwrap();
    let drives = Drives::open(sites.config("ams")).await.unwrap();
    let rebuilding = drives.rebuild_catalog(true, Progress::default());
    let refusal = rebuilding.await.unwrap_err().to_string();
    assert!(
        refusal.contains("par is of an earlier release"),
        "{refusal}"
    );
}

#[tokio::test(start_paused = true)]
async fn two_seconds_after_a_write_the_drives_alone_have_it() {
    let sites = Sites::new().await;
    sites.put("par", "late").await.unwrap();
    sleep(Duration::from_secs(2)).await;
    sites.stop(&SITES).await;
    let mut opened = Vec::new();
    for node in SITES {
        fs::remove_dir_all(sites.replica(node)).unwrap();
        let drives = Arc::new(Drives::open(sites.config(node)).await.unwrap());
        (sites.wires.0.lock()).insert(address(node), Listener::Drives(drives.clone()));
        opened.push(drives);
    }
    let rebuilding = opened[1].rebuild_catalog(false, Progress::default());
    assert_eq!(rebuilding.await.unwrap().objects, 2);
    sites.wires.0.lock().clear();
    drop(opened);
    sites.start(&SITES).await;
    assert!(sites.has("lon", "late").await);
}
