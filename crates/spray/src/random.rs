//! Independent, repeatable streams of random numbers.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub(crate) type Generator = ChaCha8Rng;

/// What a stream is for. Parts that are given one seed still draw independently.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    NodeChoice,
    Coefficient,
    Degree,
    SourceChoice,
    Probe,
    Projection,
    Trial,
}

/// The stream of `seed` for one purpose and one pair of ids.
pub(crate) fn stream(seed: u64, purpose: Purpose, ids: [u64; 2]) -> Generator {
    let words = [seed, purpose as u64, ids[0], ids[1]].map(u64::to_le_bytes);
    let mut key = [0; 32];
    key.copy_from_slice(words.as_flattened());
    Generator::from_seed(key)
}
