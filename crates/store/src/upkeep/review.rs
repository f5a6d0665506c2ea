//! Checks a rebuild that lacked drives, once they are back or replaced.
//!
//! A gap in the journal shows, but an end that lies only on missing drives does not. The chunks of
//! such changes look like orphans, so nothing is swept before this check.

use std::ops::Range;

use hiercode_catalog::{Command, Frame};
use hiercode_drive::Tick;

use super::job::Job;
use crate::error::{Cause, Result};
use crate::journal::search::{self, Decoded};

impl Job {
    /// Says whether no check is due any more.
    pub(super) async fn review_rebuild(&mut self) -> Result<bool> {
        let unseen = self.read(|tables| tables.unseen_ticks()).await?;
        if unseen.is_empty() {
            return Ok(true);
        }
        if !self
            .upkeep
            .mesh
            .layout()
            .are_all_up(&self.upkeep.mesh.health())
        {
            return Ok(false);
        }
        let searched = self.is_any_change_among(unseen).await;
        let Some(has_missed) = self.tolerate("checking the rebuilt catalog", searched)? else {
            return Ok(false);
        };
        self.submit(Command::EndReview {
            has_missed_changes: has_missed,
        })
        .await?;
        if has_missed {
            tracing::error!(
                "drives that were away when the catalog was rebuilt hold changes that it lacks; \
                 their chunks are kept"
            );
        }
        Ok(true)
    }

    async fn is_any_change_among(&mut self, ticks: Range<Tick>) -> Result<bool> {
        let upkeep = self.upkeep.clone();
        let (layout, mut chunks) = (upkeep.mesh.layout(), Vec::new());
        for drive in layout.holding_chunks() {
            chunks.extend(search::list(&upkeep.mesh, drive).await?.0);
            self.pace().await;
        }
        let is_missed =
            |frame: &Frame| frame.ends && ticks.start < frame.tick && frame.tick < ticks.end;
        for stripe in search::assemble(&layout, chunks) {
            let id = stripe.id;
            if self.read(move |tables| tables.stripe(id)).await?.is_some() {
                continue;
            }
            match search::decode(&upkeep.mesh, &upkeep.stripes.memory, stripe).await? {
                Decoded::Frames(_, frames) if frames.iter().any(is_missed) => return Ok(true),
                Decoded::Withheld(_) => return Err(Cause::Lost.into()),
                _ => self.pace().await,
            }
        }
        Ok(false)
    }
}
