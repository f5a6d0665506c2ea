//! The file system of one drive, and what can go wrong with it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use hiercode_drive::Space;
use parking_lot::Mutex;

use crate::dice::Dice;
use crate::fuse::Fuse;
use crate::inode::{Inode, PAGE_BYTES};

type Names = BTreeMap<String, Arc<Mutex<Inode>>>;

/// A quarter of it is the store's reserve.
const SMALL_VOLUME_BYTES: usize = 256 << 10;
const LARGE_VOLUME_BYTES: usize = 1 << 40;

/// A trouble that passes and destroys nothing that was synced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ailment {
    #[default]
    None,
    /// Its folder is gone, while open files keep working.
    Unmounted,
    /// One operation in this many fails.
    Flaky(usize),
    /// The bodies of chunks cannot be read, while their headers can.
    BadSectors,
    /// It holds only this many pages.
    Small(usize),
    /// Operations wait until it is over, and then take effect.
    Hung,
    /// Every operation takes this much longer.
    Slow(Duration),
    ReadOnly,
    /// Nothing reaches the medium, while its names and its small files are still cached.
    Dead,
    /// No file opens, since the process has too many.
    NoDescriptors,
}

/// It lives until its fuse blows.
pub struct Process {
    pub fuse: Arc<Fuse>,
}

#[derive(Default)]
pub struct Volume {
    pub names: Names,
    synced_names: Names,
    pub ailment: Ailment,
    /// Without one it never fills.
    pub bytes: Option<usize>,
    /// The process that has locked it.
    pub holder: Weak<Process>,
}

impl Volume {
    /// A copy of its files, which must all be synced.
    pub fn copy(&self) -> Self {
        let copy = |(name, inode): (&String, &Arc<Mutex<Inode>>)| {
            (name.clone(), Arc::new(Mutex::new(inode.lock().clone())))
        };
        let names: Names = self.names.iter().map(copy).collect();
        Self {
            synced_names: names.clone(),
            names,
            ..Self::default()
        }
    }

    /// Deletes all its packs, or some.
    pub fn lose_packs(&mut self, dice: &Dice) {
        let spares_some = dice.one_in(2);
        (self.names).retain(|name, _| !name.ends_with(".pack") || (spares_some && dice.one_in(2)));
        self.sync_names();
    }

    /// Makes its files as a plain copy of them would be.
    pub fn fill_holes(&self) {
        for inode in self.names.values() {
            let mut inode = inode.lock();
            let mut bytes = vec![0; inode.bytes];
            inode.read(&mut bytes, 0);
            inode.write(&bytes, 0);
            inode.sync();
        }
    }

    pub fn sync_names(&mut self) {
        self.synced_names = self.names.clone();
    }

    /// Each name that has not been synced is as it was before or after.
    pub fn lose_unsynced(&mut self, dice: &Dice) {
        let mut either = self.synced_names.clone();
        either.extend(self.names.clone());
        for (name, inode) in either {
            let old = self.synced_names.get(&name).cloned();
            match (dice.one_in(2), old) {
                (true, _) => inode.lock().lose_unsynced(dice),
                (false, Some(old)) => {
                    old.lock().lose_unsynced(dice);
                    self.names.insert(name, old);
                }
                (false, None) => drop(self.names.remove(&name)),
            }
        }
        self.sync_names();
    }

    pub fn used_pages(&self) -> usize {
        self.names
            .values()
            .map(|inode| inode.lock().pages.len())
            .sum()
    }

    pub fn space(&self) -> Space {
        let (total_bytes, free_bytes) = match (self.ailment, self.bytes) {
            (Ailment::Small(pages), _) => (
                SMALL_VOLUME_BYTES,
                pages.saturating_sub(self.used_pages()) * PAGE_BYTES,
            ),
            (_, Some(bytes)) => (bytes, bytes.saturating_sub(self.used_pages() * PAGE_BYTES)),
            (_, None) => (LARGE_VOLUME_BYTES, LARGE_VOLUME_BYTES),
        };
        Space {
            total_bytes: total_bytes as u64,
            free_bytes: free_bytes as u64,
            lacks_inodes: false,
        }
    }

    /// Flips bits in any of its files, or cuts one short.
    pub fn rot(&mut self, dice: &Dice) {
        let (packs, notes): (Vec<_>, Vec<_>) = self
            .names
            .iter()
            .partition(|(name, _)| name.ends_with(".pack"));
        let files = if dice.one_in(8) { notes } else { packs };
        if files.is_empty() {
            return;
        }
        let mut inode = dice.pick(&files).1.lock();
        if dice.one_in(8) {
            let bytes = dice.roll(0..inode.bytes + 1);
            inode.truncate(bytes);
        } else {
            (0..dice.roll(1..12)).for_each(|_| inode.flip_a_bit(dice));
        }
    }
}
