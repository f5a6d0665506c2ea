//! Repeats an experiment, each time with its own stream of random numbers.

use rayon::prelude::*;

use crate::error::check_range;
use crate::random::{self, Generator, Purpose};
use crate::{Error, Progress};

const MAX_TRIALS: usize = 1_000_000;
const MAX_LIST_LENGTH: usize = 100;

pub(super) struct Trials<'a> {
    count: usize,
    seed: u64,
    progress: &'a dyn Progress,
}

impl<'a> Trials<'a> {
    /// Prepares for `experiments` calls of [`run`](Self::run).
    pub fn start(
        count: usize,
        experiments: usize,
        seed: u64,
        progress: &'a dyn Progress,
    ) -> Result<Self, Error> {
        check_range("the number of trials", count, 1..=MAX_TRIALS)?;
        progress.start("simulating", (count * experiments) as u64);
        Ok(Self {
            count,
            seed,
            progress,
        })
    }

    /// The outcome of each trial, whatever the number of threads.
    pub fn run<T: Send>(&self, trial: impl Fn(&mut Generator) -> T + Sync) -> Vec<T> {
        let numbered = |number| trial(&mut random::stream(self.seed, Purpose::Trial, [number, 0]));
        let outcomes = (0..self.count as u64).into_par_iter().map(numbered);
        outcomes.inspect(|_| self.progress.advance(1)).collect()
    }
}

/// Refuses a list that is empty or too long, or has a value outside `range`.
pub(super) fn check_list<T: PartialOrd + std::fmt::Display + Copy>(
    what: &str,
    values: &[T],
    range: std::ops::RangeInclusive<T>,
) -> Result<(), Error> {
    check_range("the length of a list", values.len(), 1..=MAX_LIST_LENGTH)?;
    values
        .iter()
        .try_for_each(|&value| check_range(what, value, range.clone()))
}
