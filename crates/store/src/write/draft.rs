//! A stripe whose new chunks are being written and that the catalog does not know yet.

use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Chunk, Segment, Stripe, Transaction};
use hiercode_drive::{Address, DriveId, Generation, Room, StripeId};
use hiercode_topology::NodeId;

use super::attempts::InFlight;
use super::loads::Load;
use crate::coding::{Coding, View};
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::mesh::{Health, Mesh};
use crate::node::{Fault, Formula, NotStored, StoreOrder};
use crate::store::Core;

/// Dropping it unsaved frees its new chunks.
pub struct Draft {
    pub stripe: Stripe,
    pub coding: Arc<Coding>,
    /// Keeps its bytes counted against their homes until they are committed.
    pub load: Option<Load>,
    in_flight: InFlight,
}

/// The chunks that one node is to store, and on which drives.
#[derive(Clone)]
pub struct Assignment {
    pub node: NodeId,
    pub chunks: Vec<(Chunk, DriveId)>,
}

/// What went wrong while chunks were stored.
#[derive(Default)]
pub struct Failures {
    pub faults: Vec<Fault>,
    pub drives: Vec<DriveId>,
    pub is_full: bool,
}

impl Failures {
    pub fn into_result(mut self) -> Result<()> {
        match self.faults.pop() {
            Some(fault) => Err(fault.into()),
            None if self.is_full => Err(Cause::Full.into()),
            None if self.drives.is_empty() => Ok(()),
            None => Err(Fault::Failed("a drive did not store a chunk".into()).into()),
        }
    }
}

impl Draft {
    /// A new generation with these segments and no chunk stored yet.
    pub fn new(mesh: &Mesh, coding: Arc<Coding>, id: StripeId, segments: Vec<Segment>) -> Self {
        let in_flight = mesh.attempts.begin(coding.version);
        let stripe = coding.stripe(id, Generation(in_flight.attempt.0), segments);
        Self {
            stripe,
            coding,
            load: None,
            in_flight,
        }
    }

    /// The same generation, to which chunks are added.
    pub fn of(mesh: &Mesh, coding: Arc<Coding>, stripe: Stripe) -> Self {
        Self {
            in_flight: mesh.attempts.begin(coding.version),
            stripe,
            coding,
            load: None,
        }
    }

    /// The length of its segments.
    pub fn bytes(&self) -> usize {
        self.stripe.bytes() as usize
    }

    pub fn view<'a>(&'a self, health: &'a Health) -> View<'a> {
        View {
            coding: &self.coding,
            stripe: &self.stripe,
            health,
        }
    }

    /// Gives each unplaced chunk that `is_wanted` a drive, as long as its node has free ones.
    /// Data goes first, so that reads stay plain reads.
    pub fn assign(&self, health: &Health, is_wanted: impl Fn(&Chunk) -> bool) -> Vec<Assignment> {
        let assign = |(node, chunks): (NodeId, &[Chunk])| {
            let unplaced = chunks
                .iter()
                .filter(|chunk| chunk.address.is_none() && is_wanted(chunk));
            Assignment {
                node,
                chunks: unplaced
                    .copied()
                    .zip(self.coding.free_drives(&self.stripe, node, health))
                    .collect(),
            }
        };
        self.stripe
            .chunks_by_node()
            .map(assign)
            .filter(|assignment| !assignment.chunks.is_empty())
            .collect()
    }

    /// Whether it lacks only chunks that no drive was up for.
    pub fn has_all_it_can(&self, health: &Health) -> bool {
        self.assign(health, |_| true).is_empty()
    }

    /// Whether each node can make up for what it lacks alone, and so can help the others.
    pub fn heals_locally(&self) -> bool {
        self.stripe.chunks_by_node().all(|(node, chunks)| {
            let missing = chunks.iter().filter(|chunk| chunk.address.is_none());
            missing.count() <= self.coding.local_repairs(node)
        })
    }

    /// The stripe as it will be if every assigned chunk is stored.
    pub fn forecast<'a>(&self, assignments: impl IntoIterator<Item = &'a Assignment>) -> Stripe {
        let mut stripe = self.stripe.clone();
        for &(chunk, drive) in assignments
            .into_iter()
            .flat_map(|assignment| &assignment.chunks)
        {
            stripe.place(
                chunk.node,
                chunk.index,
                Address {
                    drive,
                    ..Address::default()
                },
            );
        }
        stripe
    }

    /// Has each node compute its formulas and store their rows as its assigned chunks.
    pub async fn store(
        &mut self,
        core: &Core,
        purpose: Purpose,
        room: Room,
        work: Vec<(Assignment, Vec<Formula>)>,
    ) -> Failures {
        let (label, tick) = (
            self.coding.label(&self.stripe, self.in_flight.attempt),
            core.catalog.tick(),
        );
        let calls = work.into_iter().map(|(assignment, runs)| {
            let targets = assignment
                .chunks
                .iter()
                .map(|(chunk, drive)| self.coding.target(&self.stripe, chunk, *drive));
            let order = StoreOrder {
                label: label.clone(),
                tick,
                room,
                targets: targets.collect(),
                runs,
            };
            let node = core.mesh.node(self.coding.name(assignment.node), purpose);
            async move { (assignment, node.store(order).await) }
        });
        let mut failures = Failures::default();
        for (assignment, stored) in join_all(calls).await {
            match stored {
                Ok(results) => assignment
                    .chunks
                    .into_iter()
                    .zip(results)
                    .for_each(|(chunk, result)| self.note(chunk, result, &mut failures)),
                Err(fault) => failures.faults.push(fault),
            }
        }
        if !failures.faults.is_empty() || !failures.drives.is_empty() {
            core.mesh.attempts.want_sweep();
        }
        failures
    }

    fn note(
        &mut self,
        (chunk, drive): (Chunk, DriveId),
        result: Result<Address, NotStored>,
        failures: &mut Failures,
    ) {
        match result {
            Ok(address) => {
                self.stripe.place(chunk.node, chunk.index, address);
                self.in_flight.uncommitted.push(address);
            }
            Err(cause) => {
                failures.is_full |= cause == NotStored::Full;
                failures.drives.push(drive);
            }
        }
    }

    /// Queues the stripe for repair, once saved, if it lacks something.
    pub fn assess(&mut self, health: &Health) {
        self.coding.assess(&mut self.stripe, health);
    }

    /// Refuses a draft that has come too late. It writes nothing, so it can precede a refusal.
    pub fn check(&self, txn: &Transaction<'_>) -> Result<()> {
        txn.check_attempt(self.in_flight.attempt)?;
        if txn.has_topology(self.stripe.topology)? {
            Ok(())
        } else {
            Err(Cause::Moved.into())
        }
    }

    /// Saves all of them, or refuses before it writes anything.
    pub fn save_all(drafts: Vec<Self>, txn: &mut Transaction<'_>) -> Result<()> {
        drafts.iter().try_for_each(|draft| draft.check(txn))?;
        drafts.into_iter().try_for_each(|draft| draft.save(txn))
    }

    pub fn save(mut self, txn: &mut Transaction<'_>) -> Result<()> {
        // A drive may have been replaced, and its stripes queued, since the chunk was written.
        self.stripe.forget_drives(&txn.retired_drives()?);
        self.in_flight.uncommitted.clear();
        Ok(txn.save_stripe(self.stripe)?)
    }
}
