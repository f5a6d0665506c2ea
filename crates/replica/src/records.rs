//! What a replica stores and sends. None of it is the engine's type, so the engine can change.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use hiercode_catalog::{Error, Step, TICKS_SKIPPED};
use hiercode_drive::record::{self, Stored};
use hiercode_drive::{StoreId, Tick};
use serde::{Deserialize, Serialize};

/// One replica of a node. A node that loses its replica comes back as another member, since the
/// old one's votes and promises are forgotten.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MemberId {
    pub node: Arc<str>,
    /// 0 for the founders, who must know each other's ids beforehand, and otherwise random.
    pub incarnation: u64,
}

impl MemberId {
    pub fn founder(node: &str) -> Self {
        Self {
            node: node.into(),
            incarnation: 0,
        }
    }
}

impl fmt::Display for MemberId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{:x}", self.node, self.incarnation)
    }
}

/// One log and its members. A takeover begins another; a new store has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lineage {
    /// The catalog's time at the takeover.
    pub since: Tick,
    pub nonce: u64,
}

impl Lineage {
    /// A rebuild and a takeover both skip ticks, far more than any store has used.
    pub fn supersedes(self, other: Self) -> bool {
        self.since.0.saturating_sub(other.since.0) >= TICKS_SKIPPED / 2
    }
}

/// Who a replica is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub member: MemberId,
    pub lineage: Lineage,
    /// Unknown to a founder until the log has made it.
    pub store: Option<StoreId>,
    /// How often it has been started.
    pub run: u64,
}

/// One run of a member, as the holder of a lease.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Holder {
    pub member: MemberId,
    pub run: u64,
}

/// A leader's time in office.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Term {
    pub number: u64,
    pub leader: MemberId,
}

/// Whom a member has voted for, or follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ballot {
    pub term: Term,
    pub is_won: bool,
}

/// Names an entry. The greater of two last positions belongs to the more advanced log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub term: Term,
    pub index: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub position: Position,
    pub payload: Payload,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Payload {
    /// A new leader's first entry.
    Blank,
    Proposal(Arc<Proposal>),
    Members(Members),
}

/// A step, numbered so that it is taken once however often it is sent.
#[derive(Debug, Serialize, Deserialize)]
pub struct Proposal {
    pub proposer: MemberId,
    pub run: u64,
    pub serial: u64,
    /// The proposer waits for no serial before this one.
    pub oldest_open: u64,
    pub step: Step,
}

impl fmt::Display for Proposal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.proposer, self.run, self.serial)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Members {
    /// One set, or two while it changes. A majority is one of each.
    pub voters: Vec<BTreeSet<MemberId>>,
    pub all: BTreeSet<MemberId>,
}

impl Members {
    pub fn votes(&self, member: &MemberId) -> bool {
        self.voters.iter().any(|set| set.contains(member))
    }

    pub fn is_majority(&self, is_among: impl Fn(&MemberId) -> bool) -> bool {
        let count = |set: &BTreeSet<_>| set.iter().filter(|&voter| is_among(voter)).count();
        self.voters.iter().all(|set| 2 * count(set) > set.len())
    }
}

/// How far the tables have followed the log. It is committed with them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Place {
    pub applied: Option<Position>,
    pub members: Members,
    pub members_since: Option<Position>,
    taken: BTreeMap<MemberId, Taken>,
}

/// The proposals of a member's latest run that may still come again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Taken {
    run: u64,
    oldest_open: u64,
    serials: BTreeSet<u64>,
}

impl Place {
    pub fn index(&self) -> Option<u64> {
        self.applied.as_ref().map(|position| position.index)
    }

    /// The index of the first entry that is not applied.
    pub fn next_index(&self) -> u64 {
        self.index().map_or(0, |applied| applied + 1)
    }

    /// A member's latest run that has proposed anything, or 0.
    pub fn run_of(&self, member: &MemberId) -> u64 {
        self.taken.get(member).map_or(0, |taken| taken.run)
    }

    /// Moves past an entry, and gives its proposal unless that is taken already or given up.
    pub fn pass(&mut self, entry: Entry) -> Option<Arc<Proposal>> {
        self.applied = Some(entry.position);
        match entry.payload {
            Payload::Blank => None,
            Payload::Members(members) => {
                (self.members, self.members_since) = (members, self.applied.clone());
                None
            }
            Payload::Proposal(proposal) => {
                let taken = self.taken.entry(proposal.proposer.clone()).or_default();
                taken.is_new(&proposal).then_some(proposal)
            }
        }
    }
}

impl Taken {
    fn is_new(&mut self, proposal: &Proposal) -> bool {
        if proposal.run > self.run {
            *self = Self {
                run: proposal.run,
                ..Self::default()
            };
        }
        if proposal.run < self.run || proposal.serial < self.oldest_open {
            return false;
        }
        self.oldest_open = self.oldest_open.max(proposal.oldest_open);
        self.serials = self.serials.split_off(&self.oldest_open);
        self.serials.insert(proposal.serial)
    }
}

hiercode_drive::first_versions!(Identity, Ballot, Position, Entry, Place);

/// A record and its checksum.
pub fn seal(value: &impl Stored) -> Vec<u8> {
    let mut bytes = record::encode(value);
    bytes.extend(record::checksum(&bytes).to_le_bytes());
    bytes
}

pub fn unseal<T: Stored>(sealed: &[u8]) -> Result<T, Error> {
    match sealed.split_last_chunk() {
        Some((bytes, &sum)) if record::checksum(bytes) == u64::from_le_bytes(sum) => {
            Ok(record::decode(bytes)?)
        }
        _ => Err(record::Error::Damaged.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proposal_is_taken_once_and_not_after_it_was_given_up() {
        let mut taken = Taken::default();
        let mut is_new = |run, serial, oldest_open| {
            taken.is_new(&Proposal {
                proposer: MemberId::founder("a"),
                run,
                serial,
                oldest_open,
                step: Step::Create(StoreId(1)),
            })
        };
        assert!(is_new(1, 2, 0) && is_new(1, 0, 0));
        assert!(!is_new(1, 2, 0) && !is_new(1, 0, 0));
        assert!(is_new(1, 3, 2));
        assert!(!is_new(1, 1, 0) && !is_new(1, 2, 0));
        assert!(is_new(2, 0, 0));
        assert!(!is_new(1, 4, 4));
    }

    #[test]
    fn any_changed_bit_of_a_record_is_noticed() {
        let sealed = seal(&Place::default());
        assert!(unseal::<Place>(&sealed).is_ok());
        for bit in 0..8 * sealed.len() {
            let mut damaged = sealed.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(unseal::<Place>(&damaged).is_err());
        }
    }
}
