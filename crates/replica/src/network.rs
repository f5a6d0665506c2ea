//! Sends the engine's messages, and keeps acknowledgements from it until lease holders have caught up.

use std::io;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, StreamAppendError,
    StreamAppendResult, TransferLeaderRequest, TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{OptionalSend, RaftNetworkFactory, RaftNetworkV2};

use crate::engine::{Engine, Snapshot, Vote};
use crate::grants::Grants;
use crate::log::Log;
use crate::message::{Answer, Append, Message};
use crate::post::Post;
use crate::records::{Ballot, MemberId};
use crate::snapshot::Outbox;

/// So the rate of writes does not depend on the distance.
const APPENDS_IN_FLIGHT: usize = 64;

type Sent<T> = Result<T, RPCError<Engine>>;

#[derive(Clone)]
pub struct Network {
    pub post: Arc<Post>,
    pub log: Log,
    pub grants: Arc<Grants>,
    pub outbox: Arc<Outbox>,
}

/// The way to one member.
pub struct Link {
    network: Network,
    to: MemberId,
}

impl RaftNetworkFactory<Engine> for Network {
    type Network = Link;

    async fn new_client(&mut self, to: MemberId, (): &()) -> Link {
        let network = self.clone();
        Link { network, to }
    }
}

fn unreachable(reason: impl ToString) -> Unreachable<Engine> {
    Unreachable::new(&io::Error::other(reason.to_string()))
}

fn misfit<T>(answer: &Answer) -> Sent<T> {
    Err(unreachable(format!("the answer does not fit: {answer:?}")).into())
}

impl Link {
    async fn send(&self, message: Message) -> Sent<Answer> {
        let sent = self.network.post.send(&self.to, message).await;
        Ok(sent.map_err(unreachable)?)
    }

    async fn append(
        &self,
        request: AppendEntriesRequest<Engine>,
        is_pipelined: bool,
    ) -> Sent<StreamAppendResult<Engine>> {
        let Network { grants, log, .. } = &self.network;
        let ballot = Ballot::from(request.vote);
        let term = ballot.term.clone();
        grants.enter(&term, || log.state.read(|state| state.recent_members()));
        let append = Append {
            ballot,
            previous: request.prev_log_id.clone().map(Into::into),
            entries: request.entries.into_iter().map(Into::into).collect(),
            committed: request.leader_commit.map(Into::into),
            is_pipelined,
        };
        match (
            self.send(Message::Append(append)).await?,
            request.prev_log_id,
        ) {
            (Answer::Appended(None), _) => Ok(Ok(None)),
            (Answer::Appended(Some(last)), _) => {
                match grants.acknowledge(&term, &self.to, last.index).await {
                    true => Ok(Ok(Some(last.into()))),
                    false => Err(unreachable("the term is over").into()),
                }
            }
            (Answer::Conflict, Some(previous)) => {
                grants.doubt(&term, &self.to);
                Ok(Err(StreamAppendError::Conflict(previous)))
            }
            (Answer::Ballot(higher), _) => Ok(Err(StreamAppendError::HigherVote(higher.into()))),
            (answer, _) => misfit(&answer),
        }
    }

    async fn ask_for_vote(
        &self,
        request: VoteRequest<Engine>,
        is_trial: bool,
    ) -> Sent<VoteResponse<Engine>> {
        let message = Message::Vote {
            ballot: request.vote.into(),
            last: request.last_log_id.map(Into::into),
            is_trial,
            is_handover: request.leadership_transfer,
        };
        match self.send(message).await? {
            Answer::Voted {
                ballot,
                last,
                is_granted,
            } => Ok(VoteResponse::new(
                Vote::from(ballot),
                last.map(Into::into),
                is_granted,
            )),
            answer => misfit(&answer),
        }
    }
}

impl RaftNetworkV2<Engine> for Link {
    type SnapshotData = ();

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Engine>,
        _: RPCOption,
    ) -> Sent<AppendEntriesResponse<Engine>> {
        self.append(request, false).await.map(Into::into)
    }

    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Sent<BoxStream<'s, Sent<StreamAppendResult<Engine>>>>>
    where
        S: Stream<Item = AppendEntriesRequest<Engine>> + OptionalSend + Unpin + 'static,
    {
        let link = &*self;
        let appends =
            (requests.enumerate()).map(move |(number, request)| link.append(request, number > 0));
        std::future::ready(Ok(appends.buffered(APPENDS_IN_FLIGHT).boxed())).boxed()
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Engine>,
        _: RPCOption,
    ) -> Sent<VoteResponse<Engine>> {
        self.ask_for_vote(request, false).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Engine>,
        _: RPCOption,
    ) -> Sent<VoteResponse<Engine>> {
        self.ask_for_vote(request, true).await
    }

    /// The copy is of the tables as they are now, which is at least as far as the engine asks.
    async fn full_snapshot(
        &mut self,
        vote: Vote,
        _: Snapshot,
        cancelled: impl Future<Output = ReplicationClosed> + OptionalSend + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Engine>, StreamingError<Engine>> {
        tokio::select! {
            biased;
            closed = cancelled => Err(closed.into()),
            sent = self.network.outbox.send(&self.to, vote.into()) => {
                Ok(SnapshotResponse::new(sent.map_err(unreachable)?.into()))
            }
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Engine>,
        _: RPCOption,
    ) -> Sent<TransferLeaderResponse<Engine>> {
        let message = Message::HandOver {
            ballot: request.from_leader().clone().into(),
            to: request.to_node_id().clone(),
            last: request.last_log_id().cloned().map(Into::into),
        };
        self.send(message).await.map(|_| Ok(()))
    }
}
