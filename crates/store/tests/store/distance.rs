//! Daemons that are far apart keep many stripes on their way. The clock is paused, and only messages take time.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use futures::{Stream, TryStreamExt};
use hiercode_catalog::Executor;
use hiercode_store::{Cluster, Condition, Config, Error, Store, Transport};
use hiercode_topology::Topology;
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::time::{Instant, sleep};

use crate::harness::*;
use crate::thin_disk::ThinDisk;

const ROUND_TRIP: Duration = Duration::from_millis(100);
const MIB: usize = 1 << 20;
/// With chunks of full length.
const STRIPE: usize = 3 * MIB;

#[derive(Default)]
struct Network {
    stores: Mutex<BTreeMap<String, Store>>,
    /// When each message or answer with chunks set out, and its length.
    large: Mutex<Vec<(Instant, usize)>>,
}

impl Network {
    async fn carry(&self, bytes: Bytes) -> Bytes {
        if bytes.len() > 100 << 10 {
            self.large.lock().push((Instant::now(), bytes.len()));
        }
        sleep(ROUND_TRIP / 2).await;
        bytes
    }

    /// The whole MiB that were carried in each round trip since the last call.
    fn take_waves(&self) -> Vec<usize> {
        let large = std::mem::take(&mut *self.large.lock());
        let waves = large.chunk_by(|a, b| b.0 - a.0 < ROUND_TRIP / 2);
        let mebibytes =
            |wave: &[(Instant, usize)]| wave.iter().map(|sent| sent.1).sum::<usize>() / MIB;
        waves.map(mebibytes).collect()
    }
}

#[async_trait::async_trait]
impl Transport for Network {
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        let store = self.stores.lock().get(address).cloned();
        let store = store.ok_or(ErrorKind::ConnectionRefused)?;
        let answer = store.answer_peer(self.carry(message).await).await;
        Ok(self.carry(answer).await)
    }
}

/// Four sites. Clients come to the first, `ams`.
struct Sites {
    ams: Store,
    network: Arc<Network>,
    _folder: TempDir,
}

impl Sites {
    async fn start() -> Self {
        let mut text = include_str!("../../../../topologies/four-sites.toml").to_owned();
        for site in SITES {
            let name = format!("name = \"{site}\"");
            text = text.replace(&name, &format!("{name}\naddress = '{site}.invalid:1'"));
        }
        let topology = Arc::new(Topology::parse("far.toml", text.as_bytes()).unwrap());
        let (folder, network) = (tempfile::tempdir().unwrap(), Arc::<Network>::default());
        for site in SITES {
            let mut config = Config::embedded(topology.clone(), folder.path());
            config.seams.executor = Executor::Inline(Arc::new(Default::default));
            config.seams.disk = Arc::new(ThinDisk {
                root: folder.path().to_owned(),
                total_bytes: None,
                packs: Arc::default(),
            });
            config.cluster = Some(Cluster {
                node: site.into(),
                transport: network.clone(),
            });
            let store = Store::open(config).await.unwrap();
            (network.stores.lock()).insert(format!("{site}.invalid:1"), store);
        }
        sleep(Duration::from_secs(3)).await;
        let ams = network.stores.lock()["ams.invalid:1"].clone();
        ams.create_bucket(BUCKET, None).await.unwrap();
        Self {
            ams,
            network,
            _folder: folder,
        }
    }

    async fn put(&self, key: &str, home: &str, body: Bytes) -> Duration {
        let began = Instant::now();
        let putting = put(&self.ams, key, Some(home), body, Condition::Always);
        putting.await.map(|_| began.elapsed()).unwrap()
    }

    async fn read(&self, key: &str, start: usize) -> impl Stream<Item = Result<Bytes, Error>> {
        let reader = self.ams.open_object(BUCKET, key).await.unwrap();
        reader.read(start as u64..u64::MAX).await.unwrap().1
    }
}

impl Drop for Sites {
    fn drop(&mut self) {
        self.network.stores.lock().clear();
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_sends_six_stripes_at_a_time_and_leaves_room_for_others() {
    let sites = Sites::start().await;
    let (small, large) = (noise("small", MIB / 32), noise("large", 8 * STRIPE));
    let alone = sites.put("small", "ams", small.clone()).await;
    // The shares are as long as the data. To another home, the data goes too.
    for (home, waves) in [("ams", [18, 6]), ("fra", [36, 12])] {
        let meanwhile = async {
            sleep(ROUND_TRIP / 10).await;
            sites.put("small", "ams", small.clone()).await
        };
        let (_, beside) = tokio::join!(sites.put("large", home, large.clone()), meanwhile);
        assert_eq!(sites.network.take_waves(), waves);
        assert!(beside < alone + ROUND_TRIP / 2, "{beside:?}, {alone:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_fetches_six_segments_at_a_time_unless_others_need_the_memory() {
    let sites = Sites::start().await;
    let body = noise("far", 9 * STRIPE + 5);
    sites.put("far", "fra", body.clone()).await;
    sites.network.take_waves();
    let assert_is_read = async |start| {
        let pieces = sites.read("far", start).await.try_collect::<Vec<_>>().await;
        assert!(pieces.unwrap().concat() == body[start..]);
    };
    assert_is_read(2 * MIB).await;
    assert_eq!(sites.network.take_waves(), [1, 18, 6]);

    // Each holds its first piece and the next. Together they may use half the budget beyond that.
    let stalled = join_all([(); 4].map(|()| sites.read("far", 0))).await;
    sleep(10 * ROUND_TRIP).await;
    let held: usize = sites.network.take_waves().iter().sum();
    assert!((24..=28 + 12).contains(&held), "{held} MiB");
    assert_is_read(6 * STRIPE).await;
    assert_eq!(sites.network.take_waves(), [3, 3, 3]);

    drop(stalled);
    sleep(ROUND_TRIP).await;
    assert_is_read(6 * STRIPE).await;
    assert_eq!(sites.network.take_waves(), [3, 6]);
}
