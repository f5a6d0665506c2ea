//! What a drive is known to hold, kept in memory, so that lost packs are noticed without reading them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::{Bound, Range};
use std::path::Path;

use parking_lot::Mutex;

use crate::{Address, Disk, Found, Marker, Mode, PackId, pack};

/// A copy of a drive in use can have zeros in place of the last chunks of its newest packs. So
/// there the length proves nothing, and the headers are read.
const PACKS_WITH_TAILS: usize = 3;
const TAIL_BYTES: u64 = 2 << 20;

#[derive(Default)]
pub(crate) struct Inventory {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    packs: BTreeMap<PackId, Held>,
    tails: BTreeMap<PackId, Tail>,
    last_looked_at: PackId,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Held {
    bytes: u64,
    identity: (u64, u64),
}

/// The end of a pack, and the offsets of the chunks that start in it.
struct Tail {
    range: Range<u64>,
    chunks: BTreeSet<u32>,
}

impl Inventory {
    /// Reads it anew from the folder. A pack that cannot be read is left out.
    pub fn take(&self, disk: &dyn Disk, folder: &Path, marker: &Marker) -> io::Result<()> {
        let mut state = State::default();
        for pack in PackId::list(disk, folder)?.into_iter().rev() {
            let path = pack.path(folder);
            let Ok(stat) = disk.stat(&path) else { continue };
            if state.tails.len() < PACKS_WITH_TAILS {
                let range = stat.bytes.saturating_sub(TAIL_BYTES)..stat.bytes;
                let found = (disk.open(&path, Mode::Read))
                    .and_then(|file| pack::scan(&*file, marker, pack, range.clone()));
                let offsets = found.into_iter().flat_map(|(found, _)| found);
                let offsets = offsets.filter_map(|found| match found {
                    Found::Chunk { address, .. } => Some(address.offset),
                    Found::Debris(_) => None,
                });
                let chunks = offsets.collect();
                state.tails.insert(pack, Tail { range, chunks });
            }
            let (bytes, identity) = (stat.bytes, stat.identity);
            state.packs.insert(pack, Held { bytes, identity });
        }
        *self.state.lock() = state;
        Ok(())
    }

    /// Notes a chunk that has been stored in the file with this identity.
    pub fn add(&self, address: &Address, identity: (u64, u64)) {
        let mut state = self.state.lock();
        let empty = Held { bytes: 0, identity };
        let held = state.packs.entry(address.pack).or_insert(empty);
        held.bytes = held.bytes.max(address.end());
        if let Some(tail) = state.tails.get_mut(&address.pack)
            && tail.range.contains(&address.offset.into())
        {
            tail.chunks.insert(address.offset);
        }
    }

    /// Call this before the pack's file is removed, so that it does not count as lost.
    pub fn remove(&self, pack: PackId) {
        self.state.lock().packs.remove(&pack);
    }

    pub fn has(&self, address: &Address) -> bool {
        let state = self.state.lock();
        let is_absent_from = |tail: &Tail| {
            tail.range.contains(&address.offset.into()) && !tail.chunks.contains(&address.offset)
        };
        (state.packs.get(&address.pack)).is_some_and(|held| address.end() <= held.bytes)
            && !state.tails.get(&address.pack).is_some_and(is_absent_from)
    }

    /// Looks at the newest pack and at `count` others, which take turns. Says whether one is
    /// gone, shorter than it was, or another file.
    pub fn has_lost_a_pack(&self, disk: &dyn Disk, folder: &Path, count: usize) -> bool {
        let is_lost = |(pack, held): (&PackId, &Held)| match disk.stat(&pack.path(folder)) {
            Ok(stat) => stat.bytes < held.bytes || stat.identity != held.identity,
            Err(error) => {
                error.kind() == ErrorKind::NotFound && self.state.lock().packs.contains_key(pack)
            }
        };
        let packs = self.state.lock().next_to_look_at(count);
        packs.iter().any(is_lost)
    }
}

impl State {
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
