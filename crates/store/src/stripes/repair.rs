//! Rebuilds the missing and bad chunks of one stripe, each node at its lowest sufficient level,
//! and moves chunks to other drives of their nodes.

use hiercode_catalog::{Chunk, Stripe};
use hiercode_code::Level;
use hiercode_drive::{Blocks, DriveId, Room};
use hiercode_topology::NodeId;

use super::{Assignment, Draft, Findings, Stripes};
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::health::{Fitness, Health};
use crate::node::Formula;

/// Each failed try finds a new erasure.
const MAX_TRIES: usize = 256;

/// A chunk that is to leave its drive. It is copied if it can be read, and rebuilt if not.
#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub from: DriveId,
    /// Without it, the emptiest drive that can take the chunk.
    pub to: Option<DriveId>,
}

impl Stripes {
    /// Does what can be done for a stripe, and gives it as it is now. What was rebuilt is kept
    /// even if the rest fails.
    pub async fn repair(&self, stripe: Stripe, moves: &[Move]) -> Result<Stripe> {
        self.registry.know_topology(stripe.topology).await?;
        let coding = self.mesh.layout().coding_of(&stripe)?;
        let mut findings = Findings::new(&self.mesh);
        let mut draft = Draft::of(&self.mesh, coding.clone(), stripe.clone());

        // A mark may come from a passing error, and a read sees only the blocks that it needs.
        let is_marked = |chunk: &Chunk| !chunk.bad_blocks.is_empty();
        findings
            .verify(&self.mesh, &coding, &stripe, is_marked)
            .await?;
        for chunk in &mut draft.stripe.chunks {
            if chunk
                .address
                .is_some_and(|address| findings.health.is_online(address.drive))
            {
                chunk.bad_blocks = Blocks::NONE;
            }
        }
        draft.stripe.mark_bad(&findings.bad);

        let (mut rebuilt, mut failure) = (Vec::new(), None);
        for (node, _) in stripe.chunks_by_node() {
            match self
                .repair_node(&mut draft, node, moves, &mut findings)
                .await
            {
                Ok(done) => rebuilt.extend(done),
                Err(error) => failure = Some(error),
            }
        }
        // Success is reported only for chunks that have been read back.
        let is_new = |chunk: &Chunk| stripe.addresses().all(|old| Some(old) != chunk.address);
        findings
            .verify(&self.mesh, &coding, &draft.stripe, is_new)
            .await?;
        draft.stripe.mark_bad(&findings.bad);
        self.undo_failed_moves(&mut draft, &stripe, &findings.health);

        draft.assess(&findings.health);
        let repaired = draft.stripe.clone();
        let leaves_queue = stripe.repair_margin.is_some() && repaired.repair_margin.is_none();
        if repaired.chunks != stripe.chunks || leaves_queue {
            self.switch(vec![stripe], vec![draft]).await?;
        }
        let mut counters = self.mesh.counters.lock();
        rebuilt
            .into_iter()
            .for_each(|(level, chunks)| counters.count_healed(level, chunks));
        failure.map_or(Ok(repaired), Err)
    }

    /// A chunk that was sound is given up only for a copy that has been read back.
    fn undo_failed_moves(&self, draft: &mut Draft, before: &Stripe, health: &Health) {
        let is_sound = |chunk: &Chunk| {
            chunk.bad_blocks.is_empty()
                && chunk.address.is_some_and(|at| health.is_online(at.drive))
        };
        for (chunk, old) in draft.stripe.chunks.iter_mut().zip(&before.chunks) {
            let was_sound = old.address.is_some() && old.bad_blocks.is_empty();
            if chunk.address != old.address && was_sound && !is_sound(chunk) {
                *chunk = *old;
                self.mesh.attempts.want_sweep();
            }
        }
    }

    /// Gives the level and the number of chunks that it rebuilt, if any.
    async fn repair_node(
        &self,
        draft: &mut Draft,
        node: NodeId,
        moves: &[Move],
        findings: &mut Findings,
    ) -> Result<Option<(Level, u64)>> {
        for _ in 0..MAX_TRIES {
            let (assignment, lacks_room) = needs_of(draft, node, moves, &findings.health);
            let wanted: Vec<_> = assignment
                .chunks
                .iter()
                .map(|(chunk, _)| chunk.index)
                .collect();
            if wanted.is_empty() {
                return if lacks_room {
                    Err(Cause::Full.into())
                } else {
                    Ok(None)
                };
            }
            let view = draft.view(&findings.health);
            let is_lost =
                |(chunk, _): &&(Chunk, _)| !view.is_present(chunk) || !chunk.bad_blocks.is_empty();
            let rebuilt = assignment.chunks.iter().filter(is_lost).count() as u64;
            let formula =
                |run| view.formula(&*self.mesh, node, &wanted, run, draft.coding.name(node));
            let runs = view
                .runs(0..draft.stripe.chunk_bytes())
                .into_iter()
                .map(formula);
            let (levels, runs): (Vec<_>, Vec<Formula>) = runs.collect::<Result<_>>()?;

            let _memory = self
                .memory
                .take(runs.iter().map(Formula::footprint_bytes).sum())
                .await;
            let mut failures = draft
                .store(
                    self,
                    Purpose::Heal,
                    Room::Ordinary,
                    vec![(assignment, runs)],
                )
                .await;
            let Some(fault) = failures.faults.pop() else {
                return failures.into_result().map(|()| {
                    levels
                        .into_iter()
                        .max()
                        .filter(|_| rebuilt > 0)
                        .map(|level| (level, rebuilt))
                });
            };
            findings.learn(fault, &self.mesh)?;
            draft.stripe.mark_bad(&findings.bad);
        }
        Err(Error::from(Cause::Lost))
    }
}

/// A bad chunk is written again on its own drive if that takes it. Other chunks go to the emptiest
/// drives, so that a replacement gets them first. Also says whether one has no drive for lack of room.
fn needs_of(draft: &Draft, node: NodeId, moves: &[Move], health: &Health) -> (Assignment, bool) {
    let Draft { stripe, coding, .. } = draft;
    let health = health.at_last_resort();
    let health = health.with_room(Room::Ordinary, stripe.chunk_bytes());
    let mut free = coding.free_drives(stripe, node, &health);
    free.sort_by(|a, b| {
        (a.fitness.cmp(&b.fitness)).then(a.fullness_with(0).total_cmp(&b.fullness_with(0)))
    });
    let own_drive = |chunk: &Chunk| {
        let drive = chunk.address?.drive;
        health
            .writable(coding.name(node))
            .find(|own| own.id == drive)
    };
    let move_of = |chunk: &Chunk| {
        moves
            .iter()
            .find(|it| chunk.address.is_some_and(|at| at.drive == it.from))
    };
    let is_bad = |chunk: &Chunk| {
        !chunk.bad_blocks.is_empty() && chunk.address.is_some_and(|at| health.is_online(at.drive))
    };
    let mut needy = Vec::from_iter(stripe.chunks.iter().filter(|chunk| {
        chunk.node == node && (chunk.address.is_none() || is_bad(chunk) || move_of(chunk).is_some())
    }));
    // Where drives are scarce, a chunk that is only to move comes last.
    needy.sort_by_key(|chunk| chunk.address.is_some() && !is_bad(chunk));

    let (mut chunks, mut has_leftovers) = (Vec::new(), false);
    for chunk in needy {
        let wish = move_of(chunk);
        let fit = free.iter().position(|drive| {
            drive.fitness <= Fitness::Slow
                && wish
                    .and_then(|wish| wish.to)
                    .is_none_or(|to| to == drive.id)
        });
        let drive = match (own_drive(chunk).filter(|_| wish.is_none()), fit) {
            (Some(own), _) if own.fitness <= Fitness::Slow => Some(own),
            (_, Some(fit)) => Some(free.remove(fit)),
            (Some(own), None) => Some(own),
            (None, None) => free.pop_if(|_| wish.is_none()),
        };
        has_leftovers |= drive.is_none();
        chunks.extend(drive.map(|drive| (*chunk, drive.id)));
    }
    chunks.sort_by_key(|(chunk, _)| chunk.index);
    (
        Assignment { node, chunks },
        has_leftovers && health.has_full_drive(coding.name(node)),
    )
}
