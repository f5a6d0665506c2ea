//! What replicas say to each other. Variants are told apart by their order, so new ones go last.

use std::sync::Arc;

use bytes::Bytes;
use hiercode_drive::StoreId;
use serde::{Deserialize, Serialize};

use crate::records::{
    Ballot, Entry, Holder, Identity, Lineage, MemberId, Place, Position, Proposal, Term,
};

/// Comes before every message but a greeting, which anyone may send.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Address {
    pub member: MemberId,
    pub lineage: Lineage,
    pub store: Option<StoreId>,
}

impl From<&Identity> for Address {
    fn from(identity: &Identity) -> Self {
        Self {
            member: identity.member.clone(),
            lineage: identity.lineage,
            store: identity.store,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub enum Letter {
    /// Gives [`Answer::Standing`].
    Greeting,
    To(Address, Box<Message>),
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// Gives [`Answer::Appended`], [`Answer::Conflict`] or a higher [`Answer::Ballot`].
    Append(Append),
    /// Gives [`Answer::Voted`].
    Vote {
        ballot: Ballot,
        last: Option<Position>,
        /// It only asks whether the vote would be given.
        is_trial: bool,
        is_handover: bool,
    },
    /// Tells the members that the leader steps down for one of them.
    HandOver {
        ballot: Ballot,
        to: MemberId,
        last: Option<Position>,
    },
    /// Announces a copy of the tables.
    Begin { copy: u64 },
    /// A piece of it.
    Piece {
        copy: u64,
        offset: u64,
        bytes: Bytes,
    },
    /// Takes a whole copy into use. Gives [`Answer::Ballot`], or [`Answer::NotYet`] to be asked again.
    Install {
        copy: u64,
        ballot: Ballot,
        place: Place,
    },
    /// To the leader. It answers when the proposal is committed.
    Propose(Arc<Proposal>),
    /// To the leader, perhaps for a lease. Gives [`Answer::Grant`].
    Read { lease_for: Option<Holder> },
    /// To the leader of a term, from a member that will serve no more reads.
    Resign(Term, Holder),
}

#[derive(Serialize, Deserialize)]
pub struct Append {
    pub ballot: Ballot,
    pub previous: Option<Position>,
    pub entries: Vec<Entry>,
    pub committed: Option<Position>,
    /// The entries before these are on their way, and may have been overtaken.
    pub is_pipelined: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Done,
    Refused(String),
    Standing(Box<Standing>),
    Appended(Option<Position>),
    Conflict,
    Ballot(Ballot),
    Voted {
        ballot: Ballot,
        last: Option<Position>,
        is_granted: bool,
    },
    NotYet,
    Grant(Grant),
}

/// The leader's word that it still leads.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Grant {
    /// Every entry that was committed when it was asked is at or before this one.
    pub index: u64,
    /// Whether, for the length of a lease, no later one is committed before the asker has it.
    pub is_lease: bool,
}

/// How a replica is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Standing {
    /// Absent while it is blank.
    pub address: Option<Address>,
    /// The voters with which it would make a new store, if it may and knows of none.
    pub founders: Option<Vec<String>>,
    pub last: Option<Position>,
    pub applied: Option<u64>,
    /// The index of an entry that it has just applied, and its digest after that.
    pub digest: Option<(u64, u64)>,
    /// Whether it has no trouble of its own.
    pub is_fit: bool,
    /// Whether a leader with a majority has answered it a moment ago.
    pub is_led: bool,
}

pub fn encode(value: &impl Serialize) -> Bytes {
    let bytes = postcard::to_allocvec(value).expect("messages have known lengths");
    bytes.into()
}

#[cfg(test)]
mod tests {
    use hiercode_wire_shape::{assert_pinned, shape_of};

    use super::*;

    #[test]
    fn the_wire_format_is_the_pinned_one() {
        let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/protocol-2.txt");
        assert_pinned(fixture, [shape_of::<Letter>(), shape_of::<Answer>()]);
    }
}
