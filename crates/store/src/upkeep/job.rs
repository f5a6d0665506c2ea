//! What all upkeep shares: its pace, and going on after a failed step.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use hiercode_catalog::Tables;
use tokio::time::{Instant, sleep};

use crate::error::{Cause, Error, Result};
use crate::progress::Progress;
use crate::store::Core;

const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const MAX_PROBLEMS: usize = 100;

pub struct Job {
    pub core: Arc<Core>,
    pub progress: Progress,
    /// What failed, for people.
    pub problems: Vec<String>,
    /// Whether a step lost a race, and is worth trying again.
    pub was_overtaken: bool,
    /// While clients are active, each step is followed by a pause this many times as long.
    restraint: u32,
    step_began: Instant,
}

impl Job {
    pub fn in_background(core: &Arc<Core>, restraint: u32) -> Self {
        Self::new(core, restraint, Progress::default())
    }

    /// A job that somebody waits for.
    pub fn for_operator(core: &Arc<Core>, progress: Progress) -> Self {
        core.upkeep.operators_waiting.fetch_add(1, SeqCst);
        Self::new(core, 0, progress)
    }

    fn new(core: &Arc<Core>, restraint: u32, progress: Progress) -> Self {
        Self {
            core: core.clone(),
            progress,
            problems: Vec::new(),
            was_overtaken: false,
            restraint,
            step_began: Instant::now(),
        }
    }

    pub fn is_for_operator(&self) -> bool {
        self.restraint == 0
    }

    pub async fn read<T: Send + 'static>(
        &self,
        queries: impl Fn(Tables<'_>) -> Result<T, hiercode_catalog::Error> + Send + 'static,
    ) -> Result<T> {
        Ok(self.core.catalog.read(queries).await?)
    }

    pub fn gives_way_to_clients(&self) -> bool {
        let upkeep = &self.core.upkeep;
        upkeep.has_clients() && upkeep.operators_waiting.load(SeqCst) == 0
    }

    /// Lets requests come first.
    pub async fn pace(&mut self) {
        if self.gives_way_to_clients() {
            sleep((self.step_began.elapsed() * self.restraint).min(LONGEST_PAUSE)).await;
        }
        self.step_began = Instant::now();
    }

    /// Notes a failed step so that the job can go on. Only the catalog's failure ends it.
    pub fn tolerate<T>(&mut self, what: impl Display, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(Error(Cause::Moved)) => self.was_overtaken = true,
            Err(error) if error.is_catalog() => return Err(error),
            Err(error) if self.problems.len() < MAX_PROBLEMS => {
                self.problems.push(format!("{what}: {error}"))
            }
            Err(_) => {}
        }
        Ok(None)
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if self.is_for_operator() {
            self.core.upkeep.operators_waiting.fetch_sub(1, SeqCst);
        }
    }
}
