//! Decides who a replica is: the member that it was, a founder of a new store, or a newcomer.

use std::collections::BTreeMap;
use std::time::Duration;

use hiercode_drive::StoreId;
use tokio::time::Instant;

use crate::error::{Error, Result};
use crate::message::{Address, Standing};
use crate::records::{Identity, Lineage, MemberId};
use crate::setup::Setup;

/// How long a majority of founders waits for the others.
const GRACE: Duration = Duration::from_secs(3);

/// What a blank replica goes by.
pub struct Enrolment {
    /// The store that this node's drives belong to.
    pub store_on_drives: Option<StoreId>,
    pub may_found: bool,
    pub majority_since: Option<Instant>,
}

/// Whether the others have gone on from another replica, so that this one must start blank.
pub fn is_superseded(own: &Address, other: &Address) -> bool {
    let is_same_store = own.store.is_none_or(|store| other.store == Some(store));
    is_same_store && other.lineage.supersedes(own.lineage)
}

/// Whether another takeover of the same store has more daemons. Neither is known to be the later,
/// so the smaller side stops and leaves the choice to the operator.
pub fn is_outnumbered(own: &Address, others: &[&Address]) -> bool {
    let of_store = || others.iter().filter(|other| other.store == own.store);
    let weight = |lineage: Lineage| {
        let daemons = of_store().filter(|other| other.lineage == lineage).count();
        (
            daemons + usize::from(lineage == own.lineage),
            lineage.since,
            lineage.nonce,
        )
    };
    let mut rivals = of_store().filter(|other| !own.lineage.supersedes(other.lineage));
    rivals.any(|rival| weight(rival.lineage) > weight(own.lineage))
}

impl Enrolment {
    /// The voters with which this replica would make a new store.
    pub fn founders(&self, setup: &Setup) -> Option<Vec<String>> {
        (self.may_found && self.store_on_drives.is_none()).then(|| setup.founders())
    }

    pub fn decide(
        &mut self,
        setup: &Setup,
        others: &BTreeMap<String, Standing>,
    ) -> Result<Identity> {
        let established = others.iter().filter(|(_, other)| other.founders.is_none());
        let addresses =
            established.filter_map(|(node, other)| Some((node, other.address.as_ref()?)));
        match addresses.max_by_key(|(_, address)| (address.lineage.since, address.store.is_some()))
        {
            Some((node, address)) => self.join(setup, node, address),
            None => self.found(setup, others),
        }
    }

    fn join(&self, setup: &Setup, node: &str, address: &Address) -> Result<Identity> {
        let waiting = || Error::Waiting("the other daemons are making the store".into());
        let store = address.store.ok_or_else(waiting)?;
        if self.store_on_drives.is_some_and(|own| own != store) {
            return Err(Error::Refused(format!(
                "this node's drives belong to another store than the daemon of node {node}. Check \
                 --data-dir and the addresses in the topology"
            )));
        }
        Ok(Identity {
            member: MemberId {
                node: setup.node.as_str().into(),
                incarnation: setup.nonce(),
            },
            lineage: address.lineage,
            store: Some(store),
            run: 0,
        })
    }

    fn found(&mut self, setup: &Setup, others: &BTreeMap<String, Standing>) -> Result<Identity> {
        let Some(founders) = self.founders(setup) else {
            return Err(Error::Waiting(
                "this node has no replica of the catalog, and no daemon that answers has one. Start \
                 the others. If the catalog is embedded or in PostgreSQL, give --catalog or run \
                 `hiercode import-catalog`; only if it is lost for good, `hiercode rebuild-catalog`"
                    .into(),
            ));
        };
        let since = self.majority_since.take();
        for (node, other) in others {
            let objection = match &other.founders {
                None => "expects a store that exists, so no new one is made",
                Some(theirs) if *theirs != founders => "has another topology file",
                Some(_) => continue,
            };
            return Err(Error::Waiting(format!(
                "the daemon of node {node} {objection}"
            )));
        }
        let is_absent = |node: &&String| **node != setup.node && !others.contains_key(*node);
        let absent = Vec::from_iter(founders.iter().filter(is_absent).cloned());
        if 2 * absent.len() < founders.len() {
            self.majority_since = since.or(Some(Instant::now()));
        }
        let has_waited = self
            .majority_since
            .is_some_and(|since| since.elapsed() >= GRACE);
        if !absent.is_empty() && !has_waited {
            return Err(Error::Waiting(format!(
                "a new store needs a majority of its daemons, and these do not answer: {}",
                absent.join(", ")
            )));
        }
        if !founders.contains(&setup.node) {
            return Err(Error::Waiting(
                "the other daemons are making the store".into(),
            ));
        }
        Ok(Identity {
            member: MemberId::founder(&setup.node),
            lineage: Lineage::default(),
            store: None,
            run: 0,
        })
    }
}
