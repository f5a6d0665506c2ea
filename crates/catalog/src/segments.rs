//! How much of each segment is still in use.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_drive::{SegmentId, StripeId};
use hiercode_topology::NodeId;

use crate::error::Result;
use crate::sql::params;
use crate::table::SEGMENTS;
use crate::transaction::Transaction;
use crate::{Segment, Stripe, Tables};

/// A segment, as compaction sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentUse {
    /// The segment.
    pub id: SegmentId,
    /// The node that keeps it.
    pub home: String,
    /// The node that should keep it, if one was asked for.
    pub wanted_home: Option<String>,
    /// Its length.
    pub bytes: u32,
    /// How much of it extents use.
    pub live_bytes: u32,
    /// The length of its chunks.
    pub chunk_bytes: u32,
    /// The length of its stripe's parity chunks.
    pub stripe_chunk_bytes: u32,
    /// How many segments its stripe has.
    pub stripe_segments: usize,
}

/// Selects live segments that are away from their wanted home or meet one of these tests.
#[derive(Clone, Copy, Debug)]
pub struct SegmentFilter {
    /// More than one byte in this many is dead.
    pub dead_one_in: u32,
    /// Its chunks are shorter than this.
    pub below_chunk_bytes: u32,
    /// Its stripe has a gap or longer chunks, and its own are shorter than this.
    pub ill_fitting_below_chunk_bytes: u32,
}

fn read_use(row: &crate::Row) -> Result<SegmentUse> {
    Ok(SegmentUse {
        id: row.id(0)?,
        home: row.text(1)?,
        wanted_home: row.optional_text(2)?,
        bytes: row.number(3)?,
        live_bytes: row.number(4)?,
        chunk_bytes: row.number(5)?,
        stripe_chunk_bytes: row.number(6)?,
        stripe_segments: row.record::<Vec<NodeId>>(7)?.len(),
    })
}

impl Tables<'_> {
    /// The stripe that a segment is in.
    pub fn stripe_of(&self, segment: SegmentId) -> Result<Option<Stripe>> {
        let selection = "WHERE id = (SELECT stripe FROM segments WHERE id = $1)";
        match self.every_stripe(selection, params![segment.0])?.pop() {
            Some(stripe) if stripe.segment(segment).is_none() => Err(SEGMENTS.bad_row()),
            found => Ok(found),
        }
    }

    /// Those of some segments that no extent uses. That never changes back. Their counts of live
    /// bytes must agree, so that no single bad row gets a segment freed.
    pub fn dead_among(&self, mut segments: BTreeSet<SegmentId>) -> Result<BTreeSet<SegmentId>> {
        let query = |list: &str| {
            format!(
                "SELECT id FROM segments WHERE id IN {list} AND live_bytes <> 0
                 UNION SELECT segment FROM extents WHERE segment IN {list}"
            )
        };
        for row in self.rows_among(
            query,
            &[],
            Vec::from_iter(segments.iter().map(|id| id.0.into())),
        )? {
            segments.remove(&row.id(0)?);
        }
        Ok(segments)
    }

    pub(crate) fn homes_of(
        &self,
        segments: impl Iterator<Item = SegmentId>,
    ) -> Result<BTreeMap<SegmentId, String>> {
        let query = |list: &str| format!("SELECT id, home FROM segments WHERE id IN {list}");
        let rows = self.rows_among(query, &[], segments.map(|id| id.0.into()))?;
        rows.iter()
            .map(|row| Ok((row.id(0)?, row.text(1)?)))
            .collect()
    }

    /// Stripes with a dead segment.
    pub fn stripes_with_dead_segments(&self, after: StripeId, limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE id IN (SELECT DISTINCT stripe FROM segments WHERE live_bytes = 0 AND stripe > $1 ORDER BY stripe LIMIT $2)
             ORDER BY id",
            params![after.0, limit],
        )
    }

    /// The segments that `filter` selects. These are hints, and unchecked.
    pub fn segments(
        &self,
        filter: SegmentFilter,
        after: SegmentId,
        limit: usize,
    ) -> Result<Vec<SegmentUse>> {
        let selected = self.rows(
            "SELECT s.id, home, wanted_home, s.bytes, live_bytes, s.chunk_bytes, stripes.chunk_bytes, homes
             FROM segments AS s JOIN stripes ON stripes.id = s.stripe
             WHERE s.id > $1 AND live_bytes > 0 AND (
                 wanted_home <> home OR (s.bytes - live_bytes) * $2 > s.bytes OR s.chunk_bytes < $3
                 OR (s.chunk_bytes < $4 AND (has_gap = 1 OR s.chunk_bytes < stripes.chunk_bytes)))
             ORDER BY s.id LIMIT $5",
            params![after.0, filter.dead_one_in, filter.below_chunk_bytes, filter.ill_fitting_below_chunk_bytes, limit],
            |row| Ok(read_use(row)),
        );
        Ok(selected?.into_iter().flatten().collect())
    }
}

impl Transaction<'_> {
    pub(crate) fn put_segment(&mut self, stripe: StripeId, segment: &Segment) -> Result<()> {
        self.put(
            &SEGMENTS,
            params![
                segment.id.0,
                stripe.0,
                segment.home_name.as_str(),
                segment.wanted_home.as_deref(),
                segment.bytes,
                segment.chunk_bytes,
                0_u32,
            ],
        )
    }

    /// A replay meets extents before their segments, so the running counts are of no use after it.
    pub(crate) fn recount_live_bytes(&mut self) -> Result<()> {
        self.execute(
            "UPDATE segments SET live_bytes = (SELECT COALESCE(SUM(bytes), 0) FROM extents WHERE segment = segments.id)",
            params![],
        )
    }
}
