//! How much of each segment is still in use.

use hiercode_drive::{SegmentId, StripeId};
use hiercode_topology::NodeId;

use crate::error::Result;
use crate::sql::params;
use crate::stripes::read_stripe;
use crate::{Segment, Stripe, Tables, Transaction};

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

/// What the segments of one home hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HomeUse {
    /// The node.
    pub home: String,
    /// The length of its segments.
    pub bytes: u64,
    /// How much of that belongs to objects and to parts of uploads.
    pub live_bytes: u64,
}

impl Tables<'_> {
    /// The stripe that a segment is in.
    pub fn stripe_of(&self, segment: SegmentId) -> Result<Option<Stripe>> {
        self.row(
            "SELECT revision, record FROM stripes WHERE id = (SELECT stripe FROM segments WHERE id = $1)",
            params![segment.0],
            |row| read_stripe(row, 0),
        )
    }

    /// Whether no extent uses a segment. That never changes back.
    pub fn is_dead(&self, segment: SegmentId) -> Result<bool> {
        Ok(self
            .row(
                "SELECT 1 FROM extents WHERE segment = $1 LIMIT 1",
                params![segment.0],
                |_| Ok(()),
            )?
            .is_none())
    }

    /// Stripes with a dead segment.
    pub fn stripes_with_dead_segments(&self, after: StripeId, limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE id IN (SELECT DISTINCT stripe FROM segments WHERE live_bytes = 0 AND stripe > $1 ORDER BY stripe LIMIT $2)
             ORDER BY id",
            params![after.0, limit],
        )
    }

    /// The segments that `filter` selects.
    pub fn segments(
        &self,
        filter: SegmentFilter,
        after: SegmentId,
        limit: usize,
    ) -> Result<Vec<SegmentUse>> {
        self.rows(
            "SELECT s.id, home, wanted_home, s.bytes, live_bytes, s.chunk_bytes, stripes.chunk_bytes, homes
             FROM segments AS s JOIN stripes ON stripes.id = s.stripe
             WHERE s.id > $1 AND live_bytes > 0 AND (
                 wanted_home <> home OR (s.bytes - live_bytes) * $2 > s.bytes OR s.chunk_bytes < $3
                 OR (s.chunk_bytes < $4 AND (has_gap = 1 OR s.chunk_bytes < stripes.chunk_bytes)))
             ORDER BY s.id LIMIT $5",
            params![after.0, filter.dead_one_in, filter.below_chunk_bytes, filter.ill_fitting_below_chunk_bytes, limit],
            |row| {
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
            },
        )
    }

    /// What each home holds.
    pub fn home_uses(&self) -> Result<Vec<HomeUse>> {
        self.rows(
            "SELECT home, CAST(SUM(bytes) AS BIGINT), CAST(SUM(live_bytes) AS BIGINT) FROM (
                 SELECT home, bytes, live_bytes FROM segments
                 UNION ALL
                 SELECT home, 0, -extents.bytes FROM extents JOIN segments ON segments.id = extents.segment
                 WHERE body IN (SELECT body FROM dead_bodies)
             ) AS uses GROUP BY home",
            params![],
            |row| Ok(HomeUse { home: row.text(0)?, bytes: row.number(1)?, live_bytes: row.number(2)? }),
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn put_segment(&mut self, stripe: StripeId, segment: &Segment) -> Result<()> {
        self.execute(
            "INSERT INTO segments VALUES ($1, $2, $3, $4, $5, $6, 0) ON CONFLICT (id) DO UPDATE SET stripe = $2",
            params![
                segment.id.0,
                stripe.0,
                segment.home_name.as_str(),
                segment.wanted_home.as_deref(),
                segment.bytes,
                segment.chunk_bytes,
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
