//! How close the weakest stripe is to losing data, and which objects have lost some.

use std::collections::BTreeSet;

use hiercode_catalog::{BodyId, DriveStage, Error as CatalogError, Segment};
use hiercode_drive::{StripeId, TopologyVersion};
use hiercode_topology::NodeId;

use super::Admin;
use crate::coding::View;
use crate::error::Result;
use crate::health::Health;
use crate::layout::Layout;
use crate::stripes::Slice;

const PAGE_ROWS: usize = 1024;
const MAX_SHORTFALLS: usize = 1024;
const MAX_NAMES: usize = 10_000;
const MAX_BODIES: usize = 100_000;

pub struct Losses {
    pub weakest_margin: i64,
    pub unreadable: Vec<String>,
    pub has_more: bool,
}

/// A bad row costs some names, and not the whole status.
fn unless_row_is_bad<T>(read: Result<T>) -> Result<Option<T>> {
    match read {
        Err(error) if error.is_catalog() => Err(error),
        read => Ok(read.ok()),
    }
}

impl Admin {
    /// Unless data may be lost, this reads at most one page of the store's `stripes`.
    pub(super) async fn losses(&self, stripes: u64) -> Result<Losses> {
        let (layout, health) = (self.mesh.layout(), self.mesh.health());
        let whole_margins = layout.codings.values().map(|coding| coding.whole_margin());
        let mut weakest_margin = whole_margins.min().unwrap_or(0);
        let (mut lost_bodies, mut has_more) = (BTreeSet::new(), false);
        let mut after = (!self.registry.is_all_well(&health).await?).then_some(StripeId(0));
        // A small store gets its exact margin.
        if after.is_some()
            && stripes > PAGE_ROWS as u64
            && let guaranteed @ 0.. = self.guaranteed_margin(&layout, &health).await?
        {
            (weakest_margin, after) = (weakest_margin.min(guaranteed), None);
        }
        while let Some(id) = after {
            let reading = self
                .registry
                .read(move |tables| tables.stripes_after(id, PAGE_ROWS));
            let page = reading.await?;
            after = page.last().map(|last| last.id);
            for stripe in &page {
                let Ok(coding) = layout.coding_of(stripe) else {
                    continue;
                };
                let view = View {
                    coding: &coding,
                    stripe,
                    health: &health,
                };
                if view.is_whole() {
                    continue;
                }
                // A lost stripe of the journal, or of dead bytes, is no lost data.
                let (margin, mut has_lost_data) = (view.margin(), false);
                if margin < 0 && lost_bodies.len() < MAX_BODIES {
                    for segment in &stripe.segments {
                        let lost = unless_row_is_bad(self.lost_bodies(view, segment).await)?;
                        has_more |= lost.is_none();
                        has_lost_data |= lost.as_ref().is_none_or(|lost| !lost.is_empty());
                        lost_bodies.extend(lost.into_iter().flatten());
                    }
                }
                weakest_margin =
                    weakest_margin.min(if has_lost_data { margin } else { margin.max(0) });
            }
        }
        let (unreadable, lacks_names) = self.names_of(&lost_bodies).await?;
        Ok(Losses {
            weakest_margin,
            has_more: has_more || lacks_names || lost_bodies.len() >= MAX_BODIES,
            unreadable,
        })
    }

    /// The margin of a stripe that has a chunk on every drive that is down, besides those that it
    /// is known to lack. Every shape keeps the topology's guarantees. Below 0 it proves nothing.
    async fn guaranteed_margin(&self, layout: &Layout, health: &Health) -> Result<i64> {
        let reading = self
            .registry
            .read(|tables| tables.shortfalls(MAX_SHORTFALLS));
        let Some(shortfalls) = reading.await? else {
            return Ok(-1);
        };
        let out_at = |node: &str| {
            // The stripes of the drive that this one replaces are not in the repair queue yet.
            let replacing = layout.drives.iter().filter(|drive| {
                drive.node == node
                    && drive.stage == DriveStage::Replacing
                    && health.is_online(drive.id)
            });
            layout.drives_down(node, health) + replacing.count()
        };
        let margin = |topology: TopologyVersion, lacking: &[(NodeId, usize)]| {
            let coding = layout.coding(topology, None).ok()?;
            let lacking_at = |node| {
                lacking
                    .iter()
                    .find(|&&(at, _)| at == node)
                    .map_or(0, |&(_, count)| count)
            };
            Some(coding.margin_without(|node| out_at(coding.name(node)) + lacking_at(node)))
        };
        let whole = layout.codings.keys().map(|&topology| margin(topology, &[]));
        let queued = shortfalls
            .iter()
            .map(|shortfall| margin(shortfall.topology, &shortfall.chunks));
        Ok(whole.chain(queued).min().flatten().unwrap_or(-1))
    }

    async fn lost_bodies(&self, view: View<'_>, segment: &Segment) -> Result<BTreeSet<BodyId>> {
        let (id, mut lost) = (segment.id, BTreeSet::new());
        let is_lost = |range| Slice::new(view, id, range).map(|slice| slice.level().is_err());
        if !is_lost(0..segment.bytes)? {
            return Ok(lost);
        }
        let reading = self.registry.read(move |tables| {
            let extents = tables.extents_in(id)?;
            if extents.is_empty() && tables.dead_among([id].into())?.is_empty() {
                return Err(CatalogError::BadRow("extents"));
            }
            Ok(extents)
        });
        for extent in reading.await? {
            let range = extent.segment_offset..extent.segment_offset + extent.bytes;
            lost.extend(is_lost(range)?.then_some(extent.body));
        }
        let reading = (self.registry)
            .read(move |tables| Ok(&lost - &tables.discarded_among(lost.iter().copied())?));
        reading.await
    }

    /// Also says whether some may be missing. Losses are too rare to deserve an index from bodies to keys.
    async fn names_of(&self, bodies: &BTreeSet<BodyId>) -> Result<(Vec<String>, bool)> {
        let (mut names, mut has_bad_rows) = (Vec::new(), false);
        let mut after = (String::new(), String::new());
        while !bodies.is_empty() && names.len() < MAX_NAMES {
            let reading = (self.registry)
                .read(move |tables| tables.object_rows_after(&after.0, &after.1, PAGE_ROWS));
            let page = unless_row_is_bad(reading.await)?;
            has_bad_rows |= page.is_none();
            let page = page.unwrap_or_default();
            let Some((bucket, key, _)) = page.last() else {
                break;
            };
            after = (bucket.clone(), key.clone());
            for (bucket, key, object) in page {
                match object {
                    Ok(object) if object.parts.iter().any(|part| bodies.contains(&part.body)) => {
                        names.push(format!("{bucket}/{key}"));
                    }
                    Ok(_) => {}
                    Err(_) => has_bad_rows = true,
                }
            }
        }
        let has_more = has_bad_rows || names.len() >= MAX_NAMES;
        names.truncate(MAX_NAMES);
        Ok((names, has_more))
    }
}
