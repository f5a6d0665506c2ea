use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Counts the steps of a long operation, so that it can be told from one that hangs.
#[derive(Debug, Default)]
pub struct Pulse(AtomicU64);

impl Pulse {
    /// Notes a step.
    pub fn beat(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// The steps so far.
    pub fn beats(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
