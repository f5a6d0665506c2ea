//! The engine's types and settings, and the way between its types and our records.

use std::sync::Arc;

use openraft::{Config, EntryPayload, Membership, SnapshotMeta, SnapshotPolicy, StoredMembership};

use crate::records::{Ballot, Entry, MemberId, Members, Payload, Place, Position, Proposal, Term};
use crate::runtime::Runtime;

openraft::declare_raft_types!(
    pub Engine:
        D = Arc<Proposal>,
        R = (),
        NodeId = MemberId,
        Node = (),
        AsyncRuntime = Runtime,
);

type LeaderId = openraft::impls::leader_id_adv::LeaderId<u64, MemberId>;
pub type LogId = openraft::LogId<LeaderId>;
pub type Vote = openraft::Vote<LeaderId>;
pub type EngineEntry = openraft::Entry<LeaderId, EntryPayload<Arc<Proposal>, MemberId, ()>>;
/// It has no data. The tables are copied only when another member needs them.
pub type Snapshot = openraft::Snapshot<LeaderId, MemberId, (), ()>;

/// A follower stands for election after the longest timeout and its own, so within 2 s.
pub fn settings(kept_entries: u64) -> Config {
    Config {
        heartbeat_interval: 100,
        election_timeout_min: 500,
        election_timeout_max: 1000,
        enable_pre_vote: Some(true),
        // The steering trims the log, when no copy is under way.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: kept_entries,
        backoff: "50ms 100ms ...300ms".into(),
        // A folder that was restored from a backup must not stop the leader.
        allow_log_reversion: Some(true),
        // A restarted leader has forgotten its leases, and must wait them out as a new one.
        enable_leader_restore: Some(false),
        api_channel_size: Some(4096),
        notification_channel_size: Some(4096),
        ..Config::default()
    }
}

impl From<&LeaderId> for Term {
    fn from(id: &LeaderId) -> Self {
        Self {
            number: id.term,
            leader: id.node_id.clone(),
        }
    }
}

impl From<Term> for LeaderId {
    fn from(term: Term) -> Self {
        Self {
            term: term.number,
            node_id: term.leader,
        }
    }
}

impl From<Vote> for Ballot {
    fn from(vote: Vote) -> Self {
        Self {
            term: vote.leader_id().into(),
            is_won: vote.is_committed(),
        }
    }
}

impl From<Ballot> for Vote {
    fn from(ballot: Ballot) -> Self {
        Self {
            leader_id: ballot.term.into(),
            committed: ballot.is_won,
        }
    }
}

impl From<LogId> for Position {
    fn from(id: LogId) -> Self {
        Self {
            term: id.committed_leader_id().into(),
            index: id.index,
        }
    }
}

impl From<Position> for LogId {
    fn from(position: Position) -> Self {
        Self::new(position.term.into(), position.index)
    }
}

impl From<&Membership<MemberId, ()>> for Members {
    fn from(membership: &Membership<MemberId, ()>) -> Self {
        Self {
            voters: membership.get_joint_config().clone(),
            all: membership.nodes().map(|(id, ())| id.clone()).collect(),
        }
    }
}

impl From<Members> for Membership<MemberId, ()> {
    fn from(members: Members) -> Self {
        Self::new_with_defaults(members.voters, members.all)
    }
}

impl From<EngineEntry> for Entry {
    fn from(entry: EngineEntry) -> Self {
        Self {
            position: entry.log_id.into(),
            payload: match entry.payload {
                EntryPayload::Blank => Payload::Blank,
                EntryPayload::Normal(proposal) => Payload::Proposal(proposal),
                EntryPayload::Membership(membership) => Payload::Members((&membership).into()),
            },
        }
    }
}

impl From<Entry> for EngineEntry {
    fn from(entry: Entry) -> Self {
        Self {
            log_id: entry.position.into(),
            payload: match entry.payload {
                Payload::Blank => EntryPayload::Blank,
                Payload::Proposal(proposal) => EntryPayload::Normal(proposal),
                Payload::Members(members) => EntryPayload::Membership(members.into()),
            },
        }
    }
}

impl From<Place> for Snapshot {
    fn from(place: Place) -> Self {
        let members_since = place.members_since.map(Into::into);
        let meta = SnapshotMeta {
            last_log_id: place.applied.map(Into::into),
            last_membership: StoredMembership::new(members_since, place.members.into()),
        };
        Self { meta, snapshot: () }
    }
}
