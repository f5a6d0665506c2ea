//! Walks a range of an object, extent by extent.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{BodyId, Extent, Object, Stripe};
use hiercode_code::Level;
use hiercode_drive::SegmentId;

use super::Objects;
use crate::budget::Allowance;
use crate::coding::View;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::health::Health;
use crate::mesh::Mesh;
use crate::stripes::Slice;

/// What a download may read at a time without an allowance.
const UNBUDGETED_BYTES: u32 = 128 << 10;
/// A piece of this size is still in the processor's cache when it is checked and sent.
const CACHED_PIECE_BYTES: u32 = 256 << 10;
const EXTENTS_PER_LOOKUP: u64 = 64;
/// How often compaction may move the same bytes during one read of them.
const MAX_MOVES: usize = 8;

/// What is left of a read, and where its next bytes are known to lie.
#[derive(Clone)]
pub struct Cursor {
    objects: Arc<Objects>,
    /// What is left to read of each body.
    remaining: VecDeque<(BodyId, Range<u64>)>,
    located: VecDeque<(Extent, Stripe)>,
}

/// The next bytes, all in one segment.
pub struct Step {
    pub stripe: Stripe,
    pub segment: SegmentId,
    pub range: Range<u32>,
}

/// Bytes that have been read, and the level that they needed.
pub struct Piece {
    pub level: Level,
    pub bytes: Vec<Bytes>,
    pub memory: Allowance,
}

/// Bytes that have been split off a cursor, to be read beside others.
pub struct Portion {
    pub bytes: usize,
    cursor: Cursor,
    memory: Allowance,
}

impl Portion {
    /// It takes more than one read if compaction has cut the bytes up meanwhile.
    pub async fn read(mut self) -> Result<Piece> {
        let mut whole = Piece {
            level: Level::LOCAL,
            bytes: Vec::new(),
            memory: self.memory,
        };
        while let Some(piece) = self.cursor.read_next(|_| None).await? {
            whole.level = whole.level.max(piece.level);
            whole.bytes.extend(piece.bytes);
        }
        Ok(whole)
    }
}

impl Cursor {
    /// `located` has extents that are known already.
    pub fn new(
        objects: Arc<Objects>,
        object: &Object,
        range: Range<u64>,
        located: Vec<(Extent, Stripe)>,
    ) -> Self {
        let mut remaining = VecDeque::new();
        let mut part_start = 0;
        for part in &object.parts {
            let within = range.start.saturating_sub(part_start)
                ..range.end.saturating_sub(part_start).min(part.size);
            remaining.extend((!within.is_empty()).then_some((part.body, within)));
            part_start += part.size;
        }
        Self {
            objects,
            remaining,
            located: located.into(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.remaining.is_empty()
    }

    /// Where the next bytes are.
    pub async fn step(&mut self) -> Result<Option<Step>> {
        let Some((body, wanted)) = self.remaining.front().cloned() else {
            return Ok(None);
        };
        let holds_next = |(extent, _): &(Extent, Stripe)| {
            extent.body == body
                && (extent.body_offset..extent.body_offset + u64::from(extent.bytes))
                    .contains(&wanted.start)
        };
        self.located.drain(
            ..self
                .located
                .iter()
                .position(holds_next)
                .unwrap_or(self.located.len()),
        );
        if self.located.is_empty() {
            let likely_extents =
                1 + (wanted.end - wanted.start) / u64::from(self.objects.mesh.config.chunk_bytes);
            let (offset, limit) = (
                wanted.start,
                likely_extents.min(EXTENTS_PER_LOOKUP) as usize,
            );
            self.located = self
                .objects
                .registry
                .catalog
                .read(move |tables| tables.locate(body, offset, limit))
                .await?
                .into();
        }
        let (extent, stripe) = self
            .located
            .front()
            .filter(|located| holds_next(located))
            .ok_or(Cause::Unplaced)?;
        self.objects.registry.know_topology(stripe.topology).await?;
        let start = extent.segment_offset + (wanted.start - extent.body_offset) as u32;
        let end = extent.segment_offset
            + (wanted.end - extent.body_offset).min(extent.bytes.into()) as u32;
        Ok(Some(Step {
            stripe: stripe.clone(),
            segment: extent.segment,
            range: start..end,
        }))
    }

    pub fn advance(&mut self, bytes: usize) {
        if let Some((_, wanted)) = self.remaining.front_mut() {
            wanted.start += bytes as u64;
        }
        self.remaining.pop_front_if(|(_, wanted)| wanted.is_empty());
    }

    /// A short piece, if it can be had without a thread or a wait for a drive.
    pub async fn read_cached_piece(&mut self) -> Option<Piece> {
        self.objects.upkeep.note_request();
        let step = self.step().await.ok()??;
        let Objects {
            mesh, downloads, ..
        } = &*self.objects;
        let memory = Some(downloads.try_take(CACHED_PIECE_BYTES as usize)?);
        let read = |slice: Slice<'_>| slice.read_cached(mesh, CACHED_PIECE_BYTES);
        let bytes = step.with_slice(mesh, &mesh.health(), read).ok()??;
        self.advance(bytes.len());
        Some(Piece {
            level: Level::LOCAL,
            bytes: vec![bytes],
            memory,
        })
    }

    /// Takes the next step off if it is at another site, has at most `max_bytes`, and the budget
    /// can spare them. Any error is left for [`read_piece`](Self::read_piece) to meet.
    pub async fn split_off(&mut self, max_bytes: usize) -> Option<Portion> {
        let step = self.step().await.ok()??;
        let (objects, bytes) = (&self.objects, step.range.len());
        let is_near = (objects.mesh.config).runs(&step.stripe.segment(step.segment)?.home_name);
        if is_near || bytes > max_bytes || !objects.downloads.can_spare(bytes) {
            return None;
        }
        let memory = Some(objects.downloads.try_take(bytes)?);
        let (body, wanted) = self.remaining.front()?;
        let cursor = Self {
            objects: objects.clone(),
            remaining: [(*body, wanted.start..wanted.start + bytes as u64)].into(),
            located: self.located.front().cloned().into_iter().collect(),
        };
        self.advance(bytes);
        Some(Portion {
            bytes,
            cursor,
            memory,
        })
    }

    pub async fn read_piece(&mut self) -> Result<Option<Piece>> {
        let objects = self.objects.clone();
        let afford = |range: &mut Range<u32>| {
            let is_large = range.len() > UNBUDGETED_BYTES as usize;
            let memory = is_large
                .then(|| objects.downloads.try_take(range.len()))
                .flatten();
            if memory.is_none() {
                range.end = range.end.min(range.start + UNBUDGETED_BYTES);
            }
            memory
        };
        self.read_next(afford).await
    }

    /// `afford` gives the memory for a range, which it may shorten.
    async fn read_next(
        &mut self,
        afford: impl Fn(&mut Range<u32>) -> Allowance,
    ) -> Result<Option<Piece>> {
        self.objects.upkeep.note_request();
        let mut failed_at = None;
        let mut failure = Error::from(Cause::Moved);
        for _ in 0..MAX_MOVES {
            let Some(Step {
                stripe,
                segment,
                mut range,
            }) = self.step().await?
            else {
                return Ok(None);
            };
            if failed_at.replace((segment, stripe.revision)) == Some((segment, stripe.revision)) {
                break;
            }
            let memory = afford(&mut range);
            match self
                .objects
                .stripes
                .segment_reader(Purpose::Read)
                .read(stripe, segment, range.clone())
                .await
            {
                Ok((level, bytes)) => {
                    self.advance(range.len());
                    return Ok(Some(Piece {
                        level,
                        bytes,
                        memory,
                    }));
                }
                Err(error) => failure = error,
            }
            self.located.clear();
        }
        Err(failure)
    }

    /// The highest level that the rest will need, as far as is known without reading it.
    pub async fn forecast(&self) -> Result<Level> {
        if self.is_done() {
            return Ok(Level::LOCAL);
        }
        self.objects.mesh.look_at_own_drives().await;
        let health = self.objects.mesh.health();
        if self.objects.registry.is_all_well(&health).await? {
            return Ok(Level::LOCAL);
        }
        let (mut scout, mut highest) = (self.clone(), Level::LOCAL);
        while let Some(step) = scout.step().await? {
            let level = match step.level(&self.objects.mesh, &health) {
                Ok(level) => {
                    scout.advance(step.range.len());
                    level
                }
                // Only a real read may say that data is lost.
                Err(_) => scout
                    .read_piece()
                    .await?
                    .map_or(Level::LOCAL, |piece| piece.level),
            };
            highest = highest.max(level);
        }
        Ok(highest)
    }
}

impl Step {
    pub fn level(&self, mesh: &Mesh, health: &Health) -> Result<Level> {
        self.with_slice(mesh, health, |slice| slice.level())?
    }

    fn with_slice<T>(
        &self,
        mesh: &Mesh,
        health: &Health,
        work: impl FnOnce(Slice<'_>) -> T,
    ) -> Result<T> {
        let coding = mesh.layout().coding_of(&self.stripe)?;
        let view = View {
            coding: &coding,
            stripe: &self.stripe,
            health,
        };
        Slice::new(view, self.segment, self.range.clone()).map(work)
    }
}
