//! What daemons of all releases from protocol 2 on understand of each other's messages.
//!
//! A message is [`MARK`], an [`Envelope`], and contents in the envelope's version. An answer is [`MARK`], a
//! [`Verdict`], and a reply in that same version. Envelopes and verdicts never change, so any daemon
//! can relay for any other, and tell it which versions it speaks.

use std::fmt;

use bytes::Bytes;
use hiercode_drive::StoreId;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::fault::Fault;

/// Protocol 1 begins its messages and answers with 1, and refuses all others.
const MARK: u8 = 2;

/// The versions of the protocol that a daemon speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Versions {
    pub oldest: u16,
    pub newest: u16,
}

impl Versions {
    /// A release keeps the newest version of the release before it.
    pub const OF_THIS_RELEASE: Self = Self {
        oldest: 2,
        newest: 2,
    };

    pub fn contain(self, version: u16) -> bool {
        (self.oldest..=self.newest).contains(&version)
    }

    pub fn newest_in_common(self, other: Self) -> Option<u16> {
        let newest = self.newest.min(other.newest);
        (self.contain(newest) && other.contain(newest)).then_some(newest)
    }
}

impl fmt::Display for Versions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.oldest == self.newest {
            true => write!(f, "protocol {}", self.newest),
            false => write!(f, "protocols {} to {}", self.oldest, self.newest),
        }
    }
}

/// All that a relay reads. With no contents after it, a message is a ping.
#[derive(Serialize, Deserialize)]
pub struct Envelope {
    pub version: u16,
    pub store: Option<StoreId>,
    /// The receiver, then the nodes that it passes the message on to.
    pub route: Vec<String>,
    /// Whether it must not wait behind chunks.
    pub is_urgent: bool,
}

impl Envelope {
    /// The whole message.
    pub fn on(&self, contents: &[u8]) -> Bytes {
        [&begin(self), contents].concat().into()
    }
}

/// How far a message got.
#[derive(Debug, Serialize, Deserialize)]
pub enum Verdict {
    /// Its last node speaks these versions, and a reply follows.
    Answered(Versions),
    /// Its last node speaks these and has done nothing: it was a ping, or in another version.
    Speaks(Versions),
    /// A relay cannot use this link.
    LinkDown(String, String),
    /// A relay has waited too long for this node.
    Unreachable(String),
    /// A daemon on the way has turned it away.
    Refused(String),
}

impl From<Fault> for Verdict {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::LinkDown(from, to) => Self::LinkDown(from, to),
            Fault::Unreachable(node) => Self::Unreachable(node),
            other => Self::Refused(other.to_string()),
        }
    }
}

pub fn append(value: &impl Serialize, bytes: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("messages have known lengths")
}

/// The start of a message or an answer.
pub fn begin(head: &impl Serialize) -> Vec<u8> {
    append(head, vec![MARK])
}

pub fn garbled(_: postcard::Error) -> Fault {
    Fault::Failed("a message between nodes is garbled".into())
}

pub fn is_of_protocol_1(bytes: &[u8]) -> bool {
    bytes.first() == Some(&1)
}

/// The envelope or the verdict, and what follows it.
pub fn split<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), Fault> {
    match bytes.split_first() {
        Some((&MARK, rest)) => postcard::take_from_bytes(rest).map_err(garbled),
        _ if is_of_protocol_1(bytes) => Err(Fault::Failed(
            "a daemon speaks protocol 1, which works with no later one; upgrade it".into(),
        )),
        _ => Err(garbled(postcard::Error::DeserializeBadEncoding)),
    }
}

/// The versions of the node that has answered, and its reply if it gave one.
pub fn open_answer(answer: &[u8]) -> Result<(Versions, Option<&[u8]>), Fault> {
    match split(answer)? {
        (Verdict::Answered(versions), reply) => Ok((versions, Some(reply))),
        (Verdict::Speaks(versions), _) => Ok((versions, None)),
        (Verdict::LinkDown(from, to), _) => Err(Fault::LinkDown(from, to)),
        (Verdict::Unreachable(node), _) => Err(Fault::Unreachable(node)),
        (Verdict::Refused(reason), _) => Err(Fault::Failed(reason)),
    }
}
