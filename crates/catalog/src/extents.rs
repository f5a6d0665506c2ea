//! Bodies, and the extents of segments that hold them.

use hiercode_drive::SegmentId;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::stripes::read_stripe;
use crate::{Row, Stripe, Tables, Transaction};

hiercode_drive::ids! {
    /// Bytes that never change, although compaction may move them.
    BodyId;
}

/// A run of a body that lies in one segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Extent {
    /// The body.
    pub body: BodyId,
    /// Where the run starts in the body.
    pub body_offset: u64,
    /// The segment.
    pub segment: SegmentId,
    /// Where the run starts in the segment.
    pub segment_offset: u32,
    /// Its length.
    pub bytes: u32,
}

impl Extent {
    /// What is left after its first `bytes`.
    pub fn without_first(self, bytes: u32) -> Self {
        Self {
            body_offset: self.body_offset + u64::from(bytes),
            segment_offset: self.segment_offset + bytes,
            bytes: self.bytes - bytes,
            ..self
        }
    }
}

fn read_extent(row: &Row) -> Result<Extent> {
    Ok(Extent {
        body: row.id(0)?,
        body_offset: row.number(1)?,
        segment: row.id(2)?,
        segment_offset: row.number(3)?,
        bytes: row.number(4)?,
    })
}

impl Tables<'_> {
    /// The extents of a body from the one that holds `offset` on, each with its stripe, as they
    /// all were at one moment.
    pub fn locate(&self, body: BodyId, offset: u64, limit: usize) -> Result<Vec<(Extent, Stripe)>> {
        self.rows(
            "SELECT extents.*, stripes.revision, stripes.record FROM extents
             JOIN segments ON segments.id = extents.segment JOIN stripes ON stripes.id = segments.stripe
             WHERE body = $1
               AND body_offset >= (SELECT MAX(body_offset) FROM extents WHERE body = $1 AND body_offset <= $2)
             ORDER BY body_offset LIMIT $3",
            params![body.0, offset, limit],
            |row| Ok((read_extent(row)?, read_stripe(row, 5)?)),
        )
    }

    /// The extent that starts at an offset of a body.
    pub fn extent(&self, body: BodyId, body_offset: u64) -> Result<Option<Extent>> {
        self.row(
            "SELECT * FROM extents WHERE body = $1 AND body_offset = $2",
            params![body.0, body_offset],
            read_extent,
        )
    }

    /// The extents in a segment, in the segment's order.
    pub fn extents_in(&self, segment: SegmentId) -> Result<Vec<Extent>> {
        self.rows(
            "SELECT * FROM extents WHERE segment = $1 ORDER BY segment_offset",
            params![segment.0],
            read_extent,
        )
    }

    pub(crate) fn extents_after(
        &self,
        body: BodyId,
        body_offset: u64,
        limit: usize,
    ) -> Result<Vec<Extent>> {
        self.rows(
            "SELECT * FROM extents WHERE (body, body_offset) > ($1, $2) ORDER BY body, body_offset LIMIT $3",
            params![body.0, body_offset, limit],
            read_extent,
        )
    }

    /// Discarded bodies that have not been reaped.
    pub fn dead_bodies(&self, after: BodyId, limit: usize) -> Result<Vec<BodyId>> {
        self.rows(
            "SELECT body FROM dead_bodies WHERE body > $1 ORDER BY body LIMIT $2",
            params![after.0, limit],
            |row| row.id(0),
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn put_extent(&mut self, extent: &Extent) -> Result<()> {
        self.execute(
            "UPDATE segments SET live_bytes = live_bytes - replaced.bytes
             FROM (SELECT segment, bytes FROM extents WHERE body = $1 AND body_offset = $2) AS replaced
             WHERE segments.id = replaced.segment",
            params![extent.body.0, extent.body_offset],
        )?;
        self.execute(
            "INSERT INTO extents VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (body, body_offset) DO UPDATE SET segment = $3, segment_offset = $4, bytes = $5",
            params![extent.body.0, extent.body_offset, extent.segment.0, extent.segment_offset, extent.bytes],
        )?;
        self.add_live_bytes(extent.segment, extent.bytes.into())
    }

    pub(crate) fn discard_body(&mut self, body: BodyId) -> Result<()> {
        self.execute(
            "INSERT INTO dead_bodies VALUES ($1) ON CONFLICT DO NOTHING",
            params![body.0],
        )
    }

    pub(crate) fn reap_body(&mut self, body: BodyId) -> Result<()> {
        self.execute(
            "UPDATE segments SET live_bytes = live_bytes - reaped.bytes
             FROM (SELECT segment, SUM(bytes) AS bytes FROM extents WHERE body = $1 GROUP BY segment) AS reaped
             WHERE segments.id = reaped.segment",
            params![body.0],
        )?;
        self.execute("DELETE FROM extents WHERE body = $1", params![body.0])?;
        self.execute("DELETE FROM dead_bodies WHERE body = $1", params![body.0])
    }

    fn add_live_bytes(&mut self, segment: SegmentId, bytes: i64) -> Result<()> {
        self.execute(
            "UPDATE segments SET live_bytes = live_bytes + $2 WHERE id = $1",
            params![segment.0, bytes],
        )
    }
}
