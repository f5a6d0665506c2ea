//! What a read waits for: with a lease only for entries of its own log, and otherwise for the
//! leader's word on how far the log is committed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use hiercode_catalog::Scope;
use openraft::ReadPolicy;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::{Member, RETRY_DELAY};
use crate::grants::LEASE;
use crate::message::{Answer, Append, Grant, Message};
use crate::records::{Ballot, Holder, MemberId, Position, Term};

const RESIGNATION_PATIENCE: Duration = Duration::from_millis(500);
const RENEWAL_PAUSE: Duration = Duration::from_millis(200);

/// Times on the `uptime` clock, each from before the leader was asked.
#[derive(Default)]
pub struct Freshness {
    lease: Mutex<Option<Lease>>,
    /// When the tables last had everything that was committed.
    current_at: Mutex<Option<Duration>>,
}

#[derive(Clone)]
struct Lease {
    began: Duration,
    /// The last change of members that the tables had then. The next one ends the lease.
    members_since: Position,
}

impl Member {
    /// How long ago the tables were last known to be current.
    pub fn staleness(&self) -> Option<Duration> {
        let current_at = *self.freshness.current_at.lock();
        Some((self.setup.uptime)().saturating_sub(current_at?))
    }

    pub fn is_led(&self) -> bool {
        self.staleness().is_some_and(|age| age < LEASE)
    }

    /// With a lease: the entry that a read of `scope` must wait for, if any.
    ///
    /// The lease is taken before the look at the log and checked after it. So it held during the
    /// look, however long the process was paused in between.
    pub(super) fn leased_view(&self, scope: Scope<'_>) -> Option<Option<Position>> {
        let lease = self.freshness.lease.lock().clone()?;
        let pending = self.log.state.read(|state| {
            let is_member = state.is_member_by(self.id(), &lease.members_since);
            is_member.then(|| state.last_touching(scope))
        })?;
        let is_valid = (self.setup.uptime)() < lease.began + LEASE && self.health.check().is_ok();
        is_valid.then_some(pending)
    }

    pub(super) async fn wait_for(&self, scope: Scope<'_>) {
        while let Some(pending) = self.leased_view(scope) {
            let Some(pending) = pending else { return };
            let settled = self.log.state.until_some(|state| {
                (!state.is_pending(&pending)).then(|| state.has_applied(pending.index))
            });
            // A new leader may have replaced the entry, and an earlier one may then be pending.
            if let Ok(true) = timeout(LEASE, settled).await {
                return;
            }
        }
        while self.ask_for_grant(None).await.is_none() {
            sleep(RETRY_DELAY).await;
        }
    }

    /// Returns once the tables have all that was committed when it began.
    async fn ask_for_grant(&self, lease_for: Option<Holder>) -> Option<()> {
        let asked_at = (self.setup.uptime)();
        let members_since = (self.log.state).read(|state| state.place.members_since.clone());
        let asking = self.ask_leader_once(Message::Read { lease_for });
        let Answer::Grant(Grant { index, is_lease }) = asking.await.ok()? else {
            return None;
        };
        // If the leader falls, the log may never get that far.
        let applied = self.log.state.until(|state| state.has_applied(index));
        timeout(LEASE, applied).await.ok()?;
        let mut current_at = self.freshness.current_at.lock();
        *current_at = (*current_at).max(Some(asked_at));
        if is_lease {
            *self.freshness.lease.lock() = members_since.map(|members_since| Lease {
                began: asked_at,
                members_since,
            });
        }
        Some(())
    }

    fn as_holder(&self) -> Holder {
        Holder {
            member: self.id().clone(),
            run: self.post.identity.run,
        }
    }

    /// Spares writers the wait for this member's lease to run out. It must have halted.
    pub async fn resign(&self) {
        if let Some(term) = self.term.read(Clone::clone) {
            let resignation = Message::Resign(term.clone(), self.as_holder());
            let _ = timeout(
                RESIGNATION_PATIENCE,
                self.post.send(&term.leader, resignation),
            )
            .await;
        }
    }

    pub async fn keep_lease(self: Arc<Self>) {
        while self.health.check().is_ok() {
            let renewing = self.ask_for_grant(Some(self.as_holder()));
            let is_granted = matches!(timeout(2 * LEASE, renewing).await, Ok(Some(())));
            sleep(if is_granted {
                RENEWAL_PAUSE
            } else {
                RETRY_DELAY
            })
            .await;
        }
    }

    /// As the leader. A majority confirms its office after the request has come, so any later
    /// leader is elected after the holder has begun its count.
    pub(super) async fn grant(&self, lease_for: Option<Holder>) -> Result<Answer, String> {
        let term = self.own_term().ok_or("it does not lead")?;
        let may_hold = |Holder { member: holder, .. }: &Holder| {
            self.log.state.read(|state| {
                let members = state.members();
                // A sole voter commits without any acknowledgement that could be held back.
                let is_other_alone = |set: &BTreeSet<_>| set.len() == 1 && !set.contains(holder);
                members.all.contains(holder) && !members.voters.iter().any(is_other_alone)
            })
        };
        let holder = lease_for.filter(may_hold);
        let promised = holder.and_then(|holder| self.grants.promise(&term, &holder));
        // The engine refuses while it hands over. Heartbeats must end then, or nobody is elected.
        let reading = self.raft.get_read_log_id(ReadPolicy::LeaseRead);
        let (committed, _) = reading.await.map_err(|error| error.to_string())?;
        self.confirm(&term).await?;
        if Term::from(committed.committed_leader_id()) != term {
            return Err("the term is over".into());
        }
        Ok(Answer::Grant(Grant {
            index: committed.index().max(promised.unwrap_or(0)),
            is_lease: promised.is_some(),
        }))
    }

    /// Returns once a majority has answered heartbeats that were sent after this call.
    ///
    /// The engine's read index does not prove that. It credits an acknowledgement to the latest
    /// request that ends at the same entry, so one from before a pause can pass for a fresh one.
    async fn confirm(&self, term: &Term) -> Result<(), String> {
        let members = self.log.state.read(|state| state.members().clone());
        let ask = |voter: &MemberId| {
            let heartbeat = Message::Append(Append {
                ballot: Ballot {
                    term: term.clone(),
                    is_won: true,
                },
                previous: None,
                entries: Vec::new(),
                committed: None,
                is_pipelined: false,
            });
            let voter = voter.clone();
            async move { (self.post.send(&voter, heartbeat).await, voter) }
        };
        let others = (members.all.iter()).filter(|id| members.votes(id) && *id != self.id());
        let mut answers = FuturesUnordered::from_iter(others.map(ask));
        let mut loyal = BTreeSet::from([self.id().clone()]);
        while !members.is_majority(|voter| loyal.contains(voter)) {
            let (answer, voter) = answers.next().await.ok_or("no majority follows it")?;
            loyal.extend(matches!(answer, Ok(Answer::Appended(_))).then_some(voter));
        }
        Ok(())
    }
}
