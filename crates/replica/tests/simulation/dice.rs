//! The one source of chance in a run.

use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

pub struct Dice(Mutex<SmallRng>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Mutex::new(SmallRng::seed_from_u64(seed)))
    }

    pub fn roll(&self, range: Range<usize>) -> usize {
        self.0.lock().random_range(range)
    }

    pub fn one_in(&self, chances: usize) -> bool {
        self.roll(0..chances) == 0
    }

    pub fn pick<T: Clone>(&self, items: &[T]) -> T {
        items[self.roll(0..items.len())].clone()
    }

    pub fn shuffle<T>(&self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.roll(0..last + 1)));
    }

    pub fn millis(&self, range: Range<usize>) -> Duration {
        Duration::from_millis(self.roll(range) as u64)
    }
}
