//! How close the weakest stripe is to losing data, and which objects have lost some.

use std::collections::BTreeSet;

use hiercode_catalog::{BodyId, Stripe, Tables};
use hiercode_drive::StripeId;

use crate::coding::View;
use crate::error::Result;
use crate::read::Slice;
use crate::store::Core;

const PAGE_ROWS: usize = 1024;
const MAX_NAMES: usize = 10_000;
const MAX_BODIES: usize = 100_000;

pub struct Losses {
    pub weakest_margin: i64,
    pub unreadable: Vec<String>,
    pub has_more: bool,
}

impl Core {
    pub(super) async fn losses(&self) -> Result<Losses> {
        let (layout, health) = (self.mesh.layout(), self.mesh.health());
        let whole_margin = layout
            .codings
            .values()
            .map(|coding| coding.whole_margin())
            .min()
            .unwrap_or(0);
        if self.is_all_well(&health).await? {
            return Ok(Losses {
                weakest_margin: whole_margin,
                unreadable: Vec::new(),
                has_more: false,
            });
        }
        let (mut weakest_margin, mut lost_bodies) = (whole_margin, BTreeSet::new());
        let mut after = StripeId(0);
        loop {
            let page = self
                .catalog
                .read(move |tables| tables.stripes_after(after, PAGE_ROWS))
                .await?;
            let Some(last) = page.last() else { break };
            after = last.id;
            for stripe in &page {
                let Ok(coding) = layout.coding(stripe.topology) else {
                    continue;
                };
                let view = View {
                    coding: &coding,
                    stripe,
                    health: &health,
                };
                let margin = if view.is_whole() {
                    whole_margin
                } else {
                    view.margin()
                };
                let lost = if margin < 0 && lost_bodies.len() < MAX_BODIES {
                    self.lost_bodies(view).await?
                } else {
                    Vec::new()
                };
                // A lost stripe of the journal, or of dead bytes, is no lost data.
                weakest_margin = weakest_margin.min(if lost.is_empty() {
                    margin.max(0)
                } else {
                    margin
                });
                lost_bodies.extend(lost);
            }
        }
        let unreadable = self.names_of(&lost_bodies).await?;
        Ok(Losses {
            weakest_margin,
            has_more: unreadable.len() >= MAX_NAMES || lost_bodies.len() >= MAX_BODIES,
            unreadable,
        })
    }

    async fn lost_bodies(&self, view: View<'_>) -> Result<Vec<BodyId>> {
        let Stripe { segments, .. } = view.stripe;
        let mut lost = Vec::new();
        for segment in segments.iter().map(|segment| segment.id) {
            for extent in self
                .catalog
                .read(move |tables| tables.extents_in(segment))
                .await?
            {
                let slice = Slice::new(
                    view,
                    segment,
                    extent.segment_offset..extent.segment_offset + extent.bytes,
                )?;
                lost.extend(slice.level().is_err().then_some(extent.body));
            }
        }
        let without_deleted = move |tables: Tables<'_>| {
            let mut live = Vec::new();
            for &body in &lost {
                let next_dead = tables.dead_bodies(BodyId(body.0 - 1), 1)?;
                live.extend((next_dead != [body]).then_some(body));
            }
            Ok(live)
        };
        Ok(self.catalog.read(without_deleted).await?)
    }

    /// Losses are too rare to deserve an index from bodies to keys.
    async fn names_of(&self, bodies: &BTreeSet<BodyId>) -> Result<Vec<String>> {
        let mut names = Vec::new();
        let mut after = (String::new(), String::new());
        while !bodies.is_empty() && names.len() < MAX_NAMES {
            let page = self
                .catalog
                .read(move |tables| tables.objects_after(&after.0, &after.1, PAGE_ROWS))
                .await?;
            let Some((bucket, key, _)) = page.last() else {
                break;
            };
            after = (bucket.clone(), key.clone());
            let hit = page.iter().filter(|(_, _, object)| {
                object.parts.iter().any(|part| bodies.contains(&part.body))
            });
            names.extend(hit.map(|(bucket, key, _)| format!("{bucket}/{key}")));
        }
        names.truncate(MAX_NAMES);
        Ok(names)
    }
}
