//! Cuts files of unequal lengths into stripes that fit in memory.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crate::Error;
use crate::symbols::Symbols;

/// The memory for one stripe of all files, as long as that leaves each the least width.
const BUDGET_BYTES: u64 = 32 << 20;
const MIN_STRIPE_BYTES: u64 = 4 << 10;
const MAX_STRIPE_BYTES: u64 = 1 << 20;

/// The same range of bytes in every file. Both its ends are even.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stripe {
    pub start: u64,
    pub end: u64,
}

impl Stripe {
    /// How much of a file of this length lies in the stripe.
    pub fn bytes_within(self, length_bytes: u64) -> usize {
        (length_bytes.clamp(self.start, self.end) - self.start) as usize
    }

    /// Whether a file of this length has its last byte in the stripe.
    pub fn finishes(self, length_bytes: u64) -> bool {
        self.start < length_bytes && length_bytes <= self.end
    }

    /// Pads a file's part to the stripe's width, unless the file has ended before it.
    pub fn to_symbols(self, bytes: &[u8]) -> Symbols {
        match bytes {
            [] => Symbols::default(),
            _ => Symbols::from_bytes(bytes).widened((self.end - self.start) as usize / 2),
        }
    }
}

/// A run of stripes, within which at least half of the files that reach it end. Each tier is coded
/// without the files that have ended, so one long file does not make the short ones cost more.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tier {
    pub start: u64,
    pub end: u64,
    files: usize,
}

impl Tier {
    pub fn stripes(self) -> impl Iterator<Item = Stripe> {
        let width = (BUDGET_BYTES / self.files as u64).next_power_of_two();
        let width = width.clamp(MIN_STRIPE_BYTES, MAX_STRIPE_BYTES);
        let starts = (self.start..self.end).step_by(width as usize);
        starts.map(move |start| Stripe {
            start,
            end: self.end.min(start + width),
        })
    }
}

/// The tiers that cover files of these lengths.
pub(super) fn tiers(lengths_bytes: impl Iterator<Item = u64>) -> Vec<Tier> {
    let mut lengths: Vec<u64> = lengths_bytes.filter(|&length| length > 0).collect();
    lengths.sort_unstable();
    let (mut tiers, mut start, mut reaching) = (Vec::new(), 0, &lengths[..]);
    while let Some(longest) = reaching.last() {
        let median = reaching[(reaching.len() - 1) / 2];
        let end = median.max(MIN_STRIPE_BYTES).next_power_of_two();
        let end = end.min(longest.next_multiple_of(2));
        let files = reaching.len();
        tiers.push(Tier { start, end, files });
        start = end;
        reaching = &reaching[reaching.partition_point(|&length| length <= end)..];
    }
    tiers
}

pub(super) fn read_at(path: &Path, offset: u64, byte_count: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; byte_count];
    if byte_count > 0 {
        let read = File::open(path).and_then(|mut file| {
            file.seek(SeekFrom::Start(offset))?;
            file.read_exact(&mut bytes)
        });
        read.map_err(Error::reading(path))?;
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stripes_cover_each_file_once() {
        let lengths = [0, 1, 4096, 4097, 70_001, (5 << 20) + 1];
        let tiers = tiers(lengths.into_iter());
        let stripes: Vec<Stripe> = tiers.into_iter().flat_map(Tier::stripes).collect();
        for length in lengths {
            let bytes: usize = stripes
                .iter()
                .map(|stripe| stripe.bytes_within(length))
                .sum();
            assert_eq!(bytes as u64, length);
            let last = stripes.iter().filter(|stripe| stripe.finishes(length));
            assert_eq!(last.count(), usize::from(length > 0));
        }
    }

    #[test]
    fn one_huge_file_leaves_the_small_ones_behind_and_comes_in_small_stripes() {
        let tiers = tiers([100; 999].into_iter().chain([1 << 40]));
        let shape: Vec<_> = tiers.iter().map(|tier| (tier.end, tier.files)).collect();
        assert_eq!(shape, [(4096, 1000), (1 << 40, 1)]);
        let first = tiers[1].stripes().next().unwrap();
        assert_eq!(first.end - first.start, MAX_STRIPE_BYTES);
    }
}
