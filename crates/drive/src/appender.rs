//! Hands out room at the end of the open pack, and lets concurrent appends share a sync.

use std::collections::BTreeSet;
use std::io::{self, IoSlice};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::{Attempt, Disk, File, Mode, PackId};

const PACK_BYTES: u64 = 256 << 20;
/// Up to this length, syncing a chunk costs mostly the metadata of the file's growth.
const SHORT_BYTES: u64 = 32 << 10;
pub(crate) const MAX_ZEROS_AHEAD_BYTES: u64 = 256 << 10;

/// A pack is appended to only by the process that created it, so no crash, truncation or restore
/// from a copy can make two chunks meet at one address.
#[derive(Default)]
pub(crate) struct Appender {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    open: Option<Arc<OpenPack>>,
    /// The last pack that was open.
    newest: Option<PackId>,
    end: u64,
    /// The open pack has been filled with zeros up to here.
    zeros_end: u64,
    /// What the latest run of short chunks takes.
    short_run_bytes: u64,
    unfinished: BTreeSet<(PackId, u64)>,
}

struct OpenPack {
    id: PackId,
    path: PathBuf,
    file: Box<dyn File>,
    identity: (u64, u64),
    /// How far finished writes reach.
    written_bytes: AtomicU64,
    writes: AtomicU64,
    synced_writes: Mutex<u64>,
    /// After a failed sync, a later one may report success for pages that were dropped.
    broken: AtomicBool,
}

/// Room for one chunk.
pub(crate) struct Reservation<'a> {
    appender: &'a Appender,
    pack: Arc<OpenPack>,
    pub offset: u64,
}

impl Appender {
    pub fn reserve(
        &self,
        disk: &dyn Disk,
        folder: &Path,
        opener: Attempt,
        bytes: u64,
        has_room_to_spare: bool,
    ) -> io::Result<Reservation<'_>> {
        let mut state = self.state.lock();
        let has_room = state.end + bytes <= PACK_BYTES;
        let pack = match state.open.take() {
            Some(pack) if has_room && !pack.broken.load(SeqCst) && pack.is_in_place(disk) => pack,
            _ => {
                (state.end, state.zeros_end) = (0, 0);
                Arc::new(OpenPack::create(disk, folder, state.newest, opener)?)
            }
        };
        state.newest = Some(pack.id);
        let offset = state.end;
        state.end += bytes;
        state.unfinished.insert((pack.id, offset));
        state.open = Some(pack.clone());
        if bytes <= SHORT_BYTES && has_room_to_spare {
            state.write_zeros_ahead(&*pack.file);
            state.short_run_bytes += bytes;
        } else {
            state.short_run_bytes = 0;
        }
        Ok(Reservation {
            appender: self,
            pack,
            offset,
        })
    }

    pub fn seal(&self) {
        self.state.lock().open = None;
    }

    /// Gives back the space of the zeros ahead. Those of a sealed pack are debris.
    pub fn trim(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        if let Some(pack) = state.open.as_ref().filter(|_| state.end < state.zeros_end) {
            pack.file.punch(state.end..state.zeros_end)?;
        }
        (state.zeros_end, state.short_run_bytes) = (0, 0);
        Ok(())
    }

    /// The offset from which `pack` may still be written, unless it is sealed.
    pub fn frontier(&self, pack: PackId) -> Option<u64> {
        let state = self.state.lock();
        let unfinished = state.unfinished.range((pack, 0)..=(pack, u64::MAX)).next();
        let open = state.open.as_ref().filter(|open| open.id == pack);
        unfinished
            .map(|&(_, offset)| offset)
            .or(open.map(|_| state.end))
    }
}

impl State {
    /// Short chunks come in runs. If the next ones overwrite pages that exist, their syncs have
    /// no metadata to write. The lock keeps these zeros from landing on a chunk.
    fn write_zeros_ahead(&mut self, file: &dyn File) {
        if self.end <= self.zeros_end {
            return;
        }
        let bytes = (self.short_run_bytes.min(MAX_ZEROS_AHEAD_BYTES))
            .min(PACK_BYTES.saturating_sub(self.end));
        self.zeros_end = self.end + bytes;
        if bytes > 0 {
            // Nothing depends on them.
            let _ = file.write_all(&mut [IoSlice::new(&vec![0; bytes as usize])], self.end);
        }
    }
}

impl OpenPack {
    fn create(
        disk: &dyn Disk,
        folder: &Path,
        previous: Option<PackId>,
        opener: Attempt,
    ) -> io::Result<Self> {
        let id = PackId::after(PackId::list(disk, folder)?.pop().max(previous), opener);
        let path = id.path(folder);
        let file = disk.open(&path, Mode::Create)?;
        disk.sync_dir(folder)?;
        Ok(Self {
            id,
            path,
            identity: file.stat()?.identity,
            file,
            written_bytes: AtomicU64::new(0),
            writes: AtomicU64::new(0),
            synced_writes: Mutex::new(0),
            broken: AtomicBool::new(false),
        })
    }

    /// An open file keeps working after its folder is removed or hidden by a mount. And one that
    /// was cut short must stay so, or the next chunk would hide the loss behind a hole.
    fn is_in_place(&self, disk: &dyn Disk) -> bool {
        let written_bytes = self.written_bytes.load(SeqCst);
        (disk.stat(&self.path))
            .is_ok_and(|stat| stat.identity == self.identity && stat.bytes >= written_bytes)
    }

    /// Syncs the write that the caller has just finished, unless another thread's sync covers it.
    fn sync(&self) -> io::Result<()> {
        let write = self.writes.fetch_add(1, SeqCst) + 1;
        let mut synced_writes = self.synced_writes.lock();
        if *synced_writes >= write {
            return Ok(());
        }
        if self.broken.load(SeqCst) {
            return Err(io::Error::other("an earlier sync of this pack failed"));
        }
        let covered = self.writes.load(SeqCst);
        self.file
            .sync()
            .inspect_err(|_| self.broken.store(true, SeqCst))?;
        *synced_writes = covered;
        Ok(())
    }
}

impl Reservation<'_> {
    pub fn pack(&self) -> PackId {
        self.pack.id
    }

    pub fn identity(&self) -> (u64, u64) {
        self.pack.identity
    }

    pub fn file(&self) -> &dyn File {
        &*self.pack.file
    }

    /// Makes what was written up to `end` durable, in a file that can still be found by its name.
    pub fn finish(&self, disk: &dyn Disk, end: u64) -> io::Result<()> {
        self.pack.written_bytes.fetch_max(end, SeqCst);
        self.pack.sync()?;
        if self.pack.is_in_place(disk) {
            Ok(())
        } else {
            Err(io::Error::other("the pack vanished while it was written"))
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.appender
            .state
            .lock()
            .unfinished
            .remove(&(self.pack.id, self.offset));
    }
}
