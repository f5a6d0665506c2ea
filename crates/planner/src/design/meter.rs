//! Tells how a search goes, and stops a trial that takes too long.

use std::cell::Cell;
use std::fmt::{self, Display};

use super::DesignError;

/// The work that any trial may take, beside a multiple of what the search itself took.
const LEAST_TRIAL_WORK: usize = 100_000;
const TRIAL_WORK_FACTOR: usize = 4;

/// What a search is busy with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Solving for the sizes.
    Sizes,
    /// Looking for cycles.
    Cycles,
    /// Taking the rank for sets of lost nodes.
    Proof,
    /// Trying other seeds.
    Seeds,
    /// The goal was missed, and changes are tried.
    Mends,
}

impl Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sizes => "choosing sizes",
            Self::Cycles => "trying cycles",
            Self::Proof => "proving the sizes",
            Self::Seeds => "trying seeds",
            Self::Mends => "no design was found; trying what would help",
        })
    }
}

/// A unit of work is about one constraint of one linear program. A count, unlike a clock, gives
/// the same result on a busy machine.
pub(super) struct Meter<'a> {
    on_stage: &'a dyn Fn(Stage),
    work: Cell<usize>,
    /// Only trials have one.
    limit: Option<usize>,
}

impl<'a> Meter<'a> {
    pub fn new(on_stage: &'a dyn Fn(Stage)) -> Self {
        Self {
            on_stage,
            work: Cell::new(0),
            limit: None,
        }
    }

    /// A meter for trying one kind of change, after this search has failed.
    pub fn for_trials(&self) -> Self {
        Self {
            limit: Some(LEAST_TRIAL_WORK + TRIAL_WORK_FACTOR * self.work.get()),
            ..Self::new(self.on_stage)
        }
    }

    pub fn enter(&self, stage: Stage) {
        (self.on_stage)(self.limit.map_or(stage, |_| Stage::Mends));
    }

    pub fn spend(&self, work: usize) -> Result<(), DesignError> {
        self.work.set(self.work.get() + work);
        match self.limit {
            Some(limit) if self.work.get() > limit => {
                Err(DesignError::TooLarge("the trial reached its bound".into()))
            }
            _ => Ok(()),
        }
    }
}
