//! Applies committed entries to the tables.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use futures::{Stream, StreamExt};
use hiercode_catalog::{Error, Follower, Outcome};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, StoredMembershipOf};
use openraft::{OptionalSend, RaftSnapshotBuilder};

use crate::digests::Digests;
use crate::engine::{Engine, LogId, Snapshot};
use crate::health::{Halt, Health};
use crate::log::Log;
use crate::records::{Entry, Place, Proposal, seal, unseal};
use crate::waiters::Waiters;

const ENTRIES_PER_COMMIT: usize = 256;

#[derive(Clone)]
pub struct Machine {
    pub follower: Follower,
    pub log: Log,
    pub health: Arc<Health>,
    pub digests: Arc<Digests>,
    pub waiters: Arc<Waiters>,
    /// Where a copy of the leader's tables lies when it is to be installed.
    pub incoming: PathBuf,
}

/// Makes the tables durable, and says how far they have got.
pub async fn synced_place(follower: &Follower) -> Result<Place, Error> {
    let sealed = follower.place().await?;
    sealed.map_or(Ok(Place::default()), |sealed| unseal(&sealed))
}

/// What came of some entries.
pub struct Batch {
    place: Place,
    /// Of the proposals that were taken.
    outcomes: Vec<(Arc<Proposal>, Result<Outcome, Error>)>,
    digest: Option<u64>,
}

/// Takes `entries` in one commit.
pub async fn take(
    follower: &Follower,
    mut place: Place,
    entries: &[Entry],
) -> Result<Batch, Error> {
    let proposals = Vec::from_iter(entries.iter().filter_map(|entry| place.pass(entry.clone())));
    let steps = proposals.iter().map(|proposal| proposal.step.clone());
    let taken = follower.take(steps.collect(), seal(&place)).await?;
    Ok(Batch {
        place,
        outcomes: proposals.into_iter().zip(taken.outcomes).collect(),
        digest: Some(taken.digest),
    })
}

impl Machine {
    fn place(&self) -> Place {
        self.log.state.read(|state| state.place.clone())
    }

    async fn apply_batch(&self, entries: &[Entry]) -> Result<(), Halt> {
        let batch = match take(&self.follower, self.place(), entries).await {
            Ok(batch) => batch,
            Err(_) => self.health.insist(|| self.take_again(entries)).await?,
        };
        if let Some((index, digest)) = batch.place.index().zip(batch.digest) {
            self.digests.note(index, digest);
        }
        self.log.state.update(|state| state.set_place(batch.place));
        for (proposal, outcome) in batch.outcomes {
            self.waiters.resolve(&proposal, outcome);
        }
        Ok(())
    }

    /// A commit that reported a failure may have happened. Its outcomes are then unknown.
    async fn take_again(&self, entries: &[Entry]) -> Result<Batch, Error> {
        let place = synced_place(&self.follower).await?;
        if place.index() == self.place().index() {
            return take(&self.follower, place, entries).await;
        }
        let mut before = self.place();
        let taken = entries
            .iter()
            .filter_map(|entry| before.pass(entry.clone()));
        let unknown = Error::Unreachable("its disk failed for a moment".into());
        let outcomes = taken.map(|proposal| (proposal, Err(unknown.clone())));
        Ok(Batch {
            place,
            outcomes: outcomes.collect(),
            digest: None,
        })
    }
}

impl RaftStateMachine<Engine> for Machine {
    type SnapshotData = ();
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Engine>)> {
        let meta = Snapshot::from(self.place()).meta;
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Engine>>> + Unpin + OptionalSend,
    {
        let mut batches = entries.ready_chunks(ENTRIES_PER_COMMIT);
        while let Some(batch) = batches.next().await {
            let (mut entries, mut responders) = (Vec::new(), Vec::new());
            for item in batch {
                let (entry, responder) = item?;
                entries.push(entry.into());
                responders.extend(responder);
            }
            self.apply_batch(&entries).await?;
            responders
                .into_iter()
                .for_each(|responder| responder.send(()));
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMetaOf<Engine>, (): ()) -> io::Result<()> {
        let restore = || self.follower.restore(self.incoming.clone());
        self.health.insist(restore).await?;
        let place = self.health.insist(|| synced_place(&self.follower)).await?;
        if place.applied.clone().map(LogId::from) != meta.last_log_id {
            let halt = self.health.halt_for_damage("it was sent a wrong copy");
            return Err(halt.into());
        }
        self.log.state.update(|state| state.set_place(place));
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        let place = Some(self.place()).filter(|place| place.applied.is_some());
        Ok(place.map(Snapshot::from))
    }
}

/// The tables are their own snapshot. They only have to be durable before the log is trimmed.
impl RaftSnapshotBuilder<Engine> for Machine {
    type SnapshotData = ();

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        let place = self.place();
        self.health.insist(|| synced_place(&self.follower)).await?;
        Ok(place.into())
    }
}
