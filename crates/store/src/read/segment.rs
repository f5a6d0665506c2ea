//! Reads a range of a segment, whatever fails or moves meanwhile.

use std::ops::Range;

use bytes::Bytes;
use hiercode_catalog::{Catalog, Stripe};
use hiercode_code::Level;
use hiercode_drive::{Address, Blocks, SegmentId, StripeId};

use super::Slice;
use crate::budget::Budget;
use crate::coding::{Findings, View};
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::mesh::Mesh;
use crate::store::Core;

/// Each failed try finds a new erasure or a newer stripe, so this is far more than it takes.
const MAX_TRIES: usize = 512;

pub struct SegmentReader<'a> {
    pub mesh: &'a Mesh,
    pub memory: &'a Budget,
    /// Absent while the catalog is being rebuilt.
    pub catalog: Option<&'a Catalog>,
    pub purpose: Purpose,
}

impl Core {
    pub fn segment_reader(&self, purpose: Purpose) -> SegmentReader<'_> {
        SegmentReader {
            mesh: &self.mesh,
            memory: &self.budgets.coding,
            catalog: Some(&self.catalog),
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
        if let Some(catalog) = self.catalog
            && let Err(error) = queue_damage(self.mesh, catalog, stripe.id, findings.bad).await
        {
            tracing::warn!("cannot queue stripe {} for repair: {error}", stripe.id);
        }
        result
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
            let coding = self.mesh.layout().coding(stripe.topology)?;
            let view = View {
                coding: &coding,
                stripe,
                health: &findings.health,
            };
            match Slice::new(view, segment, range.clone())?
                .read(self.mesh, self.memory, self.purpose)
                .await
            {
                Err(Error(Cause::Node(fault))) => findings.learn(fault, self.mesh)?,
                // Before giving up, doubt everything that this read has not seen for itself.
                Err(Error(Cause::Lost)) if trusts_reports => {
                    trusts_reports = false;
                    self.mesh.survey().await;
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
            Findings::mark(&findings.bad, stripe);
        }
        Err(Cause::Lost.into())
    }

    /// What looked like damage may have been upkeep freeing an older generation.
    async fn reload(&self, stripe: &mut Stripe, segment: SegmentId) -> Result<()> {
        let Some(catalog) = self.catalog else {
            return Ok(());
        };
        let (id, is_journal) = (stripe.id, stripe.last_frame.is_some());
        // Without the catalog, the stripe at hand is still the best guess.
        if let Ok(current) = catalog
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

/// Marks bad blocks in a stripe and puts it into the repair queue. Gives how many of its chunks
/// the findings concern; those that upkeep has freed meanwhile do not count.
pub async fn queue_damage(
    mesh: &Mesh,
    catalog: &Catalog,
    stripe: StripeId,
    bad: Vec<(Address, Blocks)>,
) -> Result<usize> {
    if bad.is_empty() {
        return Ok(0);
    }
    let (layout, health) = (mesh.layout(), mesh.health());
    catalog
        .write(move |txn| {
            let Some(mut stripe) = txn.stripe(stripe)? else {
                return Ok(0);
            };
            let concerned = stripe
                .addresses()
                .filter(|address| bad.iter().any(|(found, _)| found == address))
                .count();
            if Findings::mark(&bad, &mut stripe) {
                let coding = layout.coding(stripe.topology)?;
                coding.assess(&mut stripe, &health);
                txn.save_stripe(stripe)?;
            }
            Ok(concerned)
        })
        .await
}
