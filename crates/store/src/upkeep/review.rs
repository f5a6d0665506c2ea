//! Checks a rebuild that lacked drives, once they are back or replaced.
//!
//! A gap in the journal shows, but an end that lies only on missing drives does not. The chunks of
//! such changes look like orphans, so nothing is swept before this check.

use std::ops::Range;

use hiercode_catalog::Frame;
use hiercode_drive::Tick;

use super::job::Job;
use crate::error::{Cause, Result};
use crate::rebuild::sightings::{self, Decoded};

impl Job {
    /// Says whether no check is due any more.
    pub(super) async fn review_rebuild(&mut self) -> Result<bool> {
        let unseen = self.read(|tables| tables.unseen_ticks()).await?;
        if unseen.is_empty() {
            return Ok(true);
        }
        if !self.core.mesh.layout().are_all_up(&self.core.mesh.health()) {
            return Ok(false);
        }
        let searched = self.is_any_change_among(unseen).await;
        let Some(has_missed) = self.tolerate("checking the rebuilt catalog", searched)? else {
            return Ok(false);
        };
        let concluding = self.core.commit(move |txn| {
            if has_missed {
                txn.put_in_doubt();
            }
            Ok(txn.set_unseen_ticks(Range::default())?)
        });
        concluding.await?;
        if has_missed {
            tracing::error!(
                "drives that were away when the catalog was rebuilt hold changes that it lacks; \
                 their chunks are kept"
            );
        }
        Ok(true)
    }

    async fn is_any_change_among(&mut self, ticks: Range<Tick>) -> Result<bool> {
        let core = self.core.clone();
        let (layout, mut chunks) = (core.mesh.layout(), Vec::new());
        for drive in &layout.drives {
            chunks.extend(sightings::list(&core.mesh, drive).await?.0);
            self.pace().await;
        }
        let is_missed =
            |frame: &Frame| frame.ends && ticks.start < frame.tick && frame.tick < ticks.end;
        for stripe in sightings::assemble(&layout, chunks) {
            let id = stripe.id;
            if self.read(move |tables| tables.stripe(id)).await?.is_some() {
                continue;
            }
            match sightings::decode(&core.mesh, &core.budgets.coding, stripe).await? {
                Decoded::Frames(_, frames) if frames.iter().any(is_missed) => return Ok(true),
                Decoded::Withheld(_) => return Err(Cause::Lost.into()),
                _ => self.pace().await,
            }
        }
        Ok(false)
    }
}
