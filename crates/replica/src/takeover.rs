//! Starts a cluster anew from one node's tables: a survivor's, imported ones or rebuilt ones.
//!
//! The node becomes the only member of a new log. The others join it as if they were blank.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::{Backend, Catalog, Command, Error as CatalogError, Follower, Step, Trust};
use hiercode_drive::Tick;

use crate::error::{Error, Result};
use crate::folder::{Folder, GAP_BEFORE_LOG};
use crate::log_file::{BALLOT, IDENTITY, LogFile, TRIMMED, Write};
use crate::machine::{synced_place, take};
use crate::message::Standing;
use crate::peers::Peers;
use crate::records::{
    Ballot, Entry, Identity, Lineage, MemberId, Members, Payload, Place, Position, Term, seal,
};
use crate::setup::Setup;

/// A node's replica while its daemon is stopped.
pub struct Takeover {
    setup: Setup,
    folder: Folder,
}

/// A replica from which the cluster can be restarted.
pub struct Survivor {
    /// The catalog's time at the end of its log.
    pub tick: Tick,
    /// The nodes that could not be asked how far they are.
    pub silent: Vec<String>,
    entries: Vec<Entry>,
}

impl Takeover {
    /// Locks the replica's folder.
    pub fn new(setup: Setup) -> Result<Self> {
        let folder = Folder::lock(&setup)?;
        Ok(Self { setup, folder })
    }

    /// The database of its tables.
    pub fn catalog(&self) -> Arc<dyn Backend> {
        self.folder.catalog()
    }

    async fn log_file(&self) -> Result<LogFile> {
        Ok(LogFile::open(self.folder.log(), self.setup.executor.clone()).await?)
    }

    fn follower(&self) -> (Catalog, Follower) {
        let catalog = Catalog::new(self.catalog(), self.setup.executor.clone());
        let follower = Follower::of(&catalog);
        (catalog, follower)
    }

    /// Looks at this replica and asks the others. It fails if a takeover is needless or another
    /// survivor is further ahead, and changes nothing.
    pub async fn examine(&self) -> Result<Survivor> {
        let file = self.log_file().await?;
        let identity: Option<Identity> = file.note(IDENTITY).await?;
        let none = || {
            Error::at(
                &self.folder.path,
                "there is no replica; check --data-dir and --node",
            )
        };
        if !self.folder.has_catalog() {
            return Err(none());
        }
        let (catalog, follower) = self.follower();
        if catalog.find().await?.ok_or_else(none)?.trust == Trust::Rebuilding {
            return Err(Error::Refused(CatalogError::Unfinished.to_string()));
        }
        let place = synced_place(&follower).await?;
        let unapplied = place.next_index();
        let entries = file.entries(unapplied..u64::MAX).await?;
        if entries
            .first()
            .is_some_and(|first| first.position.index != unapplied)
        {
            return Err(Error::Refused(self.folder.damaged(GAP_BEFORE_LOG)));
        }
        let mut end = place.clone();
        let proposals = entries.iter().filter_map(|entry| end.pass(entry.clone()));
        let steps = proposals.map(|proposal| proposal.step.clone()).collect();

        let others = Peers::new(&self.setup).greet_all().await;
        // Tables without an identity are what an interrupted takeover leaves.
        if others.values().any(|other| other.is_led) {
            return Err(needless());
        }
        identity.map_or(Ok(()), |identity| refuse_needless(&identity, &end, &others))?;
        let mut silent =
            Vec::from_iter(self.setup.courier.sites().into_iter().map(|site| site.node));
        silent.retain(|node| *node != self.setup.node && !others.contains_key(node));
        Ok(Survivor {
            tick: follower.rehearse(steps).await?,
            silent,
            entries,
        })
    }

    /// Applies the rest of the survivor's log, since any entry of it may have been acknowledged.
    pub async fn apply_rest(&self, survivor: Survivor) -> Result<()> {
        // Some may never have been committed, so the old log must not go on from these tables.
        self.log_file()
            .await?
            .write(vec![Write::Forget(IDENTITY)])
            .await?;
        let follower = self.follower().1;
        take(&follower, synced_place(&follower).await?, &survivor.entries).await?;
        Ok(synced_place(&follower).await.map(drop)?)
    }

    /// Begins the new log on the tables as they are, after `command`.
    pub async fn finish(&self, command: Command) -> Result<()> {
        let (catalog, follower) = self.follower();
        synced_place(&follower).await?;
        let member = MemberId {
            node: self.setup.node.as_str().into(),
            incarnation: self.setup.nonce(),
        };
        let leader = member.clone();
        let term = Term { number: 1, leader };
        let (position, mut place) = (Position { term, index: 0 }, Place::default());
        place.pass(Entry {
            position: position.clone(),
            payload: Payload::Members(Members {
                voters: vec![[member.clone()].into()],
                all: [member.clone()].into(),
            }),
        });
        // Without an identity the folder counts as blank, so a crash leaves no half of a member.
        let file = self.log_file().await?;
        file.write(vec![Write::Clear]).await?;
        let seen = Tick::default();
        let taken = follower
            .take(vec![Step::Apply { command, seen }], seal(&place))
            .await?;
        taken
            .outcomes
            .into_iter()
            .try_for_each(|outcome| outcome.map(drop))?;
        synced_place(&follower).await?;

        let head = catalog.read(|tables| tables.head()).await?;
        let identity = Identity {
            member,
            lineage: Lineage {
                since: head.tick,
                nonce: self.setup.nonce(),
            },
            store: Some(head.store),
            run: 0,
        };
        let ballot = Ballot {
            term: position.term.clone(),
            is_won: false,
        };
        let notes = vec![
            Write::note(IDENTITY, &identity),
            Write::note(TRIMMED, &position),
            Write::note(BALLOT, &ballot),
        ];
        Ok(file.write(notes).await?)
    }
}

fn refuse_needless(own: &Identity, end: &Place, others: &BTreeMap<String, Standing>) -> Result<()> {
    let of_same_log = |other: &Standing| {
        let address = other.address.as_ref();
        address
            .filter(|address| address.lineage == own.lineage)
            .map(|address| address.member.clone())
    };
    let is_up = |voter: &MemberId| {
        let other = others.get(&*voter.node).filter(|other| other.is_fit);
        *voter == own.member || other.and_then(of_same_log).as_ref() == Some(voter)
    };
    if end.members.is_majority(is_up) {
        return Err(needless());
    }
    let survivors = others
        .iter()
        .filter(|(_, other)| of_same_log(other).is_some());
    let ahead = survivors.filter(|(_, other)| other.last > end.applied);
    // One that cannot go on may still have its log, but is the last to be sent to.
    match ahead.max_by_key(|(_, other)| (other.is_fit, &other.last)) {
        Some((node, other)) => Err(Error::Refused(format!(
            "node {node} has later changes than this one. Start this daemon again, stop that one, \
             and run the command there{}",
            if other.is_fit {
                ""
            } else {
                "; if it fails there, leave that one stopped and come back"
            }
        ))),
        None => Ok(()),
    }
}

fn needless() -> Error {
    let advice = "a majority of the catalog's voters is there, so nothing needs recovering; \
                  start this node's daemon";
    Error::Refused(advice.into())
}
