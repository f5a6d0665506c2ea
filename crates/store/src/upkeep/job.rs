//! What all upkeep shares: its pace, and going on after a failed step.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use hiercode_catalog::{ChangedStripes, Command, Tables};
use hiercode_drive::Tick;
use tokio::time::{Instant, sleep_until};

use super::Upkeep;
use super::debt::READING_INTERVAL;
use crate::error::{Cause, Error, Result};
use crate::progress::Progress;

const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const MAX_PROBLEMS: usize = 100;

/// While clients are active, each step is followed by a pause this many times as long.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pace(u32);

impl Pace {
    const OPERATOR: Self = Self(0);
    pub const HEAL: Self = Self(1);
    pub const TIDY: Self = Self(3);
    pub const SCRUB: Self = Self(7);
}

/// One run of some upkeep, with its progress and what has failed so far.
pub struct Job {
    pub upkeep: Arc<Upkeep>,
    pub progress: Progress,
    /// What failed, for people.
    pub problems: Vec<String>,
    /// Whether a step lost a race, and is worth trying again.
    pub was_overtaken: bool,
    pace: Pace,
    step_began: Instant,
}

impl Job {
    pub fn in_background(upkeep: &Arc<Upkeep>, pace: Pace) -> Self {
        Self::new(upkeep, pace, Progress::default())
    }

    /// A job that somebody waits for.
    pub fn for_operator(upkeep: &Arc<Upkeep>, progress: Progress) -> Self {
        upkeep.operators_waiting.fetch_add(1, SeqCst);
        Self::new(upkeep, Pace::OPERATOR, progress)
    }

    fn new(upkeep: &Arc<Upkeep>, pace: Pace, progress: Progress) -> Self {
        Self {
            upkeep: upkeep.clone(),
            progress,
            problems: Vec::new(),
            was_overtaken: false,
            pace,
            step_began: Instant::now(),
        }
    }

    pub fn is_for_operator(&self) -> bool {
        self.pace == Pace::OPERATOR
    }

    pub async fn read<T: Send + 'static>(
        &self,
        queries: impl Fn(Tables<'_>) -> Result<T, hiercode_catalog::Error> + Send + 'static,
    ) -> Result<T> {
        self.upkeep.registry.read(queries).await
    }

    pub async fn stripes_changed_after(
        &self,
        revision: Tick,
        limit: usize,
    ) -> Result<ChangedStripes> {
        self.read(move |tables| tables.stripes_changed_after(revision, limit))
            .await
    }

    pub async fn submit(&self, command: Command) -> Result<()> {
        self.upkeep.registry.submit(command).await
    }

    /// From 0 to 1. Only tidying pays the debt.
    fn urgency(&self) -> f32 {
        match self.pace {
            Pace::TIDY => self.upkeep.debt.urgency(),
            _ => 0.0,
        }
    }

    pub fn is_pressed(&self) -> bool {
        self.urgency() >= 1.0
    }

    pub fn gives_way_to_clients(&self) -> bool {
        let upkeep = &self.upkeep;
        upkeep.has_clients() && upkeep.operators_waiting.load(SeqCst) == 0 && !self.is_pressed()
    }

    /// Lets requests come first, the more so the less debt there is.
    pub async fn pace(&mut self) {
        let pause = (self.step_began.elapsed() * self.pace.0).min(LONGEST_PAUSE);
        let end = Instant::now() + pause.mul_f32(1.0 - self.urgency());
        while self.gives_way_to_clients() && Instant::now() < end {
            sleep_until(end.min(Instant::now() + READING_INTERVAL)).await;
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
            self.upkeep.operators_waiting.fetch_sub(1, SeqCst);
        }
    }
}
