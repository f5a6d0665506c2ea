//! This replica's own proposals, while they wait for their outcomes.
//!
//! An outcome never travels: every replica computes the same, and the proposer takes its own. So
//! it always reads what it has written.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::{Error, Outcome, Step};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::records::{Identity, MemberId, Proposal};

type Reply = Result<Outcome, Error>;

pub struct Waiters {
    member: MemberId,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    run: u64,
    next_serial: u64,
    replies: BTreeMap<u64, oneshot::Sender<Reply>>,
}

/// Dropping it gives the proposal up. It may still be taken.
pub struct Ticket<'a> {
    waiters: &'a Waiters,
    pub proposal: Arc<Proposal>,
    pub outcome: oneshot::Receiver<Reply>,
}

impl Waiters {
    pub fn new(identity: &Identity) -> Self {
        Self {
            member: identity.member.clone(),
            open: Mutex::new(Open {
                run: identity.run,
                ..Open::default()
            }),
        }
    }

    /// Call this before the first proposal. A folder that has gone back in time has forgotten
    /// runs that the log knows, and its proposals would pass for copies of theirs.
    pub fn start_after(&self, known_run: u64) {
        let mut open = self.open.lock();
        if open.next_serial == 0 {
            open.run = open.run.max(known_run + 1);
        }
    }

    pub fn add(&self, step: Step) -> Ticket<'_> {
        let (reply, outcome) = oneshot::channel();
        let mut open = self.open.lock();
        let serial = open.next_serial;
        open.next_serial += 1;
        let proposal = Arc::new(Proposal {
            proposer: self.member.clone(),
            run: open.run,
            serial,
            oldest_open: open.replies.keys().next().copied().unwrap_or(serial),
            step,
        });
        open.replies.insert(serial, reply);
        Ticket {
            waiters: self,
            proposal,
            outcome,
        }
    }

    pub fn resolve(&self, proposal: &Proposal, outcome: Reply) {
        let mut open = self.open.lock();
        if (&proposal.proposer, proposal.run) == (&self.member, open.run)
            && let Some(reply) = open.replies.remove(&proposal.serial)
        {
            drop(reply.send(outcome));
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let replies = &mut self.waiters.open.lock().replies;
        replies.remove(&self.proposal.serial);
    }
}
