//! Large buffers, mapped from the system and reused.
//!
//! Chunks are filled on one thread and dropped on another. Left to the allocator, every thread's
//! arena would grow to the peak, and each buffer would be faulted in and zeroed again.

use std::ops::{Deref, DerefMut};

use bytes::Bytes;
use memmap2::MmapMut;
use parking_lot::Mutex;

/// Anything shorter comes from the allocator.
const MIN_MAPPED_BYTES: usize = 32 << 10;
/// Idle buffers are kept only while they and those in use take less than this together.
const MAX_MAPPED_BYTES: usize = 124 << 20;

static POOL: Mutex<Pool> = Mutex::new(Pool {
    idle: Vec::new(),
    mapped_bytes: 0,
});

struct Pool {
    /// The one that was used last comes last.
    idle: Vec<MmapMut>,
    mapped_bytes: usize,
}

/// Bytes with a fixed capacity.
pub struct Buffer {
    memory: Memory,
    length: usize,
}

enum Memory {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl Buffer {
    /// An empty buffer that takes `capacity` bytes.
    pub fn with_capacity(capacity: usize) -> Self {
        let mapped = (capacity >= MIN_MAPPED_BYTES)
            .then(|| map(capacity))
            .flatten();
        Self {
            memory: mapped.map_or_else(|| Memory::Heap(vec![0; capacity]), Memory::Mapped),
            length: 0,
        }
    }

    /// A buffer of `length` bytes from an earlier use, all of which the caller must overwrite.
    pub fn to_overwrite(length: usize) -> Self {
        let mut buffer = Self::with_capacity(length);
        buffer.length = length;
        buffer
    }

    /// The pieces, one after another.
    pub fn joining(pieces: &[impl Deref<Target = [u8]>]) -> Self {
        let mut buffer = Self::with_capacity(pieces.iter().map(|piece| piece.len()).sum());
        pieces.iter().for_each(|piece| buffer.append(piece));
        buffer
    }

    /// # Panics
    /// If `bytes` do not fit in the capacity.
    pub fn append(&mut self, bytes: &[u8]) {
        let start = self.length;
        self.length += bytes.len();
        self[start..].copy_from_slice(bytes);
    }
}

fn map(capacity: usize) -> Option<MmapMut> {
    // Two sizes for each power of two keep both the waste and the number of sizes small.
    let bytes = capacity.next_multiple_of(capacity.next_power_of_two() / 4);
    let mut pool = POOL.lock();
    if let Some(place) = pool.idle.iter().rposition(|idle| idle.len() == bytes) {
        return Some(pool.idle.remove(place));
    }
    let mapped = MmapMut::map_anon(bytes).ok()?;
    // Only advice, and only where a huge page fits. Small ones make coding miss the TLB.
    #[cfg(target_os = "linux")]
    if bytes >= 2 << 20 {
        let _ = mapped.advise(memmap2::Advice::HugePage);
    }
    pool.mapped_bytes += bytes;
    pool.trim();
    Some(mapped)
}

impl Pool {
    fn trim(&mut self) {
        while self.mapped_bytes > MAX_MAPPED_BYTES && !self.idle.is_empty() {
            self.mapped_bytes -= self.idle.remove(0).len();
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Memory::Mapped(mapped) =
            std::mem::replace(&mut self.memory, Memory::Heap(Vec::new()))
        {
            let mut pool = POOL.lock();
            pool.idle.push(mapped);
            pool.trim();
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.memory {
            Memory::Heap(bytes) => &bytes[..self.length],
            Memory::Mapped(bytes) => &bytes[..self.length],
        }
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.memory {
            Memory::Heap(bytes) => &mut bytes[..self.length],
            Memory::Mapped(bytes) => &mut bytes[..self.length],
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl From<Buffer> for Bytes {
    fn from(buffer: Buffer) -> Self {
        Self::from_owner(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reused_buffer_shows_only_what_was_appended() {
        for length in [0, 100, MIN_MAPPED_BYTES, 3 * MIN_MAPPED_BYTES + 1] {
            Buffer::to_overwrite(length + 2).fill(9);
            let joined = Buffer::joining(&[vec![1; length], vec![2, 3]]);
            assert_eq!(Bytes::from(joined), [vec![1; length], vec![2, 3]].concat());
        }
    }

    #[test]
    fn idle_buffers_are_given_back_beyond_the_limit() {
        drop([MAX_MAPPED_BYTES; 3].map(Buffer::with_capacity));
        assert!(
            POOL.lock()
                .idle
                .iter()
                .map(|idle| idle.len())
                .sum::<usize>()
                <= MAX_MAPPED_BYTES
        );
    }
}
