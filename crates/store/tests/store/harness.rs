//! A store in a temporary folder, with a map of what it should hold.

use std::collections::BTreeMap;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::try_join_all;
use hiercode_catalog::Executor;
use hiercode_store::{
    ChunkPlace, Condition, Config, Drives, Error, HealReport, Level, LinkBytes, Metadata, Object,
    Progress, Purpose, RebuildReport, SettleReport, Status, Store,
};
use hiercode_topology::Topology;
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;
use tokio::time::Instant;

use crate::thin_disk::{ThinDisk, Traffic, allocated_bytes, drive_files};

pub const BUCKET: &str = "b";
pub const SITES: [&str; 4] = ["ams", "fra", "lon", "par"];
pub const CHUNK: usize = 64 << 10;
/// A full segment of `four-sites`.
pub const SEGMENT: usize = 6 * CHUNK;
pub const LEVEL_1: Level = Level::Cooperation(1);
const STATUS_PATIENCE: Duration = Duration::from_secs(2);

pub fn topology(name: &str) -> Topology {
    Topology::load(
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../topologies/{name}.toml")),
    )
    .unwrap()
}

/// Bytes that follow from a seed.
pub fn noise(seed: &str, length: usize) -> Bytes {
    let seed = seed.bytes().fold(length as u64, |hash, byte| {
        hash.wrapping_mul(31).wrapping_add(byte.into())
    });
    let mut bytes = vec![0; length];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes.into()
}

pub fn bytes_for(links: &[LinkBytes], purpose: Purpose) -> u64 {
    links
        .iter()
        .filter(|link| link.purpose == purpose)
        .map(|link| link.bytes)
        .sum()
}

pub async fn put(
    store: &Store,
    key: &str,
    home: Option<&str>,
    body: Bytes,
    condition: Condition,
) -> Result<Object, Error> {
    let mut writer = store
        .writer(BUCKET, key, home, Some(body.len() as u64))
        .await?;
    let metadata = Metadata {
        etag: body.len().to_string(),
        attributes: [("name".into(), key.into())].into(),
    };
    writer.write(body).await?;
    store.put_object(writer, metadata, condition).await
}

pub async fn get(store: &Store, key: &str) -> Result<(Level, Vec<u8>), Error> {
    let (level, body) = store
        .open_object(BUCKET, key)
        .await?
        .read(0..u64::MAX)
        .await?;
    Ok((level, body.try_collect::<Vec<_>>().await?.concat()))
}

pub struct Rig {
    pub store: Store,
    pub config: Config,
    pub model: BTreeMap<String, Bytes>,
    pub folder: TempDir,
    pub packs: Arc<Traffic>,
}

impl Rig {
    pub async fn new(name: &str) -> Self {
        Self::with(name, CHUNK, None).await
    }

    pub async fn with(name: &str, chunk_bytes: usize, disk_bytes: Option<u64>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self::create(topology(name), folder, chunk_bytes, disk_bytes).await
    }

    pub async fn create(
        topology: Topology,
        folder: TempDir,
        chunk_bytes: usize,
        disk_bytes: Option<u64>,
    ) -> Self {
        let mut config = Config::embedded(topology, folder.path());
        config.chunk_bytes = chunk_bytes as u32;
        let packs = Arc::<Traffic>::default();
        config.seams.disk = Arc::new(ThinDisk {
            root: folder.path().to_owned(),
            total_bytes: disk_bytes,
            packs: packs.clone(),
        });
        let store = Store::open(config.clone()).await.unwrap();
        store.create_bucket(BUCKET, None).await.unwrap();
        Self {
            store,
            config,
            model: BTreeMap::new(),
            folder,
            packs,
        }
    }

    /// Four sites with `stripes` full stripes, made of the objects `ams-0`, `fra-0` and so on.
    pub async fn folded(stripes: usize) -> Self {
        let mut rig = Self::new("four-sites").await;
        rig.put_all(
            (0..stripes)
                .flat_map(|n| SITES.map(|home| (format!("{home}-{n}"), Some(home), SEGMENT))),
        )
        .await;
        rig.settle().await;
        rig
    }

    pub async fn put(&mut self, key: &str, home: Option<&str>, length: usize) {
        self.put_all([(key.to_owned(), home, length)]).await;
    }

    pub async fn put_all(
        &mut self,
        objects: impl IntoIterator<Item = (String, Option<&str>, usize)>,
    ) {
        let objects: Vec<_> = objects
            .into_iter()
            .map(|(key, home, length)| (noise(&key, length), key, home))
            .collect();
        // Large bodies go one by one, so that each gets segments of its own.
        for group in objects.chunk_by(|a, b| a.0.len().max(b.0.len()) < CHUNK / 4) {
            for batch in group.chunks(200) {
                try_join_all(batch.iter().map(|(body, key, home)| {
                    put(&self.store, key, *home, body.clone(), Condition::Always)
                }))
                .await
                .unwrap();
            }
        }
        self.model
            .extend(objects.into_iter().map(|(body, key, _)| (key, body)));
    }

    pub async fn delete_where(&mut self, mut is_doomed: impl FnMut(&str) -> bool) {
        let keys = self
            .model
            .extract_if(.., |key, _| is_doomed(key))
            .map(|(key, _)| (key, Condition::Always))
            .collect();
        assert!(
            self.store
                .delete_objects(BUCKET, keys)
                .await
                .unwrap()
                .iter()
                .all(Result::is_ok)
        );
    }

    /// Reads an object, checks its bytes, and gives the level.
    pub async fn level(&self, key: &str) -> Level {
        let (level, body) = get(&self.store, key).await.unwrap();
        assert!(body == self.model[key], "{key} has wrong bytes");
        level
    }

    /// Checks that the store holds the model and nothing else, and gives the highest level needed.
    pub async fn check(&self) -> Level {
        assert_eq!(self.status().await.objects, self.model.len() as u64);
        let mut highest = Level::LOCAL;
        for key in self.model.keys() {
            highest = highest.max(self.level(key).await);
        }
        highest
    }

    /// A status waits only so long for the drives to be compared, so on a slow machine it asks again.
    pub async fn status(&self) -> Status {
        for _ in 0..15 {
            let asked = Instant::now();
            let status = self.store.status().await.unwrap();
            if asked.elapsed() < STATUS_PATIENCE {
                return status;
            }
        }
        self.store.status().await.unwrap()
    }

    pub async fn settle(&self) -> SettleReport {
        let report = self.store.settle(Progress::default()).await.unwrap();
        assert_eq!(report.problems, [""; 0]);
        report
    }

    pub async fn heal(&self) -> HealReport {
        self.store.heal(Progress::default()).await.unwrap()
    }

    pub async fn assert_whole(&self) {
        let scrub = self.store.scrub(Progress::default()).await.unwrap();
        assert_eq!(
            (
                scrub.bad_chunks,
                scrub.missing_chunks,
                self.status().await.repair_queue
            ),
            (0, 0, 0)
        );
    }

    pub async fn restart(&mut self) {
        self.store.close().await;
        self.store = Store::open(self.config.clone()).await.unwrap();
    }

    /// Restarts the store so that each blocking call takes 2 ms, and nothing else any time.
    pub async fn start_upkeep_on_a_paused_clock(&mut self) {
        self.config.seams.executor = Executor::Inline(Arc::new(|| Duration::from_millis(1)));
        self.restart().await;
        tokio::time::pause();
        self.store.start_upkeep();
    }

    pub async fn lose_catalog(&self) {
        self.store.close().await;
        for name in ["catalog.db", "catalog.db-wal", "catalog.db-shm"] {
            let _ = std::fs::remove_file(self.path(name));
        }
    }

    pub async fn rebuild(&self, accept_loss: bool) -> Result<RebuildReport, Error> {
        Drives::open(self.config.clone())
            .await?
            .rebuild_catalog(accept_loss, Progress::default())
            .await
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub async fn remove(&self, folders: &[&str]) {
        folders
            .iter()
            .for_each(|folder| std::fs::remove_dir_all(self.path(folder)).unwrap());
        self.status().await;
    }

    /// Takes a folder away, or brings it back.
    pub async fn swap_out(&self, folder: &str) {
        let (here, away) = (
            self.path(folder),
            self.path(&format!(".away/x/y/{}", folder.replace('/', "-"))),
        );
        std::fs::create_dir_all(self.path(".away/x/y")).unwrap();
        if here.exists() {
            std::fs::rename(here, away)
        } else {
            std::fs::rename(away, here)
        }
        .unwrap();
        self.status().await;
    }

    /// A chunk of the first stripe of an object.
    pub async fn chunk(&self, key: &str, node: &str, index: u8) -> ChunkPlace {
        let chunks = self
            .store
            .inspect(BUCKET, key)
            .await
            .unwrap()
            .segments
            .remove(0)
            .chunks;
        chunks
            .into_iter()
            .find(|chunk| chunk.node == node && chunk.index == index)
            .unwrap()
    }

    pub fn allocated_bytes(&self) -> u64 {
        allocated_bytes(self.folder.path())
    }

    /// The packs under a folder such as `ams` or `ams/3`.
    pub fn packs_of(&self, folder: &str) -> Vec<PathBuf> {
        let mut files = drive_files(self.folder.path());
        files.retain(|file| {
            file.starts_with(self.path(folder)) && file.extension().is_some_and(|end| end == "pack")
        });
        files
    }

    pub fn pack_space(&self) -> u64 {
        let packs = self.packs_of("").into_iter();
        packs
            .map(|pack| pack.metadata().unwrap().blocks() * 512)
            .sum()
    }

    pub fn pack_bytes_read(&self) -> usize {
        self.packs.bytes_read.load(SeqCst)
    }

    pub fn ratio(&self) -> f64 {
        self.allocated_bytes() as f64 / self.model.values().map(Bytes::len).sum::<usize>() as f64
    }

    /// Every file on the drives, with its bytes.
    pub fn snapshot(&self) -> Vec<(PathBuf, Vec<u8>)> {
        drive_files(self.folder.path())
            .into_iter()
            .filter_map(|file| Some((file.clone(), std::fs::read(file).ok()?)))
            .collect()
    }

    /// Puts the drives back as they were.
    pub fn restore(&self, snapshot: &[(PathBuf, Vec<u8>)]) {
        for file in drive_files(self.folder.path()) {
            std::fs::remove_file(file).unwrap();
        }
        for (file, bytes) in snapshot {
            std::fs::write(file, bytes).unwrap();
        }
    }
}

pub fn flip_bit(chunk: &ChunkPlace, offset: i64) {
    let file = std::fs::File::options()
        .read(true)
        .write(true)
        .open(chunk.file.as_ref().unwrap())
        .unwrap();
    let position = chunk.file_offset.unwrap().strict_add_signed(offset);
    let mut byte = [0];
    file.read_exact_at(&mut byte, position).unwrap();
    file.write_all_at(&[byte[0] ^ 4], position).unwrap();
}

/// Copies a folder, without locks and SQLite's side files.
pub fn copy_tree(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            copy_tree(&entry.path(), &to.join(name));
        } else if !name.starts_with('.') && !name.starts_with("catalog.db-") {
            std::fs::copy(entry.path(), to.join(name)).unwrap();
        }
    }
}
