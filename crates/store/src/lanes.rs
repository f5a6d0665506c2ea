//! Queues whose jobs are done in batches: whatever arrives during one batch shares the next.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;

/// Each job has a caller waiting for it, so the callers' limits bound the queues.
pub struct Lanes<K, J> {
    lanes: Mutex<BTreeMap<K, Lane<J>>>,
}

struct Lane<J> {
    /// Each job with its weight.
    jobs: VecDeque<(J, usize)>,
    workers: usize,
}

impl<K, J> Default for Lanes<K, J> {
    fn default() -> Self {
        Self {
            lanes: Mutex::new(BTreeMap::new()),
        }
    }
}

impl<K: Ord, J> Lanes<K, J> {
    /// Adds a job. `workers_for` says how many workers a queue of some weight deserves; if this
    /// returns true the caller must start one, which calls [`take`](Self::take) until it is told to stop.
    pub fn push(
        &self,
        key: K,
        job: J,
        weight: usize,
        workers_for: impl FnOnce(usize) -> usize,
    ) -> bool {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(key).or_insert_with(|| Lane {
            jobs: VecDeque::new(),
            workers: 0,
        });
        lane.jobs.push_back((job, weight));
        let needs_worker =
            lane.workers < workers_for(lane.jobs.iter().map(|(_, weight)| weight).sum()).max(1);
        lane.workers += usize::from(needs_worker);
        needs_worker
    }

    /// The next batch, of at least one job; or `None`, and the worker is to stop.
    pub fn take(&self, key: &K, max_weight: usize) -> Option<Vec<J>> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.get_mut(key)?;
        if lane.jobs.is_empty() {
            lane.workers -= 1;
            return None;
        }
        let count = count_within(lane.jobs.iter().map(|&(_, weight)| weight), max_weight);
        Some(lane.jobs.drain(..count).map(|(job, _)| job).collect())
    }
}

/// How many of the first weights add up to at most `limit`. The very first always counts.
pub fn count_within(weights: impl Iterator<Item = usize>, limit: usize) -> usize {
    let mut total = 0;
    let fits = |&(place, weight): &(usize, usize)| {
        total += weight;
        place == 0 || total <= limit
    };
    weights.enumerate().take_while(fits).count()
}
