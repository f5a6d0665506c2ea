//! What a drive is known to hold, kept in memory: lost packs are noticed, and its usage is known,
//! without looking at every pack.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::{Bound, Range};
use std::path::Path;

use parking_lot::Mutex;

use crate::{Address, Disk, Found, Marker, Mode, PackId, Pulse, Stat, pack};

/// A copy of a drive in use can have zeros in place of the last chunks of its newest packs. So
/// there the length proves nothing, and the headers are read.
const PACKS_WITH_TAILS: usize = 3;
const TAIL_BYTES: u64 = 2 << 20;

#[derive(Default)]
pub(crate) struct Inventory {
    state: Mutex<State>,
    taking: Mutex<()>,
}

#[derive(Default)]
struct State {
    packs: BTreeMap<PackId, Held>,
    tails: BTreeMap<PackId, Tail>,
    /// The sum over `packs`.
    allocated_bytes: u64,
    last_looked_at: PackId,
    /// While the folder is being read anew, what that reading may miss.
    meanwhile: Option<Vec<Change>>,
}

#[derive(Clone, Copy)]
enum Change {
    Added(Address, (u64, u64)),
    Measured(PackId, u64),
    Removed(PackId),
}

/// One pack. A large drive has a hundred thousand, so the fields are narrow.
#[derive(Clone, Copy)]
struct Held {
    bytes: u32,
    allocated_bytes: u32,
    inode: u32,
}

/// The end of a pack, and the offsets of the chunks that start in it.
struct Tail {
    range: Range<u64>,
    chunks: BTreeSet<u32>,
}

fn narrow(bytes: u64) -> u32 {
    bytes.try_into().unwrap_or(u32::MAX)
}

impl Inventory {
    /// Reads it anew from the folder, which stays in use. A pack that cannot be read is left out.
    pub fn take(
        &self,
        disk: &dyn Disk,
        folder: &Path,
        marker: &Marker,
        pulse: &Pulse,
    ) -> io::Result<()> {
        let _turn = self.taking.lock();
        self.state.lock().meanwhile = Some(Vec::new());
        let read = State::read(disk, folder, marker, pulse);
        let mut state = self.state.lock();
        let meanwhile = state.meanwhile.take().unwrap_or_default();
        *state = read?;
        meanwhile.into_iter().for_each(|change| state.note(change));
        Ok(())
    }

    /// Notes a chunk that has been stored in the file with this identity.
    pub fn add(&self, address: &Address, identity: (u64, u64)) {
        self.state.lock().note(Change::Added(*address, identity));
    }

    /// Notes what a pack takes now.
    pub fn measure(&self, pack: PackId, stat: Stat) {
        (self.state.lock()).note(Change::Measured(pack, stat.allocated_bytes));
    }

    /// Call this before the pack's file is removed, so that it does not count as lost.
    pub fn remove(&self, pack: PackId) {
        self.state.lock().note(Change::Removed(pack));
    }

    pub fn allocated_bytes(&self) -> u64 {
        self.state.lock().allocated_bytes
    }

    pub fn has(&self, address: &Address) -> bool {
        let state = self.state.lock();
        let is_absent_from = |tail: &Tail| {
            tail.range.contains(&address.offset.into()) && !tail.chunks.contains(&address.offset)
        };
        (state.packs.get(&address.pack)).is_some_and(|held| address.end() <= held.bytes.into())
            && !state.tails.get(&address.pack).is_some_and(is_absent_from)
    }

    /// Measures the newest pack and `count` others, which take turns. Says whether one is gone,
    /// shorter than it was, or another file.
    pub fn has_lost_a_pack(
        &self,
        disk: &dyn Disk,
        folder: &Path,
        count: usize,
        pulse: &Pulse,
    ) -> bool {
        let is_lost = |(&pack, held): (&PackId, &Held)| match disk.stat(&pack.path(folder)) {
            Ok(stat) => {
                self.measure(pack, stat);
                stat.bytes < held.bytes.into() || stat.identity.1 as u32 != held.inode
            }
            Err(error) => {
                error.kind() == ErrorKind::NotFound && self.state.lock().packs.contains_key(&pack)
            }
        };
        let packs = self.state.lock().next_to_look_at(count);
        packs.iter().inspect(|_| pulse.beat()).any(is_lost)
    }
}

impl State {
    fn read(disk: &dyn Disk, folder: &Path, marker: &Marker, pulse: &Pulse) -> io::Result<Self> {
        let mut state = Self::default();
        for pack in PackId::list(disk, folder)?.into_iter().rev() {
            pulse.beat();
            let path = pack.path(folder);
            let Ok(stat) = disk.stat(&path) else { continue };
            if state.tails.len() < PACKS_WITH_TAILS {
                let range = stat.bytes.saturating_sub(TAIL_BYTES)..stat.bytes;
                let found = (disk.open(&path, Mode::Read))
                    .and_then(|file| pack::scan(&*file, marker, pack, range.clone(), pulse));
                let offsets = found.into_iter().flat_map(|(found, _)| found);
                let offsets = offsets.filter_map(|found| match found {
                    Found::Chunk { address, .. } => Some(address.offset),
                    Found::Debris(_) => None,
                });
                let chunks = offsets.collect();
                state.tails.insert(pack, Tail { range, chunks });
            }
            state.entry(pack, stat.identity).bytes = narrow(stat.bytes);
            state.set_allocated(pack, |_| stat.allocated_bytes);
        }
        Ok(state)
    }

    fn note(&mut self, change: Change) {
        if let Some(meanwhile) = &mut self.meanwhile {
            meanwhile.push(change);
        }
        match change {
            Change::Added(address, identity) => self.add(&address, identity),
            Change::Measured(pack, bytes) => self.set_allocated(pack, |_| bytes),
            Change::Removed(pack) => {
                self.set_allocated(pack, |_| 0);
                self.packs.remove(&pack);
            }
        }
    }

    /// The chunk's space may have been measured already. The next probe puts that right.
    fn add(&mut self, address: &Address, identity: (u64, u64)) {
        let (held, span) = (self.entry(address.pack, identity), address.span());
        held.bytes = held.bytes.max(narrow(address.end()));
        self.set_allocated(address.pack, |before| before + span.end - span.start);
        if let Some(tail) = self.tails.get_mut(&address.pack)
            && tail.range.contains(&span.start)
        {
            tail.chunks.insert(address.offset);
        }
    }

    fn entry(&mut self, pack: PackId, (_, inode): (u64, u64)) -> &mut Held {
        self.packs.entry(pack).or_insert(Held {
            bytes: 0,
            allocated_bytes: 0,
            inode: inode as u32,
        })
    }

    fn set_allocated(&mut self, pack: PackId, after: impl FnOnce(u64) -> u64) {
        if let Some(held) = self.packs.get_mut(&pack) {
            self.allocated_bytes -= u64::from(held.allocated_bytes);
            held.allocated_bytes = narrow(after(held.allocated_bytes.into()));
            self.allocated_bytes += u64::from(held.allocated_bytes);
        }
    }

    fn next_to_look_at(&mut self, count: usize) -> BTreeMap<PackId, Held> {
        let later = (Bound::Excluded(self.last_looked_at), Bound::Unbounded);
        let in_turn = (self.packs.range(later)).chain(self.packs.range(..=self.last_looked_at));
        let mut chosen = BTreeMap::new();
        for (&pack, &held) in in_turn.take(count) {
            self.last_looked_at = pack;
            chosen.insert(pack, held);
        }
        chosen.extend(self.packs.last_key_value());
        chosen
    }
}
