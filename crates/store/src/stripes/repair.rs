//! Rebuilds the missing and bad chunks of one stripe, each node at its lowest sufficient level.

use hiercode_catalog::{Chunk, Stripe};
use hiercode_code::Level;
use hiercode_drive::{Blocks, Room};
use hiercode_topology::NodeId;

use super::{Assignment, Draft, Findings, Stripes};
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::node::Formula;

/// Each failed try finds a new erasure.
const MAX_TRIES: usize = 256;

impl Stripes {
    /// Does what can be done for a stripe, and gives it as it is now. What was rebuilt is kept
    /// even if the rest fails.
    pub async fn repair(&self, stripe: Stripe) -> Result<Stripe> {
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
            match self.repair_node(&mut draft, node, &mut findings).await {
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

        draft.assess(&findings.health);
        let repaired = draft.stripe.clone();
        if repaired.chunks != stripe.chunks || repaired.repair_margin.is_none() {
            self.switch(vec![stripe], vec![draft]).await?;
        }
        let mut counters = self.mesh.counters.lock();
        rebuilt
            .into_iter()
            .for_each(|(level, chunks)| counters.count_healed(level, chunks));
        failure.map_or(Ok(repaired), Err)
    }

    /// Gives the level and the number of chunks that it rebuilt, if any.
    async fn repair_node(
        &self,
        draft: &mut Draft,
        node: NodeId,
        findings: &mut Findings,
    ) -> Result<Option<(Level, u64)>> {
        for _ in 0..MAX_TRIES {
            let assignment = needs_of(draft, node, findings);
            let wanted: Vec<_> = assignment
                .chunks
                .iter()
                .map(|(chunk, _)| chunk.index)
                .collect();
            if wanted.is_empty() {
                return Ok(None);
            }
            let view = draft.view(&findings.health);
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
                        .map(|level| (level, wanted.len() as u64))
                });
            };
            findings.learn(fault, &self.mesh)?;
            draft.stripe.mark_bad(&findings.bad);
        }
        Err(Error::from(Cause::Lost))
    }
}

/// Missing chunks go to free drives; a bad one is written again on its own.
fn needs_of(draft: &Draft, node: NodeId, findings: &Findings) -> Assignment {
    let missing = draft
        .assign(&findings.health, |chunk| chunk.node == node)
        .into_iter()
        .flat_map(|assignment| assignment.chunks);
    let bad = draft
        .stripe
        .chunks
        .iter()
        .filter(|chunk| chunk.node == node && !chunk.bad_blocks.is_empty());
    let bad = bad
        .filter_map(|&chunk| Some((chunk, chunk.address?.drive)))
        .filter(|&(_, drive)| findings.health.is_online(drive));
    let mut chunks: Vec<_> = missing.chain(bad).collect();
    chunks.sort_by_key(|(chunk, _)| chunk.index);
    Assignment { node, chunks }
}
