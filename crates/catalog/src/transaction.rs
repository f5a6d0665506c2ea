use std::fmt::Display;
use std::ops::Deref;

use hiercode_drive::Tick;

use crate::error::{Error, Result};
use crate::garbage::Retired;
use crate::{Change, Head, Tables, Value};

/// The right to write. No other writer runs until it ends, so what it reads stays true.
pub struct Transaction<'a> {
    tables: Tables<'a>,
    pub(crate) head: Head,
    head_at_start: Head,
    pub(crate) changes: Vec<Change>,
    pub(crate) retired: Retired,
    statements: usize,
    failure: Option<Error>,
}

impl<'a> Deref for Transaction<'a> {
    type Target = Tables<'a>;

    fn deref(&self) -> &Tables<'a> {
        &self.tables
    }
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(tables: Tables<'a>, head: Head) -> Self {
        Self {
            tables,
            head_at_start: head.clone(),
            head,
            changes: Vec::new(),
            retired: Retired::default(),
            statements: 0,
            failure: None,
        }
    }

    /// The head, with what this transaction has done so far.
    pub fn head(&self) -> &Head {
        &self.head
    }

    /// Makes a change and records it in the journal.
    pub fn apply(&mut self, change: Change) -> Result<()> {
        self.perform(&change)?;
        self.changes.push(change);
        Ok(())
    }

    pub(crate) fn execute(&mut self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.statements += 1;
        let result = self.connection.execute(statement, parameters);
        result.inspect_err(|error| self.failure = Some(error.clone()))
    }

    pub(crate) fn next_tick(&mut self) -> Tick {
        self.head.tick.0 += 1;
        self.head.tick
    }

    /// Runs one job of a batch. Half of a job must never be committed.
    pub(crate) fn run<T, E: From<Error> + Display>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone().into());
        }
        let statements_before = self.statements;
        let result = work(self);
        if let Err(error) = &result
            && self.statements > statements_before
        {
            self.failure
                .get_or_insert_with(|| Error::Failed(error.to_string()));
        }
        result
    }

    pub(crate) fn commit(mut self) -> Result<Head> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        self.save_garbage()?;
        // The end of a checkpoint gets a frame even without changes. So does that of a rebuild,
        // which thereby disowns any later frame that it could not see.
        let milestone = |head: &Head| (head.replay_after, head.standing);
        if !self.changes.is_empty() || milestone(&self.head) != milestone(&self.head_at_start) {
            self.save_frames()?;
        }
        if self.head != self.head_at_start {
            self.save_head(&self.head)?;
        }
        self.connection.commit()?;
        Ok(self.head)
    }
}
