//! Real files without the wait for syncs, on a file system of a chosen size.

use std::collections::BTreeMap;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use hiercode_drive::{Disk, File, Lock, Mode, OsDisk, Space, Stat};
use parking_lot::Mutex;
use tokio::time::Instant;

pub struct ThinDisk {
    pub root: PathBuf,
    pub total_bytes: Option<u64>,
    pub packs: Arc<Traffic>,
}

/// What a test sees and sets of some files' traffic.
#[derive(Default)]
pub struct Traffic {
    pub bytes_read: AtomicUsize,
    pub stats: AtomicUsize,
    /// After this many more syncs, every write fails.
    pub syncs_left: Mutex<Option<usize>>,
    /// How many holes were punched at each moment of tokio's clock.
    pub holes: Mutex<BTreeMap<Instant, usize>>,
}

/// The files in the drive folders under `root`.
pub fn drive_files(root: &Path) -> Vec<PathBuf> {
    let children = |folder: PathBuf| {
        std::fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
    };
    let mut files: Vec<_> = children(root.to_owned())
        .flat_map(children)
        .flat_map(children)
        .collect();
    files.sort();
    files
}

pub fn allocated_bytes(root: &Path) -> u64 {
    drive_files(root)
        .iter()
        .filter_map(|file| file.metadata().ok())
        .map(|metadata| metadata.blocks() * 512)
        .sum()
}

impl Disk for ThinDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir_all(path)
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        OsDisk.list_dir(path)
    }

    fn sync_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let is_pack = path.extension().is_some_and(|suffix| suffix == "pack");
        let traffic = is_pack.then(|| self.packs.clone());
        Ok(Box::new(Unsynced {
            file: OsDisk.open(path, mode)?,
            traffic: traffic.unwrap_or_default(),
        }))
    }

    /// As if everything were cached, on any file system.
    fn open_cached(&self, path: &Path) -> Option<Box<dyn File>> {
        self.open(path, Mode::Read).ok()
    }

    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Lock>> {
        OsDisk.lock(folder)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        OsDisk.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        OsDisk.remove(path)
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        self.packs.stats.fetch_add(1, SeqCst);
        OsDisk.stat(path)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        match self.total_bytes {
            Some(total_bytes) => Ok(Space {
                total_bytes,
                free_bytes: total_bytes.saturating_sub(allocated_bytes(&self.root)),
                lacks_inodes: false,
            }),
            None => OsDisk.space(path),
        }
    }
}

struct Unsynced {
    file: Box<dyn File>,
    traffic: Arc<Traffic>,
}

impl File for Unsynced {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let count = self.file.read_at(buffers, offset)?;
        self.traffic.bytes_read.fetch_add(count, SeqCst);
        Ok(count)
    }

    /// From the cache, since direct I/O would first wait for what was never synced.
    fn read_medium(&self, pages: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (pages.end - pages.start) as usize];
        let count = self.read_at(&mut [IoSliceMut::new(&mut bytes)], pages.start)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        if *self.traffic.syncs_left.lock() == Some(0) {
            return Err(io::Error::other("the test fails this write"));
        }
        self.file.write_at(buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        if let Some(left) = &mut *self.traffic.syncs_left.lock() {
            *left = left.saturating_sub(1);
        }
        Ok(())
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        *self.traffic.holes.lock().entry(Instant::now()).or_default() += 1;
        self.file.punch(range)
    }

    fn next_data(&self, offset: u64) -> io::Result<Option<u64>> {
        self.file.next_data(offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.file.stat()
    }
}
