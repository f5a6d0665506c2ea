//! One try at reading a range of a segment.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use hiercode_catalog::Segment;
use hiercode_code::Level;
use hiercode_drive::SegmentId;

use crate::budget::Budget;
use crate::coding::View;
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::mesh::Mesh;
use crate::node::ChunkRef;

/// A range of a segment, which must not be empty.
pub struct Slice<'a> {
    view: View<'a>,
    segment: &'a Segment,
    range: Range<u32>,
}

impl<'a> Slice<'a> {
    pub fn new(view: View<'a>, segment: SegmentId, range: Range<u32>) -> Result<Self> {
        let segment = view.stripe.segment(segment).ok_or(Cause::Moved)?;
        Ok(Self {
            view,
            segment,
            range,
        })
    }

    /// The data chunks that hold `range`, each with its columns.
    pub fn pieces(&self) -> impl Iterator<Item = (u8, Range<u32>)> + use<> {
        pieces(self.range.clone(), self.segment.chunk_bytes)
    }

    /// What to read if nothing needs recovering.
    fn plain(&self) -> Option<Vec<(ChunkRef, Range<u32>)>> {
        let stored = |index| self.view.stripe.chunk(self.segment.home, index);
        self.pieces()
            .map(|(index, columns)| Some((self.view.readable(stored(index)?, &columns)?, columns)))
            .collect()
    }

    /// Up to `max_bytes` from its start, if nothing needs recovering and they are in the page cache.
    pub fn read_cached(&self, mesh: &Mesh, max_bytes: u32) -> Option<Bytes> {
        let home = mesh.local(&self.segment.home_name)?;
        let (chunk, columns) = self.plain()?.into_iter().next()?;
        let end = columns.end.min((columns.start / max_bytes + 1) * max_bytes);
        home.read_cached(chunk, columns.start..end)
    }

    /// Runs of columns, each with the chunks that are wanted in all of it. Recovering those
    /// together costs the links less, and asking for no more keeps the level lowest.
    fn bands(&self) -> Vec<(Range<u32>, Vec<u8>)> {
        let width = self.segment.chunk_bytes;
        // The zeros after a segment's end cost nothing, and save a band of a few bytes.
        let reaches_end = self.range.end == self.segment.bytes;
        let end = if reaches_end {
            self.range.end.next_multiple_of(width)
        } else {
            self.range.end
        };
        let pieces: Vec<_> = pieces(self.range.start..end, width).collect();
        let mut cuts: Vec<u32> = pieces
            .iter()
            .flat_map(|(_, columns)| [columns.start, columns.end])
            .collect();
        cuts.sort_unstable();
        cuts.dedup();
        let band = |cut: &[u32]| {
            let wanted: Vec<_> = pieces
                .iter()
                .filter(|(_, columns)| columns.contains(&cut[0]))
                .map(|&(index, _)| index)
                .collect();
            (!wanted.is_empty()).then(|| (cut[0]..cut[1], wanted))
        };
        cuts.windows(2).filter_map(band).collect()
    }

    /// The level that a read would need, as far as is known.
    pub fn level(&self) -> Result<Level> {
        let bands = if self.plain().is_some() {
            Vec::new()
        } else {
            self.bands()
        };
        bands
            .into_iter()
            .try_fold(Level::LOCAL, |highest, (columns, wanted)| {
                Ok(highest.max(self.view.level(self.segment.home, &wanted, columns)?))
            })
    }

    pub async fn read(
        &self,
        mesh: &Mesh,
        memory: &Budget,
        purpose: Purpose,
    ) -> Result<(Level, Vec<Bytes>)> {
        let home = &self.segment.home_name;
        if let Some(ranges) = self.plain() {
            return Ok((Level::LOCAL, mesh.node(home, purpose).read(ranges).await?));
        }
        let sink = mesh.vantage(home);
        let mut highest = Level::LOCAL;
        let mut by_chunk: BTreeMap<u8, Vec<Bytes>> = BTreeMap::new();
        for (columns, wanted) in self.bands() {
            for run in self.view.runs(columns) {
                let (level, formula) =
                    self.view
                        .formula(mesh, self.segment.home, &wanted, run, sink)?;
                highest = highest.max(level);
                let _memory = memory.take(formula.footprint_bytes()).await;
                for (&index, row) in wanted
                    .iter()
                    .zip(mesh.node(sink, purpose).combine(formula).await?)
                {
                    by_chunk.entry(index).or_default().push(row);
                }
            }
        }
        let mut remaining = self.range.len();
        let without_padding = by_chunk.into_values().flatten().map(|mut row| {
            row.truncate(remaining);
            remaining -= row.len();
            row
        });
        Ok((
            highest,
            without_padding.filter(|row| !row.is_empty()).collect(),
        ))
    }
}

fn pieces(range: Range<u32>, width: u32) -> impl Iterator<Item = (u8, Range<u32>)> {
    (range.start / width..range.end.div_ceil(width)).map(move |index| {
        let start = index * width;
        (
            index as u8,
            range.start.saturating_sub(start)..(range.end - start).min(width),
        )
    })
}
