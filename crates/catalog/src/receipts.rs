//! Lets a command that may reach the catalog by several ways be applied once.
//!
//! It is sent under an attempt of its own. Its outcome is kept as a receipt, in the same commit,
//! until its daemon closes that attempt. From then on the attempt is refused.

use hiercode_drive::Attempt;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::sql::params;
use crate::table::RECEIPTS;
use crate::transaction::Transaction;
use crate::{Command, Outcome, Session, Value};

#[derive(Serialize, Deserialize)]
struct Receipt(Result<Outcome>);

hiercode_drive::first_versions!(Receipt);

impl Command {
    /// Whether it does no harm if it is applied again, however much later.
    pub fn may_be_repeated(&self) -> bool {
        matches!(
            self,
            Self::ReadHead
                | Self::Heartbeat(_)
                | Self::CloseAttemptsBefore(_)
                | Self::ProlongOwner(_)
        )
    }
}

impl Transaction<'_> {
    /// As [`run`](Self::run), unless `attempt` has an outcome already.
    pub fn run_once(&mut self, attempt: Attempt, command: Command) -> Result<Outcome> {
        // Without its receipt it may have been applied, so no error here may claim otherwise.
        let earlier = self.earlier_outcome(attempt).map_err(|error| match error {
            _ if error.has_changed_nothing() => Error::Unreachable(error.to_string()),
            _ => error,
        });
        if let Some(outcome) = earlier? {
            return outcome;
        }
        let receipt = Receipt(self.run(command));
        // A refusal is kept too, or a copy that comes late could succeed after all.
        if (receipt.0.as_ref().err()).is_none_or(Error::has_changed_nothing) {
            self.put(&RECEIPTS, params![attempt.0, Value::record(&receipt)])?;
        }
        receipt.0
    }

    fn earlier_outcome(&self, attempt: Attempt) -> Result<Option<Result<Outcome>>> {
        match self.record(&RECEIPTS, "WHERE attempt = $1", params![attempt.0])? {
            Some(Receipt(outcome)) => Ok(Some(outcome)),
            None if self.open_attempts()?.may_commit(attempt) => Ok(None),
            None => Err(Error::Fenced),
        }
    }

    /// Forgets a session's receipts before `end`.
    pub fn forget_receipts(&mut self, session: Session, end: Attempt) -> Result<()> {
        self.execute(
            "DELETE FROM receipts WHERE attempt >= $1 AND attempt < $2",
            params![session.first_id(), end.0],
        )
    }
}
