//! From a deleted object to a stripe without its segment.

use std::collections::BTreeSet;

use futures::future::join_all;
use hiercode_catalog::{BodyId, Command, Stripe, Tables};
use hiercode_drive::{Room, SegmentId, StripeId};
use hiercode_topology::Shape;

use super::round::Round;
use super::step::{Step, Switch};
use super::{PAGE_ROWS, Upkeep};
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::layout::Layout;
use crate::stripes::{Recipe, homes_in, members};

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
            self.reaped_bodies += bodies.len() as u64;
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
            let current = mixed
                .into_iter()
                .filter(|(stripe, _)| stripe.topology == version);
            let purpose = Purpose::Drop;
            let steps = current.map(|(stripe, dead)| Recoding {
                stripe,
                dead,
                purpose,
            });
            for step in self.take_steps(steps.collect()).await? {
                self.report.dropped_segments += step.dead.len() as u64;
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
}

/// A stripe loses its dead segments, and gets the current topology.
pub struct Recoding {
    pub stripe: Stripe,
    pub dead: BTreeSet<SegmentId>,
    pub purpose: Purpose,
}

impl Recoding {
    /// The stripe's shape in the current topology, if its holders are still there.
    fn present_shape(&self, layout: &Layout) -> Option<Shape> {
        let old = layout.coding_of(&self.stripe).ok()?;
        let find = |node| layout.current.topology().find(old.name(node)).ok();
        let holders = old.shape.as_ref()?.holders.iter();
        let holders = holders.map(|&(node, width)| Some((find(node)?, width)));
        let mut holders: Vec<_> = holders.collect::<Option<_>>()?;
        holders.sort_unstable();
        let max_data = Shape::WIDE;
        Some(Shape { max_data, holders })
    }
}

impl Step for Recoding {
    fn describe(&self) -> String {
        match self.purpose {
            Purpose::Migrate => format!("migrating stripe {}", self.stripe.id),
            _ => format!("dropping from stripe {}", self.stripe.id),
        }
    }

    /// Subtracts the dead segments. If that sends more shares, or the shape does not serve any
    /// more, the live ones are encoded afresh in the best shape for them.
    async fn prepare(&self, upkeep: &Upkeep) -> Result<Option<Switch>> {
        let (stripe, purpose, layout) = (&self.stripe, self.purpose, upkeep.mesh.layout());
        let (dead, live): (Vec<_>, Vec<_>) =
            members(stripe).partition(|(_, segment)| self.dead.contains(&segment.id));
        let mut homes = homes_in(&layout.current, &live)?;
        homes.sort_unstable();
        let present = self.present_shape(&layout);
        let keeps_shape = present.as_ref().map_or(stripe.shape.is_none(), |shape| {
            layout.shapes().admits(shape, &homes)
        });
        let is_less = dead.is_empty() || (purpose == Purpose::Drop && dead.len() <= live.len());
        let (shape, bases, toggled) = if keeps_shape && is_less {
            (present, vec![stripe], dead)
        } else {
            let (health, wanted) = (
                upkeep.stripes.health_for(Room::Records),
                (&homes[..], Shape::WIDE),
            );
            let shape = (upkeep.stripes).choose_shape(&layout, &health, wanted, &present);
            (shape, Vec::new(), live.clone())
        };
        let recipe = Recipe {
            id: stripe.id,
            shape,
            members: live,
            bases,
            toggled,
            purpose,
        };
        let draft = upkeep.stripes.recode(&recipe).await?;
        Ok(draft.map(|draft| Switch {
            old: vec![stripe.clone()],
            new: vec![draft],
        }))
    }
}
