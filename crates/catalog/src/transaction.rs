//! One writer's turn at the tables, in which a batch of commands is applied.

use std::ops::Deref;

use hiercode_drive::Tick;

use crate::error::{Error, Result};
use crate::garbage::Retired;
use crate::table::Table;
use crate::{BodyId, Change, Command, Head, Outcome, Tables, Value};

/// The right to write. No other writer runs until it ends, so what it reads stays true.
pub(crate) struct Transaction<'a> {
    tables: Tables<'a>,
    pub head: Head,
    head_at_start: Head,
    /// What the current command has changed, for the journal.
    pub changes: Vec<Change>,
    /// The chunks that it has retired.
    pub retired: Retired,
    /// The bodies that it has discarded.
    pub discarded: Vec<BodyId>,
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
    pub fn new(tables: Tables<'a>, head: Head) -> Self {
        Self {
            tables,
            head_at_start: head.clone(),
            head,
            changes: Vec::new(),
            retired: Retired::default(),
            discarded: Vec::new(),
            statements: 0,
            failure: None,
        }
    }

    /// Makes a change and records it in the journal.
    pub fn change(&mut self, change: Change) -> Result<()> {
        self.perform(&change)?;
        self.changes.push(change);
        Ok(())
    }

    pub fn execute(&mut self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.statements += 1;
        let result = self.connection.execute(statement, parameters);
        result.inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Inserts or replaces a row, with its checksum.
    pub fn put(&mut self, table: &Table, row: &[Value<'_>]) -> Result<()> {
        let (statement, parameters) = table.upsert(row);
        self.execute(statement, &parameters)
    }

    pub fn next_tick(&mut self) -> Tick {
        self.head.tick.0 += 1;
        self.head.tick
    }

    /// Runs one command of a batch. Commands refuse before their first write; if one fails after
    /// it, the whole batch is rolled back, since half of a command must never be committed.
    pub fn run(&mut self, command: Command) -> Result<Outcome> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let statements_before = self.statements;
        let outcome = self.apply_and_record(command);
        if let Err(error) = &outcome
            && self.statements > statements_before
        {
            self.failure
                .get_or_insert_with(|| Error::Failed(error.to_string()));
        }
        outcome
    }

    /// Each command gets its own ticks and frames, so the tables do not depend on the batches.
    fn apply_and_record(&mut self, command: Command) -> Result<Outcome> {
        let milestone = |head: &Head| (head.replay_after, head.trust);
        let milestone_before = milestone(&self.head);
        let outcome = command.apply(self)?;
        self.count_discarded()?;
        self.head.totals.prune();
        self.save_garbage()?;
        // The end of a checkpoint gets a frame even without changes. So does that of a rebuild,
        // which thereby disowns any later frame that it could not see.
        if !self.changes.is_empty() || milestone(&self.head) != milestone_before {
            self.save_frames()?;
        }
        Ok(outcome)
    }

    pub fn commit(mut self) -> Result<Head> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        if self.head != self.head_at_start {
            self.save_head(&self.head)?;
        }
        self.connection.commit()?;
        Ok(self.head)
    }
}
