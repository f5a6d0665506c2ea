//! Keeps the log short; and at the leader, the members and the lead where the topology wants them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;
use tokio::time::{Instant, sleep, timeout};

use crate::grants::PROMISE;
use crate::member::Member;
use crate::records::{MemberId, Members, Term};
use crate::setup::Site;

const PAUSE: Duration = Duration::from_millis(200);
const CHANGE_PATIENCE: Duration = Duration::from_secs(10);
const HANDOVER_PATIENCE: Duration = Duration::from_millis(500);
/// A better placed voter must have kept up for this long before it gets the lead.
const PROBATION: Duration = Duration::from_secs(5);

type Change = ChangeMembers<MemberId, ()>;

/// What the leader knows when it steers.
struct View {
    own: MemberId,
    may_lead: bool,
    members: Members,
    sites: Vec<Site>,
    wanted_voters: Vec<String>,
    /// By node.
    live: BTreeMap<String, MemberId>,
    /// Those of them that have nearly all of the log.
    ready: BTreeSet<MemberId>,
}

pub async fn keep_steering(member: Arc<Member>) {
    let mut successor: Option<(MemberId, Instant)> = None;
    while member.health.check().is_ok() {
        sleep(PAUSE).await;
        trim(&member).await;
        member.raft.runtime_config().elect(member.health.is_fit());
        let Some(term) = member.own_term() else {
            successor = None;
            continue;
        };
        let view = View::of(&member, &term);
        // A new leader would begin the copy anew.
        let better = view
            .better_leader()
            .filter(|_| !member.outbox.is_sending() || member.outbox.has_bad_rows());
        let since = successor
            .take()
            .filter(|(id, _)| Some(id) == better.as_ref());
        successor = since.or(better.map(|id| (id, Instant::now())));
        if let Some((id, _)) = successor.take_if(|(_, since)| since.elapsed() >= PROBATION) {
            let _ = member.raft.trigger().transfer_leader(id).await;
        } else if member.setup.courier.has_catalog_sites()
            && let Some(change) = view.next_change()
        {
            let _ = timeout(CHANGE_PATIENCE, change_members(&member, &term, change)).await;
        }
    }
}

/// Spares the others the wait for an election, if this member leads.
pub async fn step_down(member: &Member) {
    let Some(term) = member.own_term() else {
        return;
    };
    let view = View {
        may_lead: false,
        ..View::of(member, &term)
    };
    if let Some(successor) = view.better_leader() {
        let _ = member.raft.trigger().transfer_leader(successor).await;
        let _ = timeout(HANDOVER_PATIENCE, member.until_led_by_another()).await;
    }
}

async fn trim(member: &Member) {
    let applied_entries = member.log.state.read(|state| {
        let trimmed = state.trimmed.as_ref().map_or(0, |trimmed| trimmed.index);
        state.place.index().unwrap_or(0).saturating_sub(trimmed)
    });
    let kept = member.setup.kept_entries;
    if applied_entries > kept + kept.div_ceil(4) && !member.outbox.needs_the_log() {
        // The engine trims the log behind each snapshot.
        let _ = member.raft.trigger().snapshot().await;
    }
}

async fn change_members(member: &Member, term: &Term, change: Change) {
    if matches!(&change, Change::ReplaceAllVoters(voters) if voters.len() == 1) {
        // A sole voter cannot wait for lease holders, so there must be none.
        member.grants.pause(term, CHANGE_PATIENCE);
        sleep(PROMISE).await;
        if member.own_term().as_ref() != Some(term) {
            return;
        }
    }
    tracing::debug!("changing the catalog's members: {change}");
    if let Err(error) = member.raft.change_membership(change, true).await {
        tracing::debug!("the catalog's members stay as they are: {error}");
    }
}

impl View {
    fn of(member: &Member, term: &Term) -> Self {
        let (members, last) =
            (member.log.state).read(|state| (state.members().clone(), state.last_index()));
        let (sites, heard) = (
            member.setup.courier.sites(),
            member.peers.heard.read(Clone::clone),
        );
        let live = |site: &Site| Some((site.node.clone(), member.live_member(&site.node, &heard)?));
        let live = BTreeMap::from_iter(sites.iter().filter_map(live));
        let is_ready = |id: &&MemberId| {
            *id == member.id() || member.grants.keeps_up(term, id, last.unwrap_or(0))
        };
        Self {
            own: member.id().clone(),
            may_lead: !member.outbox.has_bad_rows(),
            ready: live.values().filter(is_ready).cloned().collect(),
            wanted_voters: member.setup.wanted_voters(),
            members,
            sites,
            live,
        }
    }

    /// A voter that is nearer to the rest than the leader, or any if the leader is unfit.
    fn better_leader(&self) -> Option<MemberId> {
        let distance = |id: &MemberId| {
            let site = self.sites.iter().find(|site| site.node == *id.node);
            site.filter(|_| self.ready.contains(id) && (self.may_lead || *id != self.own))?
                .distance
        };
        let voters = self.ready.iter().filter(|id| self.members.votes(id));
        let placed = voters.filter_map(|id| Some((id, distance(id)?)));
        let (best, least) = placed.min_by(|(_, a), (_, b)| a.total_cmp(b))?;
        distance(&self.own)
            .is_none_or(|own| least < own)
            .then(|| best.clone())
    }

    /// A newcomer follows first, and votes once it has caught up.
    fn next_change(&self) -> Option<Change> {
        let Members { voters, all } = &self.members;
        if let [_, goal] = &voters[..] {
            // The leader before this one fell halfway through a change.
            return Some(Change::ReplaceAllVoters(goal.clone()));
        }
        let newcomers = self.live.values().filter(|id| !all.contains(id));
        let newcomers = BTreeMap::from_iter(newcomers.map(|id| (id.clone(), ())));
        if !newcomers.is_empty() {
            return Some(Change::AddNodes(newcomers));
        }
        let new_voters = self.new_voters();
        let ready = new_voters.intersection(&self.ready).count();
        if voters.first() != Some(&new_voters) && 2 * ready > new_voters.len() {
            return Some(Change::ReplaceAllVoters(new_voters));
        }
        let gone = all
            .iter()
            .filter(|id| !self.members.votes(id) && self.is_gone(id));
        let gone = BTreeSet::from_iter(gone.cloned());
        (!gone.is_empty()).then_some(Change::RemoveNodes(gone))
    }

    /// Whether its node has left the store, or has another replica now.
    fn is_gone(&self, id: &MemberId) -> bool {
        self.sites.iter().all(|site| site.node != *id.node)
            || self.live.get(&*id.node).is_some_and(|live| live != id)
    }

    fn new_voters(&self) -> BTreeSet<MemberId> {
        let old = || self.members.voters.iter().flatten();
        let voter_of = |node: &String| {
            let ready = self.live.get(node).filter(|id| self.ready.contains(id));
            ready.or_else(|| old().find(|id| *id.node == *node))
        };
        let mut voters =
            BTreeSet::from_iter(self.wanted_voters.iter().filter_map(voter_of).cloned());
        // A voter that is no longer wanted stays until its successor is ready.
        let is_unwanted = |id: &&MemberId| !self.wanted_voters.iter().any(|node| *node == *id.node);
        let stand_ins = old()
            .filter(is_unwanted)
            .filter(|id| self.ready.contains(id));
        let vacant = self.wanted_voters.len() - voters.len();
        voters.extend(stand_ins.take(vacant).cloned());
        voters
    }
}
