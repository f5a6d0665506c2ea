//! Reads a range of a segment, whatever fails or moves meanwhile.

use std::ops::Range;

use bytes::Bytes;
use hiercode_catalog::Stripe;
use hiercode_code::Level;
use hiercode_drive::{Blocks, SegmentId};

use super::{Findings, Slice, Stripes};
use crate::budget::Budget;
use crate::coding::View;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::mesh::Mesh;

/// Each failed try finds a new erasure or a newer stripe, so this is far more than it takes.
const MAX_TRIES: usize = 512;

/// Reads segments for one purpose, going round what it finds damaged.
pub struct SegmentReader<'a> {
    pub mesh: &'a Mesh,
    pub memory: &'a Budget,
    /// Absent while the catalog is being rebuilt.
    pub stripes: Option<&'a Stripes>,
    pub purpose: Purpose,
}

impl Stripes {
    pub fn segment_reader(&self, purpose: Purpose) -> SegmentReader<'_> {
        SegmentReader {
            mesh: &self.mesh,
            memory: &self.memory,
            stripes: Some(self),
            purpose,
        }
    }
}

impl SegmentReader<'_> {
    /// Bad blocks that it meets go into the repair queue, whether or not it succeeds.
    pub async fn read(
        &self,
        mut stripe: Stripe,
        segment: SegmentId,
        range: Range<u32>,
    ) -> Result<(Level, Vec<Bytes>)> {
        let mut findings = Findings::new(self.mesh);
        let result = self
            .keep_trying(&mut stripe, &mut findings, segment, range)
            .await;
        if let Some(stripes) = self.stripes
            && let Err(error) = stripes.queue_damage(stripe.id, findings.bad).await
        {
            tracing::warn!("cannot queue stripe {} for repair: {error}", stripe.id);
        }
        match (result, findings.limit) {
            (Err(Error(Cause::Lost)), Some(limit)) => Err(limit.into()),
            (result, _) => result,
        }
    }

    /// The segments of a stripe, joined.
    pub async fn read_all(&self, stripe: &Stripe) -> Result<Vec<u8>> {
        let mut pieces = Vec::new();
        for segment in &stripe.segments {
            pieces.extend(
                self.read(stripe.clone(), segment.id, 0..segment.bytes)
                    .await?
                    .1,
            );
        }
        Ok(pieces.concat())
    }

    async fn keep_trying(
        &self,
        stripe: &mut Stripe,
        findings: &mut Findings,
        segment: SegmentId,
        range: Range<u32>,
    ) -> Result<(Level, Vec<Bytes>)> {
        let mut trusts_reports = true;
        for _ in 0..MAX_TRIES {
            let coding = self.mesh.layout().coding_of(stripe)?;
            let slice = |health| {
                Slice::new(
                    View {
                        coding: &coding,
                        stripe,
                        health,
                    },
                    segment,
                    range.clone(),
                )
            };
            // Recovery within a node is quicker than a slow drive. Over the links it may not be.
            let without_laggards = findings.health.without_laggards();
            let detour = without_laggards.as_ref().map(slice).transpose()?;
            let slice = match detour.filter(|detour| matches!(detour.level(), Ok(Level::LOCAL))) {
                Some(detour) => detour,
                None => slice(&findings.health)?,
            };
            match slice.read(self.mesh, self.memory, self.purpose).await {
                Err(Error(Cause::Node(fault))) => findings.learn(fault, self.mesh)?,
                // Before giving up, doubt everything that this read has not seen for itself.
                Err(Error(Cause::Lost)) if trusts_reports => {
                    trusts_reports = false;
                    self.mesh.survey_patiently().await;
                    findings.health = self.mesh.health();
                }
                result => return result,
            }
            self.reload(stripe, segment).await?;
            if !trusts_reports {
                stripe
                    .chunks
                    .iter_mut()
                    .for_each(|chunk| chunk.bad_blocks = Blocks::NONE);
            }
            stripe.mark_bad(&findings.bad);
        }
        Err(Cause::Lost.into())
    }

    /// What looked like damage may have been upkeep freeing an older generation.
    async fn reload(&self, stripe: &mut Stripe, segment: SegmentId) -> Result<()> {
        let Some(stripes) = self.stripes else {
            return Ok(());
        };
        let (id, is_journal) = (stripe.id, stripe.last_frame.is_some());
        // Without the catalog, the stripe at hand is still the best guess.
        let _ = stripes.registry.catch_up().await;
        if let Ok(current) = stripes
            .registry
            .read(move |tables| {
                if is_journal {
                    tables.stripe(id)
                } else {
                    tables.stripe_of(segment)
                }
            })
            .await
        {
            *stripe = current.ok_or(Cause::Moved)?;
        }
        Ok(())
    }
}
