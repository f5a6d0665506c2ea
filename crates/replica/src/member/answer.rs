//! Takes in the other members' messages.

use std::time::Duration;

use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest,
};
use tokio::time::timeout;

use super::Member;
use crate::message::{Answer, Append, Message};

/// How long entries wait for those that they have overtaken, or for the tables to catch up.
const TURN_PATIENCE: Duration = Duration::from_secs(1);
/// Entries stay in memory until they are applied.
const MAX_UNAPPLIED: u64 = 2048;

fn text(error: impl ToString) -> String {
    error.to_string()
}

impl Member {
    pub async fn answer(&self, message: Message) -> Result<Answer, String> {
        self.health.check().map_err(text)?;
        let brings_more = match &message {
            Message::Append(append) => !append.entries.is_empty(),
            Message::Begin { .. } | Message::Install { .. } => true,
            _ => false,
        };
        if brings_more && !self.health.is_fit() {
            return Err("it cannot store what it has been sent".into());
        }
        match message {
            Message::Append(append) => self.append(append).await,
            Message::Vote {
                ballot,
                last,
                is_trial,
                is_handover,
            } => {
                let request = VoteRequest {
                    vote: ballot.into(),
                    last_log_id: last.map(Into::into),
                    leadership_transfer: is_handover,
                };
                let response = match is_trial {
                    true => self.raft.pre_vote(request).await,
                    false => self.raft.vote(request).await,
                };
                response.map_err(text).map(|response| Answer::Voted {
                    ballot: response.vote.into(),
                    last: response.last_log_id.map(Into::into),
                    is_granted: response.vote_granted,
                })
            }
            Message::HandOver { ballot, to, last } => {
                let request = TransferLeaderRequest::new(ballot.into(), to, last.map(Into::into));
                let handled = self.raft.handle_transfer_leader(request).await;
                handled.map_err(text)?.map_err(text).map(|()| Answer::Done)
            }
            Message::Begin { copy } => self.inbox.begin(copy).map(|()| Answer::Done).map_err(text),
            Message::Piece {
                copy,
                offset,
                bytes,
            } => {
                let received = self.inbox.receive(copy, offset, bytes).await;
                received.map(|()| Answer::Done).map_err(text)
            }
            Message::Install {
                copy,
                ballot,
                place,
            } => {
                let raft = self.raft.clone();
                let installing = async move {
                    let installed = raft.install_full_snapshot(ballot.into(), place.into());
                    Some(installed.await.ok()?.vote.into())
                };
                Ok(self.inbox.install(copy, installing).await)
            }
            Message::Propose(proposal) => self.commit(proposal).await,
            Message::Read { lease_for } => self.grant(lease_for).await,
            Message::Resign(term, holder) => {
                self.grants.resign(&term, &holder);
                Ok(Answer::Done)
            }
        }
    }

    async fn append(&self, append: Append) -> Result<Answer, String> {
        if append.is_pipelined {
            let previous = append.previous.as_ref().map(|previous| previous.index);
            let turn = self.log.state.until(|state| {
                state.last_index() >= previous && state.unapplied_count() < MAX_UNAPPLIED
            });
            let _ = timeout(TURN_PATIENCE, turn).await;
        }
        let last = append.entries.last().map(|entry| &entry.position);
        let last = last.or(append.previous.as_ref()).cloned();
        let request = AppendEntriesRequest {
            vote: append.ballot.into(),
            prev_log_id: append.previous.map(Into::into),
            entries: append.entries.into_iter().map(Into::into).collect(),
            leader_commit: append.committed.map(Into::into),
        };
        Ok(
            match self.raft.append_entries(request).await.map_err(text)? {
                AppendEntriesResponse::Success => Answer::Appended(last),
                AppendEntriesResponse::PartialSuccess(last) => {
                    Answer::Appended(last.map(Into::into))
                }
                AppendEntriesResponse::Conflict => Answer::Conflict,
                AppendEntriesResponse::HigherVote(vote) => Answer::Ballot(vote.into()),
            },
        )
    }
}
