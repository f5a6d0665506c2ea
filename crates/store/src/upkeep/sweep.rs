//! Finds and frees what crashes left on the drives: chunks that were never committed, and debris.
//!
//! Space is freed only if the catalog is trusted, no stripe uses it, and whoever wrote it can no
//! longer commit. That is settled first, so a write cannot commit unseen during the scan.

use std::collections::BTreeMap;

use hiercode_catalog::{Bookmark, Command, DriveRecord, Error as CatalogError, OpenAttempts};
use hiercode_drive::{DriveId, Found, Pack, PackId, Span, Tick};

use super::PAGE_ROWS;
use super::job::Job;
use crate::error::Result;

/// Bounds the memory of one pass.
const PACKS_PER_DRIVE: usize = 16;

/// Space that no stripe has been seen to use, by where it starts.
#[derive(Default)]
struct Suspects(BTreeMap<(DriveId, PackId, u64), Suspect>);

#[derive(Clone, Copy)]
struct Suspect {
    end: u64,
    /// Whether its writer has finished or failed.
    is_settled: bool,
}

/// The packs of one drive that a pass has listed.
struct Listed {
    drive: DriveId,
    packs: Vec<Pack>,
    /// Where the next listing begins.
    next: PackId,
    has_more: bool,
    /// Where the drive's bookmark stood.
    bookmark: PackId,
    /// Where the listing began.
    start: PackId,
}

impl Job {
    /// Gives the bytes freed.
    pub async fn sweep(&mut self) -> Result<u64> {
        let attempts = self.upkeep.mesh.attempts.clone();
        attempts.take_sweep_wish();
        let reviewed = self.review_rebuild().await;
        if !reviewed.inspect_err(|_| attempts.want_sweep())? {
            attempts.want_sweep();
            return Ok(0);
        }
        let mut freed_bytes = 0;
        let mut starts = BTreeMap::new();
        loop {
            let passed = self.sweep_some(&mut starts, &mut freed_bytes).await;
            if !passed.inspect_err(|_| attempts.want_sweep())? {
                return Ok(freed_bytes);
            }
        }
    }

    /// Says whether more packs are waiting. `starts` has where each drive goes on in this sweep.
    async fn sweep_some(
        &mut self,
        starts: &mut BTreeMap<DriveId, PackId>,
        freed_bytes: &mut u64,
    ) -> Result<bool> {
        let upkeep = self.upkeep.clone();
        let closing = Command::CloseAttemptsBefore(upkeep.mesh.attempts.oldest_open());
        let attempts: OpenAttempts = upkeep.registry.ask(closing).await?;
        if !attempts.may_sweep {
            return Ok(false);
        }

        let (mut suspects, mut listed) = (Suspects::default(), Vec::new());
        for drive in upkeep.mesh.layout().holding_chunks() {
            let listing = self
                .list(
                    drive,
                    starts.get(&drive.id).copied(),
                    &attempts,
                    &mut suspects,
                )
                .await;
            match self.tolerate("listing a drive", listing)? {
                Some(packs) => listed.extend(packs),
                None => upkeep.mesh.attempts.want_sweep(),
            }
            self.pace().await;
        }
        self.clear_used(&mut suspects).await?;

        let recorded = upkeep.journal.record_all_changes().await;
        let Some(tick) = self.tolerate("recording changes before freeing", recorded)? else {
            upkeep.mesh.attempts.want_sweep();
            return Ok(false);
        };
        for packs in &listed {
            *freed_bytes += self.free_suspects(packs, &suspects, tick).await?;
            starts.insert(packs.drive, packs.next);
        }
        Ok(listed.iter().any(|packs| packs.has_more))
    }

    async fn list(
        &self,
        drive: &DriveRecord,
        start: Option<PackId>,
        attempts: &OpenAttempts,
        suspects: &mut Suspects,
    ) -> Result<Option<Listed>> {
        if !self.upkeep.mesh.health().can_be_changed(drive.id) {
            self.upkeep.mesh.attempts.want_sweep();
            return Ok(None);
        }
        let (node, name) = (
            self.upkeep.mesh.control(&drive.node),
            Bookmark::Swept(drive.id),
        );
        let mut bookmark = PackId(self.read(move |tables| tables.bookmark(name)).await?);
        let mut packs = node.packs(drive.id).await?;
        if start.is_none() {
            bookmark = resumption(bookmark, &packs);
        }
        let start = start.unwrap_or(bookmark);
        packs.retain(|pack| pack.id >= start);
        let has_more = packs.len() > PACKS_PER_DRIVE;
        packs.truncate(PACKS_PER_DRIVE);
        for pack in &packs {
            for found in node.list(drive.id, pack.id).await? {
                let (span, is_settled) = match found {
                    Found::Chunk { label, address, .. } => {
                        (address.span(), attempts.is_closed(label.attempt))
                    }
                    Found::Debris(span) => (span, true),
                };
                suspects.0.insert(
                    (drive.id, span.pack, span.start),
                    Suspect {
                        end: span.end,
                        is_settled,
                    },
                );
            }
        }
        let next = packs.last().map(|last| PackId(last.id.0 + 1));
        Ok(next.map(|next| Listed {
            drive: drive.id,
            packs,
            next,
            has_more,
            bookmark,
            start,
        }))
    }

    async fn clear_used(&mut self, suspects: &mut Suspects) -> Result<()> {
        let mut after = Tick::default();
        while !suspects.0.is_empty() {
            let page = self.stripes_changed_after(after, PAGE_ROWS).await?;
            // The chunks of a stripe whose row is bad or gone would pass for orphans.
            if page.has_bad_rows {
                return Err(CatalogError::BadRow("stripes").into());
            }
            let used = page.stripes.iter().flat_map(|stripe| stripe.addresses());
            used.for_each(|address| suspects.clear(address.drive, address.span()));
            if page.is_last {
                return self.read(|tables| tables.check_stripe_count()).await;
            }
            after = page.reached;
            self.pace().await;
        }
        Ok(())
    }

    /// Frees a drive's settled suspects. If these packs follow on the drive's bookmark, it moves
    /// past those that can hold no orphan any more.
    async fn free_suspects(
        &mut self,
        listed: &Listed,
        suspects: &Suspects,
        tick: Tick,
    ) -> Result<u64> {
        let (settled, unsettled): (Vec<_>, Vec<_>) = suspects
            .on(listed.drive)
            .partition(|&(_, is_settled)| is_settled);
        let open = listed.packs.iter().filter(|pack| !pack.sealed);
        let unfinished = (unsettled.iter().map(|(span, _)| span.pack))
            .chain(open.map(|pack| pack.id))
            .min();
        let bookmark = Some(unfinished.unwrap_or(listed.next))
            .filter(|&next| listed.start == listed.bookmark && next > listed.bookmark);

        // An earlier try may have punched holes and failed before it had synced them.
        let passed = listed.packs.iter().filter(|pack| Some(pack.id) < bookmark);
        let to_sync = passed.map(|pack| Span {
            pack: pack.id,
            start: 0,
            end: 0,
        });
        let spans: Vec<_> = (settled.into_iter().map(|(span, _)| span))
            .chain(to_sync)
            .collect();
        // Even with no span, this gives back the zeros that the open pack has written ahead.
        let freed = self.upkeep.free(listed.drive, spans, tick).await;
        let freed_bytes = self.tolerate("freeing orphans", freed)?;
        if freed_bytes.is_none() || !unsettled.is_empty() {
            self.upkeep.mesh.attempts.want_sweep();
        }
        if let (Some(_), Some(bookmark)) = (freed_bytes, bookmark) {
            let swept = vec![(Bookmark::Swept(listed.drive), bookmark.0)];
            self.submit(Command::SetBookmarks(swept)).await?;
        }
        Ok(freed_bytes.unwrap_or(0))
    }
}

/// Where a sweep goes on. A bookmark is at a pack or just past one. If that pack was lost, those
/// that took its place may have earlier ids.
fn resumption(bookmark: PackId, packs: &[Pack]) -> PackId {
    let before = packs.partition_point(|pack| pack.id.0 + 1 < bookmark.0);
    match packs.get(before) {
        Some(marked) if marked.id <= bookmark => bookmark,
        // More likely it was emptied and removed, which must not cost a sweep of the whole drive.
        Some(_) => packs[before.saturating_sub(PACKS_PER_DRIVE)]
            .id
            .min(bookmark),
        // The newest pack is never removed.
        None => PackId::default(),
    }
}

impl Suspects {
    /// Takes out a span that is in use. Debris may be a used chunk with a damaged header.
    fn clear(&mut self, drive: DriveId, used: Span) {
        let before_end = self
            .0
            .range((drive, used.pack, 0)..(drive, used.pack, used.end))
            .rev();
        let overlapping: Vec<_> = before_end
            .take_while(|(_, suspect)| suspect.end > used.start)
            .map(|(&key, &suspect)| (key, suspect))
            .collect();
        for (key @ (_, _, start), suspect) in overlapping {
            self.0.remove(&key);
            if start < used.start {
                self.0.insert(
                    key,
                    Suspect {
                        end: used.start,
                        ..suspect
                    },
                );
            }
            if suspect.end > used.end {
                self.0.insert((drive, used.pack, used.end), suspect);
            }
        }
    }

    fn on(&self, drive: DriveId) -> impl Iterator<Item = (Span, bool)> {
        let of_drive = self
            .0
            .range((drive, PackId(0), 0)..=(drive, PackId(u64::MAX), u64::MAX));
        of_drive.map(|(&(_, pack, start), suspect)| {
            (
                Span {
                    pack,
                    start,
                    end: suspect.end,
                },
                suspect.is_settled,
            )
        })
    }
}
