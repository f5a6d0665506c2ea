//! The checksums of files and entries.

use std::io::{self, Read};

pub(super) const DIGEST_BYTES: usize = 16;

/// The first half of a BLAKE3 hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Digest(pub [u8; DIGEST_BYTES]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self::of_hash(blake3::hash(bytes))
    }

    /// The digest of all that `reader` has, and its length.
    pub fn of_reader(reader: impl Read) -> io::Result<(Self, u64)> {
        let mut hasher = blake3::Hasher::new();
        hasher.update_reader(reader)?;
        Ok((Self::of_hash(hasher.finalize()), hasher.count()))
    }

    /// A short form, to seed choices with.
    pub fn to_u64(self) -> u64 {
        u128::from_le_bytes(self.0) as u64
    }

    fn of_hash(hash: blake3::Hash) -> Self {
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }
}

/// The digest of bytes that come in stripes. It is small before the first and after the last.
#[derive(Default)]
pub(super) struct RunningDigest(Option<Box<blake3::Hasher>>);

impl RunningDigest {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.get_or_insert_default().update(bytes);
    }

    pub fn finish(&mut self) -> Digest {
        Digest::of_hash(self.0.take().unwrap_or_default().finalize())
    }
}
