//! Which members are up, as this one sees them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::Member;
use crate::enrol::{is_outnumbered, is_superseded};
use crate::health::Halt;
use crate::message::Standing;
use crate::peers::Heard;
use crate::records::MemberId;

const GREETING_PAUSE: Duration = Duration::from_millis(300);
/// Every member greets every other, so in a larger cluster each does so less often.
const SITES_PER_PAUSE: usize = 8;

/// The members of a replicated catalog.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roll {
    /// The node that leads, if it has a majority and this one hears from it.
    pub leader: Option<String>,
    /// One for each node, the best placed first.
    pub members: Vec<MemberState>,
}

/// One node's replica of the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberState {
    /// The node.
    pub name: String,
    /// Whether it counts towards a majority.
    pub voter: bool,
    /// Whether it answers, and can store changes.
    pub up: bool,
    /// How many entries of the log it has yet to apply, as far as is known.
    pub lag: u64,
}

impl Member {
    pub fn standing(&self) -> Standing {
        let (is_fit, is_led) = (self.health.is_fit(), self.is_led());
        let address = self.post.own_address();
        self.log.state.read(|state| {
            // Until a leader has added to the first entry, another founder can still join in.
            let is_founding = address.store.is_none() && state.last_index() <= Some(0);
            Standing {
                founders: is_founding.then(|| self.setup.founders()),
                address: Some(address),
                last: state.last.clone(),
                applied: state.place.index(),
                digest: self.digests.latest(),
                is_fit,
                is_led,
            }
        })
    }

    /// The member that answers for a node.
    pub fn live_member(&self, node: &str, heard: &BTreeMap<String, Heard>) -> Option<MemberId> {
        if node == self.setup.node {
            return self.health.is_fit().then(|| self.id().clone());
        }
        let heard = heard.get(node).filter(|heard| heard.standing.is_fit)?;
        let address = heard.live_address()?;
        (self.post.is_of_this_log(address)).then(|| address.member.clone())
    }

    /// Gives the voters that are known to be silent, once the others are no majority.
    pub(super) async fn until_cut_off(&self) -> Vec<String> {
        let is_cut_off = |heard: &mut BTreeMap<String, Heard>| {
            let is_silent = |voter: &MemberId| {
                heard.contains_key(&*voter.node)
                    && self.live_member(&voter.node, heard).as_ref() != Some(voter)
            };
            let silent = self.log.state.read(|state| {
                let members = state.members();
                let silent = members
                    .all
                    .iter()
                    .filter(|id| members.votes(id) && is_silent(id));
                (!members.is_majority(|voter| !is_silent(voter)))
                    .then(|| silent.map(|voter| voter.node.to_string()).collect())
            });
            silent.filter(|_| !self.is_led())
        };
        self.peers.heard.until_some(is_cut_off).await
    }

    pub async fn keep_greeting(self: Arc<Self>) {
        while self.health.check().is_ok() {
            self.compare_with(&self.peers.greet_all().await);
            let pauses = self.setup.courier.sites().len().div_ceil(SITES_PER_PAUSE);
            sleep(GREETING_PAUSE * pauses.max(1) as u32).await;
        }
    }

    /// Stops this replica if the others show that it must not go on.
    fn compare_with(&self, others: &BTreeMap<String, Standing>) {
        let own = self.post.own_address();
        let addresses = Vec::from_iter(others.values().flat_map(|other| &other.address));
        let is_fellow = |other: &&Standing| {
            let address = other.address.as_ref().filter(|_| other.is_fit);
            address.is_some_and(|address| self.post.is_of_this_log(address))
        };
        let digests = others
            .values()
            .filter(is_fellow)
            .filter_map(|other| other.digest);
        if addresses.iter().any(|other| is_superseded(&own, other)) {
            self.health.halt(Halt::Superseded);
        } else if is_outnumbered(&own, &addresses) {
            (self.health).halt_for_damage("the catalog has also been recovered at another node");
        } else if self.digests.is_outvoted_by(digests) {
            (self.health).halt_for_damage("its tables differ from the others'");
        }
    }

    /// Asks every member anew.
    pub async fn roll(&self) -> Roll {
        let (members, applied) =
            (self.log.state).read(|state| (state.members().clone(), state.place.index()));
        self.peers.greet_all().await;
        let heard = self.peers.heard.read(Clone::clone);
        let count = |applied: Option<u64>| applied.map_or(0, |index| index + 1);
        let state = |name: String| {
            let answering = heard.get(&name).filter(|heard| heard.is_up);
            // A node that answers as blank, or as another member, has lost the vote that it had.
            let is_current = |id: &MemberId| match answering {
                Some(heard) => heard.live_address().is_some_and(|own| own.member == *id),
                None => name != self.setup.node || id == self.id(),
            };
            let mut ids = members.all.iter().filter(|id| *id.node == name);
            let theirs = heard
                .get(&name)
                .map_or(applied, |heard| heard.standing.applied);
            MemberState {
                voter: ids.any(|id| members.votes(id) && is_current(id)),
                up: self.live_member(&name, &heard).is_some(),
                lag: count(applied).saturating_sub(count(theirs)),
                name,
            }
        };
        let leader = self
            .term
            .read(|term| Some(term.as_ref()?.leader.node.to_string()));
        let sites = self.setup.courier.sites().into_iter();
        Roll {
            leader: leader.filter(|_| self.is_led()),
            members: sites.map(|site| state(site.node)).collect(),
        }
    }
}
