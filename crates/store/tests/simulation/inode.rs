//! A sparse file that knows which of its pages are not durable yet.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::dice::Dice;

pub const PAGE_BYTES: usize = 4096;
const SECTOR_BYTES: usize = 512;

type Page = Vec<u8>;

#[derive(Clone, Default)]
pub struct Inode {
    pub bytes: usize,
    /// By number. The others are holes.
    pub pages: BTreeMap<usize, Page>,
    /// Sound copies of pages that have gone bad on the medium. They last until the power fails.
    cached: BTreeMap<usize, Page>,
    synced_bytes: usize,
    /// What the pages that have changed since the last sync held before.
    synced_pages: BTreeMap<usize, Option<Page>>,
}

/// Each page that `range` touches, with the part of it.
fn by_page(range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    (range.start / PAGE_BYTES..range.end.div_ceil(PAGE_BYTES)).map(move |number| {
        let start = number * PAGE_BYTES;
        (
            number,
            range.start.saturating_sub(start)..(range.end - start).min(PAGE_BYTES),
        )
    })
}

impl Inode {
    pub fn read(&self, buffer: &mut [u8], offset: usize) -> usize {
        self.read_through(&self.cached, buffer, offset)
    }

    pub fn read_medium(&self, buffer: &mut [u8], offset: usize) -> usize {
        self.read_through(&BTreeMap::new(), buffer, offset)
    }

    fn read_through(
        &self,
        cache: &BTreeMap<usize, Page>,
        buffer: &mut [u8],
        offset: usize,
    ) -> usize {
        let mut filled = 0;
        for (number, part) in by_page(offset..self.bytes.clamp(offset, offset + buffer.len())) {
            let target = &mut buffer[filled..filled + part.len()];
            filled += part.len();
            match cache.get(&number).or(self.pages.get(&number)) {
                Some(page) => target.copy_from_slice(&page[part]),
                None => target.fill(0),
            }
        }
        filled
    }

    pub fn write(&mut self, bytes: &[u8], offset: usize) {
        let mut written = 0;
        for (number, part) in by_page(offset..offset + bytes.len()) {
            self.cached.remove(&number);
            let synced = || self.pages.get(&number).cloned();
            self.synced_pages.entry(number).or_insert_with(synced);
            let source = &bytes[written..written + part.len()];
            written += part.len();
            let page = self
                .pages
                .entry(number)
                .or_insert_with(|| vec![0; PAGE_BYTES]);
            page[part].copy_from_slice(source);
        }
        self.bytes = self.bytes.max(offset + bytes.len());
    }

    pub fn punch(&mut self, range: Range<usize>) {
        for (number, part) in by_page(range) {
            assert_eq!(
                part.len(),
                PAGE_BYTES,
                "a hole shares a page with something else"
            );
            self.cached.remove(&number);
            self.synced_pages
                .entry(number)
                .or_insert(self.pages.remove(&number));
        }
    }

    pub fn sync(&mut self) {
        self.synced_pages.clear();
        self.synced_bytes = self.bytes;
    }

    /// Keeps, forgets or tears each page that has not been synced.
    pub fn lose_unsynced(&mut self, dice: &Dice) {
        self.cached.clear();
        for (number, old) in std::mem::take(&mut self.synced_pages) {
            match (dice.roll(0..3), old, self.pages.get_mut(&number)) {
                (0, _, _) => {}
                (1, old, Some(new)) => tear(new, &old.unwrap_or_else(|| vec![0; PAGE_BYTES]), dice),
                (_, Some(old), _) => drop(self.pages.insert(number, old)),
                (_, None, _) => drop(self.pages.remove(&number)),
            }
        }
        if self.bytes > self.synced_bytes && dice.one_in(3) {
            self.truncate(self.synced_bytes);
        }
        self.sync();
    }

    pub fn truncate(&mut self, bytes: usize) {
        self.bytes = bytes;
        self.pages.split_off(&bytes.div_ceil(PAGE_BYTES));
    }

    pub fn spoil_under_the_cache(&mut self) {
        self.cached = self.pages.clone();
        self.pages.values_mut().for_each(|page| page[0] ^= 1);
    }

    /// Aims at bytes that were written, as most of a small chunk's page is padding.
    pub fn flip_a_bit(&mut self, dice: &Dice) {
        let which = dice.roll(0..self.pages.len().max(1));
        if let Some(page) = self.pages.values_mut().nth(which) {
            let last = page.iter().rposition(|&byte| byte != 0).unwrap_or(0);
            page[dice.roll(0..last + 1)] ^= 1 << dice.roll(0..8);
        }
    }
}

fn tear(new: &mut [u8], old: &[u8], dice: &Dice) {
    for (new, old) in new.chunks_mut(SECTOR_BYTES).zip(old.chunks(SECTOR_BYTES)) {
        if dice.one_in(2) {
            new.copy_from_slice(old);
        }
    }
}
