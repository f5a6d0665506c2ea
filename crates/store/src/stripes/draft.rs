//! A stripe whose new chunks are being written and that the catalog does not know yet.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures::future::join_all;
use hiercode_catalog::{BodyId, Chunk, Extent, NewStripe, Segment, Stripe};
use hiercode_drive::{Address, DriveId, Generation, Room, StripeId};
use hiercode_topology::NodeId;

use super::Stripes;
use super::loads::Load;
use crate::attempts::InFlight;
use crate::coding::{Coding, View};
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::fault::Fault;
use crate::health::Health;
use crate::mesh::Mesh;
use crate::node::{Formula, NotStored, StoreOrder};

/// A stripe with chunks that no command has saved yet. Dropping it unsaved frees its new chunks.
pub struct Draft {
    pub stripe: Stripe,
    pub coding: Arc<Coding>,
    /// Keeps its bytes counted against their homes until they are committed.
    pub load: Option<Load>,
    in_flight: InFlight,
    /// The drives that took no chunks when it began. A drain does not wait for it on their account.
    leaving: Vec<DriveId>,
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
    pub full_drives: Vec<DriveId>,
}

impl Failures {
    pub fn into_result(mut self) -> Result<()> {
        match self.faults.pop() {
            Some(fault) => Err(fault.into()),
            None if !self.full_drives.is_empty() => Err(Cause::Full.into()),
            None if self.drives.is_empty() => Ok(()),
            None => Err(Fault::Failed("a drive did not store a chunk".into()).into()),
        }
    }
}

impl Draft {
    /// A new generation with these segments and no chunk stored yet.
    pub fn new(mesh: &Mesh, coding: Arc<Coding>, id: StripeId, segments: Vec<Segment>) -> Self {
        let in_flight = mesh.begin_attempt(coding.version);
        let stripe = coding.stripe(id, Generation(in_flight.attempt.0), segments);
        Self::begun(mesh, coding, stripe, in_flight)
    }

    /// The same generation, to which chunks are added.
    pub fn of(mesh: &Mesh, coding: Arc<Coding>, stripe: Stripe) -> Self {
        let in_flight = mesh.begin_attempt(coding.version);
        Self::begun(mesh, coding, stripe, in_flight)
    }

    fn begun(mesh: &Mesh, coding: Arc<Coding>, stripe: Stripe, in_flight: InFlight) -> Self {
        let layout = mesh.layout();
        let leaving = layout.drives.iter().filter(|it| !it.stage.takes_chunks());
        Self {
            stripe,
            coding,
            load: None,
            in_flight,
            leaving: leaving.map(|drive| drive.id).collect(),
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
        // The caller's view of the drives may be older than the draft.
        let health = &*health.with_closed(&self.leaving);
        let assign = |(node, chunks): (NodeId, &[Chunk])| {
            let unplaced = chunks
                .iter()
                .filter(|chunk| chunk.address.is_none() && is_wanted(chunk));
            let unplaced = Vec::from_iter(unplaced.copied());
            let drives = (self.coding).draw_drives(&self.stripe, node, unplaced.len(), health);
            let chunks = unplaced.into_iter().zip(drives).collect();
            Assignment { node, chunks }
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

    /// Whether some chunk would have no drive at a node that has full ones.
    pub fn lacks_room(&self, assignments: &[Assignment], health: &Health) -> bool {
        let forecast = self.forecast(assignments);
        let mut unplaced = forecast
            .chunks
            .iter()
            .filter(|chunk| chunk.address.is_none());
        unplaced.any(|chunk| health.has_full_drive(self.coding.name(chunk.node)))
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
        stripes: &Stripes,
        purpose: Purpose,
        room: Room,
        work: Vec<(Assignment, Vec<Formula>)>,
    ) -> Failures {
        let (label, tick) = (
            self.coding.label(&self.stripe, self.in_flight.attempt),
            stripes.registry.catalog.tick(),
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
            let node = stripes
                .mesh
                .node(self.coding.name(assignment.node), purpose);
            async move { (assignment, node.store(order).await) }
        });
        let (mut failures, stored_before) = (Failures::default(), self.in_flight.uncommitted.len());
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
        if room == Room::Upkeep || !matches!(purpose, Purpose::Write | Purpose::Journal) {
            let spans = self.in_flight.uncommitted[stored_before..]
                .iter()
                .map(Address::span);
            let bytes = spans.map(|span| span.bytes()).sum();
            stripes.stored_by_upkeep.fetch_add(bytes, SeqCst);
        }
        if !(failures.faults.is_empty()
            && failures.drives.is_empty()
            && failures.full_drives.is_empty())
        {
            stripes.mesh.attempts.want_sweep();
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
            Err(NotStored::Failed) => failures.drives.push(drive),
            Err(NotStored::Full) => failures.full_drives.push(drive),
        }
    }

    /// Queues the stripe for repair, once saved, if it lacks something.
    pub fn assess(&mut self, health: &Health) {
        self.coding.assess(&mut self.stripe, health);
    }

    /// The drafts, as a command saves them. That may be applied even if nobody waits for it any
    /// more, so from now on dropping them frees nothing.
    pub fn offer(drafts: &mut [Self]) -> Vec<NewStripe> {
        let offer = |draft: &mut Self| {
            draft.in_flight.is_offered = true;
            NewStripe {
                attempt: draft.in_flight.attempt,
                stripe: draft.stripe.clone(),
            }
        };
        drafts.iter_mut().map(offer).collect()
    }

    /// Takes in how the command went. The chunks of drafts that it refused are freed.
    pub fn conclude<T>(drafts: Vec<Self>, outcome: &Result<T>) {
        for mut draft in drafts {
            match outcome {
                Ok(_) => draft.in_flight.uncommitted.clear(),
                Err(error) if error.has_changed_nothing() => {}
                Err(_) => continue,
            }
            draft.in_flight.is_offered = false;
        }
    }
}

/// Where `range` of the bytes written as `drafts` lies, as extents of a body from `body_offset` on.
pub fn extents_in(
    drafts: &[Draft],
    range: Range<usize>,
    body: BodyId,
    body_offset: u64,
) -> Vec<Extent> {
    let mut extents = Vec::new();
    let mut segment_start = 0;
    for segment in drafts.iter().flat_map(|draft| &draft.stripe.segments) {
        let overlap =
            range.start.max(segment_start)..range.end.min(segment_start + segment.bytes as usize);
        if !overlap.is_empty() {
            extents.push(Extent {
                body,
                body_offset: body_offset + (overlap.start - range.start) as u64,
                segment: segment.id,
                segment_offset: (overlap.start - segment_start) as u32,
                bytes: overlap.len() as u32,
            });
        }
        segment_start += segment.bytes as usize;
    }
    extents
}
