//! Writes the live bytes of segments anew, into full ones. The old ones are then dead.

use bytes::Bytes;
use futures::future::join_all;
use hiercode_catalog::{Command, Extent};
use hiercode_drive::{Room, SegmentId};

use super::Upkeep;
use super::round::Round;
use crate::buffer::Buffer;
use crate::counters::Purpose;
use crate::error::{Cause, ErrorKind, Result};
use crate::stripes::is_sound_enough;
use crate::stripes::{Homes, Spec, extents_in};

const SEGMENTS_READ_AT_ONCE: usize = 3;
const RUNS_BETWEEN_DROPS: u64 = 32;

/// Bytes for the next stripe, and where each piece of them comes from.
struct Run {
    bytes: Buffer,
    capacity: usize,
    pieces: Vec<Extent>,
    /// The segments whose last bytes are in it.
    emptied_segments: u64,
}

impl Round<'_> {
    pub async fn relocate(
        &mut self,
        homes: Homes,
        segments: Vec<SegmentId>,
        purpose: Purpose,
    ) -> Result<()> {
        // Half of the reserve stays for the drops and folds that give the space back.
        let room = if purpose == Purpose::Migrate {
            Room::Ordinary
        } else {
            Room::Records
        };
        let spec = Spec {
            homes,
            purpose,
            room,
            spreads: false,
        };
        self.job.progress.expect(segments.len() as u64);
        let upkeep = self.upkeep.clone();
        let new_run = || Run::new(upkeep.stripes.stripe_capacity(&spec.homes));
        let (mut run, mut runs) = (new_run(), 0);
        for group in segments.chunks(SEGMENTS_READ_AT_ONCE) {
            let reads = group
                .iter()
                .map(|&segment| live_extents(&upkeep, segment, purpose))
                .collect::<Vec<_>>();
            for (segment, read) in group.iter().zip(join_all(reads).await) {
                self.job.progress.advance(1);
                let Some(extents) = self
                    .job
                    .tolerate(format!("reading segment {segment}"), read)?
                else {
                    continue;
                };
                for (mut extent, mut bytes) in extents {
                    while !bytes.is_empty() {
                        if run.bytes.len() == run.capacity {
                            runs += 1;
                            if !self.write(run, &spec, runs).await? {
                                return Ok(());
                            }
                            run = new_run();
                        }
                        run.take_from(&mut extent, &mut bytes);
                    }
                }
                run.emptied_segments += 1;
            }
            self.job.pace().await;
        }
        self.write(run, &spec, 1).await.map(drop)
    }

    /// Says whether it is worth going on.
    async fn write(&mut self, run: Run, spec: &Spec, number: u64) -> Result<bool> {
        if run.bytes.is_empty() {
            return Ok(true);
        }
        let emptied_segments = run.emptied_segments;
        let outcome = commit_run(&self.upkeep, run, spec).await;
        let is_full = outcome
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Full);
        self.job.progress.expect(1);
        let is_done = self.conclude("writing compacted segments", outcome).await?;
        self.report.compacted_segments += if is_done { emptied_segments } else { 0 };
        if is_full || number.is_multiple_of(RUNS_BETWEEN_DROPS) {
            self.drop_dead().await?;
        }
        Ok(is_done)
    }
}

impl Run {
    fn new(capacity: usize) -> Self {
        Self {
            bytes: Buffer::with_capacity(capacity),
            capacity,
            pieces: Vec::new(),
            emptied_segments: 0,
        }
    }

    fn take_from(&mut self, extent: &mut Extent, bytes: &mut Bytes) {
        let taken = bytes.split_to(bytes.len().min(self.capacity - self.bytes.len()));
        self.bytes.append(&taken);
        self.pieces.push(Extent {
            bytes: taken.len() as u32,
            ..*extent
        });
        *extent = extent.without_first(taken.len() as u32);
    }
}

async fn live_extents(
    upkeep: &Upkeep,
    segment: SegmentId,
    purpose: Purpose,
) -> Result<Vec<(Extent, Bytes)>> {
    let (stripe, extents) = upkeep
        .registry
        .catalog
        .read(move |tables| Ok((tables.stripe_of(segment)?, tables.extents_in(segment)?)))
        .await?;
    let (Some(stripe), Some(first), Some(last)) = (stripe, extents.first(), extents.last()) else {
        return Ok(Vec::new());
    };
    let span = first.segment_offset..last.segment_offset + last.bytes;
    let (_, pieces) = upkeep
        .stripes
        .segment_reader(purpose)
        .read(stripe, segment, span.clone())
        .await?;
    let bytes = Bytes::from(Buffer::joining(&pieces));
    let with_bytes = |extent: Extent| {
        let start = (extent.segment_offset - span.start) as usize;
        (extent, bytes.slice(start..start + extent.bytes as usize))
    };
    Ok(extents.into_iter().map(with_bytes).collect())
}

async fn commit_run(upkeep: &Upkeep, run: Run, spec: &Spec) -> Result<bool> {
    let (layout, health) = (upkeep.mesh.layout(), upkeep.mesh.health());
    let drafts = upkeep.stripes.write_run(run.bytes.into(), spec).await?;
    // Chunks that failed on drives that are up would trade good protection for worse.
    if !drafts.iter().all(|draft| draft.has_all_it_can(&health)) {
        return Err(Cause::TooFewDrives.into());
    }
    if spec.purpose == Purpose::Migrate
        && !drafts
            .iter()
            .all(|draft| is_sound_enough(draft.view(&health), &layout, spec.purpose))
    {
        return Ok(false);
    }
    let mut moves = Vec::new();
    let mut start = 0;
    for piece in run.pieces {
        let range = start..start + piece.bytes as usize;
        start = range.end;
        moves.extend(
            extents_in(&drafts, range, piece.body, piece.body_offset)
                .into_iter()
                .map(|new| (piece.segment, new)),
        );
    }
    let command = |stripes| Command::MoveExtents { stripes, moves };
    upkeep.stripes.save(drafts, command).await.map(|()| true)
}
