//! Queues whose jobs are done in batches: whatever arrives during one batch shares the next.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// One queue of jobs for each key. Each job has a caller waiting for it, so the callers' limits bound the queues.
pub struct Batches<K, J> {
    queues: Mutex<BTreeMap<K, Queue<J>>>,
    arrivals: Notify,
}

struct Queue<J> {
    /// Each job with its weight.
    jobs: VecDeque<(J, usize)>,
    workers: usize,
}

/// What waits in a queue.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub jobs: usize,
    pub weight: usize,
}

impl<J> Queue<J> {
    fn backlog(&self) -> Backlog {
        Backlog {
            jobs: self.jobs.len(),
            weight: self.jobs.iter().map(|(_, weight)| weight).sum(),
        }
    }
}

impl<K, J> Default for Batches<K, J> {
    fn default() -> Self {
        Self {
            queues: Mutex::new(BTreeMap::new()),
            arrivals: Notify::new(),
        }
    }
}

impl<K: Ord, J> Batches<K, J> {
    /// Adds a job. `workers_for` says how many workers a backlog deserves; if this returns true
    /// the caller must start one, which calls [`take`](Self::take) until it is told to stop.
    pub fn push(
        &self,
        key: K,
        job: J,
        weight: usize,
        workers_for: impl FnOnce(Backlog) -> usize,
    ) -> bool {
        let mut queues = self.queues.lock();
        let queue = queues.entry(key).or_insert_with(|| Queue {
            jobs: VecDeque::new(),
            workers: 0,
        });
        queue.jobs.push_back((job, weight));
        let needs_worker = queue.workers < workers_for(queue.backlog());
        queue.workers += usize::from(needs_worker);
        self.arrivals.notify_waiters();
        needs_worker
    }

    pub fn backlog(&self, key: &K) -> Backlog {
        let queues = self.queues.lock();
        queues.get(key).map(Queue::backlog).unwrap_or_default()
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
        let mut queues = self.queues.lock();
        let queue = queues.get_mut(key)?;
        if queue.jobs.is_empty() || queue.workers > workers_for(queue.backlog()) {
            queue.workers -= 1;
            return None;
        }
        let count = count_within(queue.jobs.iter().map(|&(_, weight)| weight), max_weight);
        Some(queue.jobs.drain(..count).map(|(job, _)| job).collect())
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
