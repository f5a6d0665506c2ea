//! Tells from the times of the latest lookups whether the database is answering from memory.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

/// A lookup that takes longer has probably waited for a disk.
const QUICK: Duration = Duration::from_millis(1);
const CONVINCING_LOOKUPS: u32 = 32;

/// Counts the quick lookups since the last slow one.
#[derive(Default)]
pub(crate) struct Streak(AtomicU32);

impl Streak {
    pub fn is_convincing(&self) -> bool {
        self.0.load(Relaxed) >= CONVINCING_LOOKUPS
    }

    pub fn note(&self, lookup_took: Duration) {
        if lookup_took > QUICK {
            self.0.store(0, Relaxed);
        } else if !self.is_convincing() {
            self.0.fetch_add(1, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_slow_lookup_ends_a_streak_of_any_length() {
        let streak = Streak::default();
        for _ in 0..2 {
            for quick_lookups in 0..3 * CONVINCING_LOOKUPS {
                assert_eq!(streak.is_convincing(), quick_lookups >= CONVINCING_LOOKUPS);
                streak.note(QUICK);
            }
            streak.note(2 * QUICK);
        }
    }
}
