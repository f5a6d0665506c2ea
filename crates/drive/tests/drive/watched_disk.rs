//! Real files, with syncs that take no time or fail, and a note of the longest read.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use hiercode_drive::{Disk, File, Lock, Mode, OsDisk, Space, Stat};
use parking_lot::Mutex;

type Interruption = Box<dyn FnOnce() + Send>;

#[derive(Clone, Default)]
pub struct WatchedDisk {
    pub fails_syncs: Arc<AtomicBool>,
    pub longest_read_bytes: Arc<AtomicUsize>,
    /// Runs before the next file is opened.
    pub interruption: Arc<Mutex<Option<Interruption>>>,
}

struct WatchedFile(Box<dyn File>, WatchedDisk);

impl Disk for WatchedDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        OsDisk.create_dir(path)
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        OsDisk.list_dir(path)
    }

    fn sync_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let interruption = self.interruption.lock().take();
        if let Some(interrupt) = interruption {
            interrupt();
        }
        Ok(Box::new(WatchedFile(
            OsDisk.open(path, mode)?,
            self.clone(),
        )))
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
        OsDisk.stat(path)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        OsDisk.space(path)
    }
}

impl File for WatchedFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let bytes = buffers.iter().map(|buffer| buffer.len()).sum();
        self.1.longest_read_bytes.fetch_max(bytes, SeqCst);
        self.0.read_at(buffers, offset)
    }

    fn read_medium(&self, pages: Range<u64>) -> io::Result<Vec<u8>> {
        let bytes = (pages.end - pages.start) as usize;
        self.1.longest_read_bytes.fetch_max(bytes, SeqCst);
        self.0.read_medium(pages)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.0.write_at(buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        if self.1.fails_syncs.load(SeqCst) {
            Err(io::Error::other("I/O error"))
        } else {
            Ok(())
        }
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        self.0.punch(range)
    }

    fn next_data(&self, offset: u64) -> io::Result<Option<u64>> {
        self.0.next_data(offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.0.stat()
    }
}
