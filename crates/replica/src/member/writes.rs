//! A step's way into the log.

use std::sync::Arc;

use hiercode_catalog::{Error, Outcome, Step};

use super::Member;
use crate::health::Halt;
use crate::message::{Answer, Message};
use crate::records::Proposal;

impl Member {
    /// Sends a step to each leader in turn. Of its copies in the log only the first is taken.
    pub(super) async fn propose(&self, step: Step) -> Result<Outcome, Error> {
        let mut ticket = self.waiters.add(step);
        let proposal = ticket.proposal.clone();
        let committing = async {
            (self.ask_leader(|| Message::Propose(proposal.clone()))).await;
            std::future::pending().await
        };
        let outcome = async {
            tokio::select! {
                biased;
                outcome = &mut ticket.outcome => outcome.map_err(|_| Halt::Closed)?,
                never = committing => never,
            }
        };
        self.patiently(outcome).await?
    }

    /// As the leader.
    pub(super) async fn commit(&self, proposal: Arc<Proposal>) -> Result<Answer, String> {
        let committed = self.raft.client_write(proposal).await;
        committed
            .map(|_| Answer::Done)
            .map_err(|error| error.to_string())
    }
}
