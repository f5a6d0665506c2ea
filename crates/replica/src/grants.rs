//! The leader's side of read leases.
//!
//! The engine commits an entry once a majority has acknowledged it. The acknowledgements pass
//! through here, and are held back until every holder of a lease has the entry too. So whatever is
//! committed, and thereby visible anywhere, is in the log of every holder.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::records::{Holder, MemberId, Term};
use crate::signal::Signal;

/// How long a holder uses a lease, on its own clock and from before it asked.
pub const LEASE: Duration = Duration::from_millis(1500);
/// How long the leader honours it. So a holder's clock may be slower than the leader's by 1 in 11.
pub const PROMISE: Duration = Duration::from_millis(1650);
/// A holder that keeps an entry waiting for this long gets no lease for a while.
const TOO_SLOW: Duration = Duration::from_millis(500);
const FIRST_BAR: Duration = Duration::from_secs(4);
const LONGEST_BAR: Duration = Duration::from_secs(256);
/// After this long without a bar, the next one is short again.
const FORGIVEN_AFTER: Duration = Duration::from_secs(60);
const MAX_LAG_FOR_LEASE: u64 = 256;

#[derive(Default)]
pub struct Grants(Signal<Option<Office>>);

/// What a leader knows within one term.
struct Office {
    term: Term,
    followers: BTreeMap<MemberId, Follower>,
    /// The latest entry of which the engine has been given an acknowledgement.
    released: Option<u64>,
    grants_none_until: Instant,
}

#[derive(Default)]
struct Follower {
    has: Option<u64>,
    promised_until: Option<Instant>,
    /// Its latest run that this leader has promised. Without one, the promise is only assumed.
    run: Option<u64>,
    /// When its latest bar ends, and how long that was.
    bar: Option<(Instant, Duration)>,
}

impl Follower {
    fn keeps_back(&self, index: u64, now: Instant) -> Option<Instant> {
        (self.promised_until).filter(|&until| until > now && self.has < Some(index))
    }

    fn is_barred(&self, now: Instant) -> bool {
        self.bar.is_some_and(|(until, _)| now < until)
    }

    fn bar(&mut self, now: Instant) {
        let length = match self.bar {
            Some((ended, length)) if now < ended + FORGIVEN_AFTER => (2 * length).min(LONGEST_BAR),
            _ => FIRST_BAR,
        };
        self.bar = Some((now + length, length));
    }
}

impl Grants {
    /// Call this before anything else in a term. An earlier leader may have given a lease to any
    /// of `members`, but only one that was asked for before the election.
    pub fn enter(&self, term: &Term, members: impl FnOnce() -> BTreeSet<MemberId>) {
        let is_new = |office: &Option<Office>| office.as_ref().is_none_or(|own| own.term < *term);
        if !self.0.read(is_new) {
            return;
        }
        let (now, mut members) = (Instant::now(), members());
        members.remove(&term.leader);
        let assumed = || Follower {
            promised_until: Some(now + PROMISE),
            ..Follower::default()
        };
        let new = Office {
            term: term.clone(),
            followers: members.into_iter().map(|id| (id, assumed())).collect(),
            released: None,
            grants_none_until: now,
        };
        self.0.update(|office| {
            if is_new(office) {
                *office = Some(new);
            }
        });
    }

    fn in_term<R>(&self, term: &Term, work: impl FnOnce(&mut Office) -> R) -> Option<R> {
        (self.0).update(|office| office.as_mut().filter(|own| own.term == *term).map(work))
    }

    /// Notes that a follower has the log up to `index`, and returns when the engine may know.
    /// Gives `false` if the term is over.
    pub async fn acknowledge(&self, term: &Term, follower: &MemberId, index: u64) -> bool {
        self.in_term(term, |office| {
            let has = &mut office.followers.entry(follower.clone()).or_default().has;
            *has = (*has).max(Some(index));
        });
        let too_slow = Instant::now() + TOO_SLOW;
        let mut deadline = too_slow;
        loop {
            let released =
                self.0.until_some(
                    |office| match office.as_mut().filter(|own| own.term == *term) {
                        Some(office) => office.release(index).then_some(true),
                        None => Some(false),
                    },
                );
            if let Ok(is_released) = timeout_at(deadline, released).await {
                return is_released;
            }
            let last_promise = self.in_term(term, |office| office.bar_the_slow(index));
            deadline = last_promise.flatten().unwrap_or(too_slow);
        }
    }

    /// Notes that a follower's log is not what it was taken for.
    pub fn doubt(&self, term: &Term, follower: &MemberId) {
        self.in_term(term, |office| {
            office.followers.entry(follower.clone()).or_default().has = None;
        });
    }

    /// Promises `holder` every entry after the one that it gives, unless the holder is too slow.
    pub fn promise(&self, term: &Term, holder: &Holder) -> Option<u64> {
        let promised = self.in_term(term, |office| {
            let (now, released) = (Instant::now(), office.released.unwrap_or(0));
            if now < office.grants_none_until {
                return None;
            }
            if holder.member == term.leader {
                return Some(released);
            }
            let follower = office.followers.get_mut(&holder.member)?;
            let keeps_up = follower.has? + MAX_LAG_FOR_LEASE >= released;
            (keeps_up && !follower.is_barred(now)).then(|| {
                follower.promised_until = Some(now + PROMISE);
                follower.run = follower.run.max(Some(holder.run));
                released
            })
        });
        promised.flatten()
    }

    /// Ends the promise to a run that has ended, unless the member has started again since.
    pub fn resign(&self, term: &Term, holder: &Holder) {
        self.in_term(term, |office| {
            let follower = office.followers.get_mut(&holder.member);
            if let Some(follower) = follower.filter(|own| own.run <= Some(holder.run)) {
                follower.promised_until = None;
            }
        });
    }

    /// Grants no lease for a while.
    pub fn pause(&self, term: &Term, length: Duration) {
        self.in_term(term, |office| {
            office.grants_none_until = Instant::now() + length
        });
    }

    /// Whether a follower has nearly all of the log, and has kept nobody waiting lately.
    pub fn keeps_up(&self, term: &Term, follower: &MemberId, last_index: u64) -> bool {
        let keeps_up = self.in_term(term, |office| {
            let follower = office.followers.get(follower)?;
            let is_close = follower.has? + MAX_LAG_FOR_LEASE >= last_index;
            Some(is_close && !follower.is_barred(Instant::now()))
        });
        keeps_up == Some(Some(true))
    }
}

impl Office {
    fn release(&mut self, index: u64) -> bool {
        let now = Instant::now();
        let mut followers = self.followers.values();
        let is_free = Some(index) <= self.released
            || followers.all(|follower| follower.keeps_back(index, now).is_none());
        if is_free {
            self.released = self.released.max(Some(index));
        }
        is_free
    }

    /// Gives the time at which the last of their leases runs out.
    fn bar_the_slow(&mut self, index: u64) -> Option<Instant> {
        let (now, mut last) = (Instant::now(), None);
        for (id, follower) in &mut self.followers {
            let until = follower.keeps_back(index, now);
            if until.is_some() && !follower.is_barred(now) && follower.run.is_some() {
                tracing::warn!(
                    "node {} keeps writes waiting, and loses its read lease",
                    id.node
                );
                follower.bar(now);
            }
            last = last.max(until);
        }
        last
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    fn office() -> (Grants, Term, [MemberId; 2]) {
        let [leader, b, c] = ["a", "b", "c"].map(MemberId::founder);
        let (grants, term) = (Grants::default(), Term { number: 1, leader });
        grants.enter(&term, || [b.clone(), c.clone()].into());
        (grants, term, [b, c])
    }

    fn in_run(member: &MemberId, run: u64) -> Holder {
        let member = member.clone();
        Holder { member, run }
    }

    async fn time_of(work: impl Future<Output = bool>) -> Duration {
        let began = Instant::now();
        assert!(work.await);
        began.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn a_new_leader_waits_out_only_the_members_that_lack_its_entry() {
        let (grants, term, [b, c]) = office();
        let both = async {
            let (first, second) = (
                grants.acknowledge(&term, &b, 1),
                grants.acknowledge(&term, &c, 1),
            );
            tokio::join!(first, second) == (true, true)
        };
        assert_eq!(time_of(both).await, Duration::ZERO);
        assert_eq!(time_of(grants.acknowledge(&term, &b, 2)).await, PROMISE);
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_holder_delays_writes_once_and_is_barred_for_longer_each_time() {
        let (grants, term, [b, c]) = office();
        sleep(PROMISE).await;
        for (index, bar) in [(1, FIRST_BAR), (11, 2 * FIRST_BAR)] {
            grants.acknowledge(&term, &c, index).await;
            assert_eq!(grants.promise(&term, &in_run(&c, 1)), Some(index));
            assert_eq!(
                time_of(grants.acknowledge(&term, &b, index + 1)).await,
                PROMISE
            );
            assert_eq!(
                time_of(grants.acknowledge(&term, &b, index + 2)).await,
                Duration::ZERO
            );
            sleep(bar - PROMISE).await;
            assert_eq!(grants.promise(&term, &in_run(&c, 1)), None);
            sleep(TOO_SLOW).await;
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_holder_that_resigns_delays_nothing_but_cannot_resign_for_its_next_run() {
        let (grants, term, [b, c]) = office();
        sleep(PROMISE).await;
        for (index, resigning_run, delay) in [(1, 2, Duration::ZERO), (11, 1, PROMISE)] {
            grants.acknowledge(&term, &c, index).await;
            grants.promise(&term, &in_run(&c, 2)).unwrap();
            grants.resign(&term, &in_run(&c, resigning_run));
            assert_eq!(
                time_of(grants.acknowledge(&term, &b, index + 1)).await,
                delay
            );
        }
    }
}
