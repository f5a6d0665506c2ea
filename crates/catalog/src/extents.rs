//! Bodies, and the extents of segments that hold them.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_drive::SegmentId;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::stripes::read_stripe;
use crate::table::{DEAD_BODIES, EXTENTS, SEGMENTS, STRIPES};
use crate::transaction::Transaction;
use crate::{Change, Row, Stripe, Tables};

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
    EXTENTS.check_columns(row, 0)?;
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
        let query = format!(
            "SELECT {}, stripes.revision, {} FROM extents
             JOIN segments ON segments.id = extents.segment JOIN stripes ON stripes.id = segments.stripe
             WHERE body = $1
               AND body_offset >= (SELECT MAX(body_offset) FROM extents WHERE body = $1 AND body_offset <= $2)
             ORDER BY body_offset LIMIT $3",
            EXTENTS.columns, STRIPES.record
        );
        let located = self.rows(&query, params![body.0, offset, limit], |row| {
            let both = read_extent(row).and_then(|extent| Ok((extent, read_stripe(row, 6)?)));
            Ok(
                both.and_then(|(extent, stripe)| match stripe.segment(extent.segment) {
                    Some(_) => Ok((extent, stripe)),
                    None => Err(SEGMENTS.bad_row()),
                }),
            )
        })?;
        // A bad row further on fails only a read that gets as far.
        let count = located.iter().take_while(|row| row.is_ok()).count();
        located.into_iter().take(count.max(1)).collect()
    }

    fn extents(&self, selection: &str, parameters: &[crate::Value<'_>]) -> Result<Vec<Extent>> {
        let query = format!("SELECT {} FROM extents {selection}", EXTENTS.columns);
        self.rows(&query, parameters, read_extent)
    }

    /// The extents in a segment, in the segment's order.
    pub fn extents_in(&self, segment: SegmentId) -> Result<Vec<Extent>> {
        self.extents(
            "WHERE segment = $1 ORDER BY segment_offset",
            params![segment.0],
        )
    }

    pub(crate) fn extents_after(
        &self,
        body: BodyId,
        body_offset: u64,
        limit: usize,
    ) -> Result<Vec<Extent>> {
        self.extents(
            "WHERE (body, body_offset) > ($1, $2) ORDER BY body, body_offset LIMIT $3",
            params![body.0, body_offset, limit],
        )
    }

    /// The sound extents in some segments, by body and offset.
    pub(crate) fn extents_by_start(
        &self,
        segments: impl Iterator<Item = SegmentId>,
    ) -> Result<BTreeMap<(BodyId, u64), Extent>> {
        let query = |list: &str| {
            format!(
                "SELECT {} FROM extents WHERE segment IN {list}",
                EXTENTS.columns
            )
        };
        let rows = self.rows_among(query, &[], segments.map(|segment| segment.0.into()))?;
        let extents = rows.iter().flat_map(read_extent);
        Ok(extents
            .map(|extent| ((extent.body, extent.body_offset), extent))
            .collect())
    }

    /// Those of some bodies that have an extent whose row is bad.
    pub(crate) fn with_bad_extents(&self, bodies: BTreeSet<BodyId>) -> Result<Vec<BodyId>> {
        let query = |list: &str| {
            format!(
                "SELECT {} FROM extents WHERE body IN {list}",
                EXTENTS.columns
            )
        };
        let rows = self.rows_among(query, &[], bodies.into_iter().map(|body| body.0.into()))?;
        let bad = rows.iter().filter(|row| read_extent(row).is_err());
        bad.map(|row| row.id(0)).collect()
    }

    /// Discarded bodies that have not been reaped. Bad rows are passed over.
    pub fn dead_bodies(&self, after: BodyId, limit: usize) -> Result<Vec<BodyId>> {
        let (selection, parameters) = (
            "WHERE body > $1 ORDER BY body LIMIT $2",
            params![after.0, limit],
        );
        let bodies = self.columns(&DEAD_BODIES, selection, parameters, |row| row.id(0))?;
        Ok(bodies.flatten().collect())
    }

    /// Those of some bodies that are among the [`dead_bodies`](Self::dead_bodies).
    pub fn discarded_among(
        &self,
        bodies: impl Iterator<Item = BodyId>,
    ) -> Result<BTreeSet<BodyId>> {
        let query = |list: &str| {
            format!(
                "SELECT {} FROM dead_bodies WHERE body IN {list}",
                DEAD_BODIES.columns
            )
        };
        let rows = self.rows_among(query, &[], bodies.map(|body| body.0.into()))?;
        let sound = rows
            .iter()
            .filter(|row| DEAD_BODIES.check_columns(row, 0).is_ok());
        sound.map(|row| row.id(0)).collect()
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
        self.put(
            &EXTENTS,
            params![
                extent.body.0,
                extent.body_offset,
                extent.segment.0,
                extent.segment_offset,
                extent.bytes
            ],
        )?;
        self.add_live_bytes(extent.segment, extent.bytes.into())
    }

    pub(crate) fn discard_body(&mut self, body: BodyId) -> Result<()> {
        self.put(&DEAD_BODIES, params![body.0])
    }

    /// Takes a body away from its key. Its bytes stay until it is reaped.
    pub(crate) fn discard(&mut self, body: BodyId) -> Result<()> {
        self.discarded.push(body);
        self.change(Change::DiscardBody(body))
    }

    /// Takes the bodies that a command has discarded out of the totals.
    pub(crate) fn count_discarded(&mut self) -> Result<()> {
        let bodies = std::mem::take(&mut self.discarded).into_iter();
        let query = |list: &str| {
            format!(
                "SELECT home, CAST(SUM(extents.bytes) AS BIGINT) FROM extents
                 JOIN segments ON segments.id = extents.segment WHERE body IN {list} GROUP BY home"
            )
        };
        for row in self.rows_among(query, &[], bodies.map(|body| body.0.into()))? {
            if let (Ok(home), Ok(bytes)) = (row.text(0), row.number::<i64>(1)) {
                self.head
                    .totals
                    .count_live_bytes(&home, bytes.saturating_neg());
            }
        }
        Ok(())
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
