//! Runs the blocking operations of one drive: a bounded number at a time, each with a deadline.
//!
//! A thread that is stuck in the kernel cannot be called back. Its caller goes on without it, and
//! the drive gets no further operation until all that are under way have ended.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use hiercode_drive::Pulse;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use super::vitals::{Operation, Vitals};
use crate::config::Seams;

/// An operation that shows no progress for this long hangs.
pub const DEADLINE: Duration = Duration::from_secs(7);
/// The deadline is counted in these, so that time in which the process was stopped does not count.
const GLANCE: Duration = Duration::from_millis(500);
const MAX_OPERATIONS: usize = 16;

/// The drive hangs. The operation may still take effect.
pub struct Hung;

pub struct Gate {
    seams: Seams,
    folder: Arc<Path>,
    pub vitals: Mutex<Vitals>,
    /// Looks and replacements take turns, so that an old finding never overwrites a newer one.
    looks: Lane,
    others: Lane,
}

struct Lane {
    turns: Arc<Semaphore>,
    ended: AtomicU64,
}

/// An operation that is under way.
struct Ticket {
    gate: Arc<Gate>,
    operation: Operation,
    began: Instant,
    _turn: OwnedSemaphorePermit,
}

impl Gate {
    pub fn new(seams: Seams, folder: &Path) -> Arc<Self> {
        let lane = |turns| Lane {
            turns: Arc::new(Semaphore::new(turns)),
            ended: AtomicU64::new(0),
        };
        Arc::new(Self {
            seams,
            folder: folder.into(),
            vitals: Mutex::default(),
            looks: lane(1),
            others: lane(MAX_OPERATIONS),
        })
    }

    /// Long work must beat its pulse.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        operation: Operation,
        work: impl FnOnce(&Pulse) -> T + Send + 'static,
    ) -> Result<T, Hung> {
        let lane = self.lane(operation);
        // A long queue that moves is a busy drive.
        let queueing = self.watch(lane.turns.clone().acquire_owned(), || {
            lane.ended.load(SeqCst)
        });
        let turn = queueing.await?.expect("a lane is never closed");
        self.vitals
            .lock()
            .begin(operation)
            .then_some(())
            .ok_or(Hung)?;
        let ticket = Ticket {
            gate: self.clone(),
            operation,
            began: Instant::now(),
            _turn: turn,
        };
        let pulse = Arc::new(Pulse::default());
        let beating = pulse.clone();
        let job = self.seams.on_drive(&self.folder, move || {
            let _ticket = ticket;
            work(&beating)
        });
        self.watch(job, || pulse.beats()).await
    }

    fn lane(&self, operation: Operation) -> &Lane {
        match operation {
            Operation::Look => &self.looks,
            _ => &self.others,
        }
    }

    async fn watch<T>(
        &self,
        job: impl Future<Output = T>,
        progress: impl Fn() -> u64,
    ) -> Result<T, Hung> {
        let (mut job, mut seen, mut silence) = (pin!(job), progress(), Duration::ZERO);
        while !self.vitals.lock().hangs() {
            if let Ok(outcome) = timeout(GLANCE, &mut job).await {
                return Ok(outcome);
            }
            let has_moved = std::mem::replace(&mut seen, progress()) != seen;
            silence = if has_moved {
                Duration::ZERO
            } else {
                silence + GLANCE
            };
            if silence >= DEADLINE {
                self.vitals.lock().note_hang();
            }
        }
        Err(Hung)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.gate.lane(self.operation).ended.fetch_add(1, SeqCst);
        (self.gate.vitals.lock()).end(self.operation, self.began.elapsed());
    }
}

/// Runs short work on a folder that has no slot yet, unless it hangs.
pub async fn in_time<T: Send + 'static>(
    seams: &Seams,
    folder: &Path,
    work: impl FnOnce(&Path) -> T + Send + 'static,
) -> Result<T, Hung> {
    let (gate, folder) = (Gate::new(seams.clone(), folder), folder.to_owned());
    gate.run(Operation::Look, move |_| work(&folder)).await
}
