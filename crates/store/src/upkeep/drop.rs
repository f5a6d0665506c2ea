//! From a deleted object to a stripe without its segment.

use std::collections::BTreeSet;

use futures::future::join_all;
use hiercode_catalog::{BodyId, Command, Stripe, Tables};
use hiercode_drive::{SegmentId, StripeId};

use super::PAGE_ROWS;
use super::settle::Round;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::stripes::{Recipe, members};

/// A stripe, and which of its segments are dead.
pub type Census = (Stripe, BTreeSet<SegmentId>);

pub fn census(
    tables: Tables<'_>,
    stripes: Vec<Stripe>,
) -> Result<Vec<Census>, hiercode_catalog::Error> {
    let ids =
        |stripe: &Stripe| BTreeSet::from_iter(stripe.segments.iter().map(|segment| segment.id));
    let dead = tables.dead_among(stripes.iter().flat_map(ids).collect())?;
    let with_its_dead = |stripe| {
        let its_dead = &ids(&stripe) & &dead;
        (stripe, its_dead)
    };
    Ok(stripes.into_iter().map(with_its_dead).collect())
}

impl Round<'_> {
    pub async fn expire_uploads(&mut self) -> Result<()> {
        let began_before = self
            .upkeep
            .mesh
            .config
            .now_ms()
            .saturating_sub(self.upkeep.mesh.config.upload_expiry.as_millis() as u64);
        for upload in self
            .job
            .read(move |tables| tables.uploads_before(began_before, PAGE_ROWS))
            .await?
        {
            let (bucket, key, upload) = (upload.bucket, upload.key, upload.id);
            match self
                .job
                .submit(Command::AbortUpload {
                    bucket,
                    key,
                    upload,
                })
                .await
            {
                // Its client has ended it meanwhile.
                Err(Error(Cause::Refused(_))) => {}
                aborted => {
                    let aborted = self.job.tolerate("expiring an upload", aborted)?;
                    self.steps += u64::from(aborted.is_some());
                }
            }
        }
        Ok(())
    }

    /// Gives up the extents of deleted and overwritten bodies that no reader holds.
    pub async fn reap(&mut self) -> Result<()> {
        let mut after = BodyId(0);
        loop {
            let mut bodies = self
                .job
                .read(move |tables| tables.dead_bodies(after, PAGE_ROWS))
                .await?;
            let Some(&last) = bodies.last() else {
                return Ok(());
            };
            after = last;
            // A daemon that no path reaches cannot read chunks either.
            let daemons = self.upkeep.mesh.daemons();
            let answers = join_all(
                daemons
                    .iter()
                    .map(|daemon| self.upkeep.mesh.control(daemon).held(bodies.clone())),
            )
            .await;
            let held: BTreeSet<_> = answers.into_iter().flatten().flatten().collect();
            bodies.retain(|body| !held.contains(body));
            let reaping = self
                .upkeep
                .registry
                .ask::<bool>(Command::ReapBodies(bodies));
            self.steps += u64::from(reaping.await?);
            self.job.pace().await;
        }
    }

    pub async fn drop_dead(&mut self) -> Result<()> {
        let mut after = StripeId(0);
        loop {
            let page = self
                .job
                .read(move |tables| {
                    census(tables, tables.stripes_with_dead_segments(after, PAGE_ROWS)?)
                })
                .await?;
            let Some((last, _)) = page.last() else {
                return Ok(());
            };
            after = last.id;
            let (empty, mixed): (Vec<_>, Vec<_>) = page
                .into_iter()
                .partition(|(stripe, dead)| dead.len() == stripe.segments.len());
            self.retire_empty(empty.into_iter().map(|(stripe, _)| stripe).collect())
                .await?;

            // Migration drops the dead segments of older topologies as it goes.
            let version = self.upkeep.mesh.layout().current.version;
            self.job.progress.expect(mixed.len() as u64);
            for (stripe, dead) in mixed
                .into_iter()
                .filter(|(stripe, _)| stripe.topology == version)
            {
                let (id, count) = (stripe.id, dead.len() as u64);
                let outcome = self.recode_without((stripe, dead), Purpose::Drop).await;
                if self
                    .conclude(format!("dropping from stripe {id}"), outcome)
                    .await?
                {
                    self.report.dropped_segments += count;
                }
            }
        }
    }

    /// A stripe with no live segment needs no coding at all.
    pub async fn retire_empty(&mut self, stripes: Vec<Stripe>) -> Result<()> {
        let segments: usize = stripes.iter().map(|stripe| stripe.segments.len()).sum();
        if segments > 0 {
            let outcome = self
                .upkeep
                .stripes
                .switch(stripes, Vec::new())
                .await
                .map(|()| true);
            if self.conclude("dropping empty stripes", outcome).await? {
                self.report.dropped_segments += segments as u64;
            }
        }
        Ok(())
    }

    /// Subtracts the dead segments, or encodes the live ones afresh if that sends fewer shares.
    pub async fn recode_without(&self, (stripe, dead): Census, purpose: Purpose) -> Result<bool> {
        let (dead, live): (Vec<_>, Vec<_>) =
            members(&stripe).partition(|(_, segment)| dead.contains(&segment.id));
        let subtracts = dead.is_empty() || (purpose == Purpose::Drop && dead.len() <= live.len());
        let (bases, toggled) = if subtracts {
            (vec![&stripe], dead)
        } else {
            (Vec::new(), live.clone())
        };
        match self
            .upkeep
            .stripes
            .recode(&Recipe {
                id: stripe.id,
                members: live,
                bases,
                toggled,
                purpose,
            })
            .await?
        {
            Some(draft) => self
                .upkeep
                .stripes
                .switch(vec![stripe], vec![draft])
                .await
                .map(|()| true),
            None => Ok(false),
        }
    }
}
