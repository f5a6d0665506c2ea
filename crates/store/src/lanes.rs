//! Queues whose jobs are done in batches: whatever arrives during one batch shares the next.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// Each job has a caller waiting for it, so the callers' limits bound the queues.
pub struct Lanes<K, J> {
    lanes: Mutex<BTreeMap<K, Lane<J>>>,
    arrivals: Notify,
}

struct Lane<J> {
    /// Each job with its weight.
    jobs: VecDeque<(J, usize)>,
    workers: usize,
}

/// What waits in a lane.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub jobs: usize,
    pub weight: usize,
}

impl<J> Lane<J> {
    fn backlog(&self) -> Backlog {
        Backlog {
            jobs: self.jobs.len(),
            weight: self.jobs.iter().map(|(_, weight)| weight).sum(),
        }
    }
}

impl<K, J> Default for Lanes<K, J> {
    fn default() -> Self {
        Self {
            lanes: Mutex::new(BTreeMap::new()),
            arrivals: Notify::new(),
        }
    }
}

impl<K: Ord, J> Lanes<K, J> {
    /// Adds a job. `workers_for` says how many workers a backlog deserves; if this returns true
    /// the caller must start one, which calls [`take`](Self::take) until it is told to stop.
    pub fn push(
        &self,
        key: K,
        job: J,
        weight: usize,
        workers_for: impl FnOnce(Backlog) -> usize,
    ) -> bool {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(key).or_insert_with(|| Lane {
            jobs: VecDeque::new(),
            workers: 0,
        });
        lane.jobs.push_back((job, weight));
        let needs_worker = lane.workers < workers_for(lane.backlog());
        lane.workers += usize::from(needs_worker);
        self.arrivals.notify_waiters();
        needs_worker
    }

    pub fn backlog(&self, key: &K) -> Backlog {
        let lanes = self.lanes.lock();
        lanes.get(key).map(Lane::backlog).unwrap_or_default()
    }

    pub async fn wait_until(&self, key: &K, is_enough: impl Fn(Backlog) -> bool) {
        loop {
            let arrival = self.arrivals.notified();
            if is_enough(self.backlog(key)) {
                return;
            }
            arrival.await;
        }
    }

    /// The next batch, of at least one job; or `None`, and the worker is to stop.
    pub fn take(
        &self,
        key: &K,
        max_weight: usize,
        workers_for: impl FnOnce(Backlog) -> usize,
    ) -> Option<Vec<J>> {
        let mut lanes = self.lanes.lock();
        let lane = lanes.get_mut(key)?;
        if lane.jobs.is_empty() || lane.workers > workers_for(lane.backlog()) {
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
