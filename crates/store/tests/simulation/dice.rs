//! The one source of chance in a run.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Clones draw from the same sequence.
#[derive(Clone)]
pub struct Dice(Arc<Mutex<ChaCha8Rng>>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(ChaCha8Rng::seed_from_u64(seed))))
    }

    pub fn roll(&self, range: Range<usize>) -> usize {
        self.0.lock().random_range(range)
    }

    pub fn one_in(&self, chances: usize) -> bool {
        self.roll(0..chances) == 0
    }

    pub fn pick<'a, T>(&self, items: &'a [T]) -> &'a T {
        &items[self.roll(0..items.len())]
    }

    pub fn shuffle<T>(&self, items: &mut [T]) {
        items.shuffle(&mut *self.0.lock());
    }

    pub fn millis(&self, range: Range<usize>) -> Duration {
        Duration::from_millis(self.roll(range) as u64)
    }

    /// Mostly short, and now and then long enough for a whole other job to overtake.
    pub fn delay(&self) -> Duration {
        self.millis(0..if self.one_in(60) { 200 } else { 3 })
    }
}
