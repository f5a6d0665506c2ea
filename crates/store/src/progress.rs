use std::sync::Arc;

use parking_lot::Mutex;

/// How far a long job has got. Clones show the same job.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    steps: Arc<Mutex<(u64, u64)>>,
}

impl Progress {
    /// The steps done, and all that are known of so far.
    pub fn steps(&self) -> (u64, u64) {
        let (done, total) = *self.steps.lock();
        (done, total.max(done))
    }

    pub(crate) fn expect(&self, more: u64) {
        let (done, total) = &mut *self.steps.lock();
        *total = (*total).max(*done) + more;
    }

    pub(crate) fn advance(&self, steps: u64) {
        self.steps.lock().0 += steps;
    }
}
