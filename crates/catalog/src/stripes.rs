//! The table of stripes, and the repair queue that is an index over it.

use hiercode_drive::{StripeId, Tick, TopologyVersion};
use hiercode_topology::{NodeId, Shape};

use crate::error::Result;
use crate::sql::params;
use crate::table::STRIPES;
use crate::transaction::Transaction;
use crate::{Change, DriveStage, Row, Shortfall, Stripe, Tables, Value};

/// Stripes in the order in which they last changed.
#[derive(Clone, Debug)]
pub struct ChangedStripes {
    /// Those whose rows are sound.
    pub stripes: Vec<Stripe>,
    /// Whether bad rows were passed over.
    pub has_bad_rows: bool,
    /// The revision after which the next page starts.
    pub reached: Tick,
    /// Whether it ends with the stripe that had changed last when it was read.
    pub is_last: bool,
}

/// A stripe of objects with a gap, as folding sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpenStripe {
    /// The stripe.
    pub id: StripeId,
    /// The nodes that have a segment in it.
    pub homes: Vec<NodeId>,
    /// The length of its parity chunks.
    pub chunk_bytes: u32,
    /// Its shape, unless it has the topology's own code.
    pub shape: Option<Shape>,
    /// When it last changed.
    pub revision: Tick,
}

pub(crate) fn read_stripe(row: &Row, revision_column: usize) -> Result<Stripe> {
    Ok(Stripe {
        revision: row.id(revision_column)?,
        ..STRIPES.record_in(row, revision_column + 1)?
    })
}

fn read_open_stripe(row: &Row) -> Result<OpenStripe> {
    Ok(OpenStripe {
        id: row.id(0)?,
        homes: row.record(1)?,
        chunk_bytes: row.number(2)?,
        shape: row.optional_record(3)?,
        revision: row.id(4)?,
    })
}

fn select_stripes(selection: &str) -> String {
    format!(
        "SELECT revision, {} FROM stripes {selection}",
        STRIPES.record
    )
}

impl Tables<'_> {
    fn stripe_rows(&self, selection: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        self.connection
            .query(&select_stripes(selection), parameters)
    }

    /// Bad rows are passed over, so that they keep no job from the other stripes.
    pub(crate) fn stripes(&self, selection: &str, parameters: &[Value<'_>]) -> Result<Vec<Stripe>> {
        let rows = self.stripe_rows(selection, parameters)?;
        Ok(rows.iter().flat_map(|row| read_stripe(row, 0)).collect())
    }

    /// A bad row is an error.
    pub(crate) fn every_stripe(
        &self,
        selection: &str,
        parameters: &[Value<'_>],
    ) -> Result<Vec<Stripe>> {
        self.rows(&select_stripes(selection), parameters, |row| {
            read_stripe(row, 0)
        })
    }

    /// A stripe.
    pub fn stripe(&self, id: StripeId) -> Result<Option<Stripe>> {
        Ok(self.every_stripe("WHERE id = $1", params![id.0])?.pop())
    }

    /// Those of some stripes that exist, by id.
    pub fn stripes_among(&self, ids: impl IntoIterator<Item = StripeId>) -> Result<Vec<Stripe>> {
        let query = |list: &str| select_stripes(&format!("WHERE id IN {list} ORDER BY id"));
        let rows = self.rows_among(query, &[], ids.into_iter().map(|id| id.0.into()))?;
        rows.iter().map(|row| read_stripe(row, 0)).collect()
    }

    /// Stripes by id.
    pub fn stripes_after(&self, after: StripeId, limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE id > $1 ORDER BY id LIMIT $2",
            params![after.0, limit],
        )
    }

    /// A stripe that changes moves to the end, so paging on to the last page meets every chunk,
    /// however segments move between stripes meanwhile.
    pub fn stripes_changed_after(&self, revision: Tick, limit: usize) -> Result<ChangedStripes> {
        let query = format!(
            "SELECT revision, {}, {} FROM stripes WHERE revision > $1 ORDER BY revision LIMIT $2",
            STRIPES.record, STRIPES.columns
        );
        let rows = self.connection.query(&query, params![revision.0, limit])?;
        let read = |row| {
            STRIPES
                .check_columns(row, 4)
                .and_then(|()| read_stripe(row, 0))
        };
        let stripes = Vec::from_iter(rows.iter().flat_map(read));
        let is_last = rows.len() < limit;
        Ok(ChangedStripes {
            has_bad_rows: stripes.len() < rows.len(),
            // A bad revision at the very end must not carry the reader past all that are to come.
            reached: match rows.last().filter(|_| !is_last) {
                Some(last) => last.id(0)?,
                None => stripes.last().map_or(revision, |last| last.revision),
            },
            is_last,
            stripes,
        })
    }

    /// The stripes of one topology, by id.
    pub fn stripes_of(
        &self,
        topology: TopologyVersion,
        after: StripeId,
        limit: usize,
    ) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE topology = $1 AND id > $2 ORDER BY id LIMIT $3",
            params![topology.0, after.0, limit],
        )
    }

    /// For each shape and set of homes, the longest stripes with a gap. These are hints, and unchecked.
    pub fn open_stripes(
        &self,
        topology: TopologyVersion,
        shortest_chunk_bytes: u32,
        limit_per_homes: usize,
    ) -> Result<Vec<OpenStripe>> {
        let open = self.rows(
            "SELECT id, homes, chunk_bytes, shape, revision FROM (
                 SELECT id, homes, chunk_bytes, shape, revision,
                        ROW_NUMBER() OVER (PARTITION BY homes, shape ORDER BY chunk_bytes DESC, id DESC) AS place
                 FROM stripes WHERE has_gap = 1 AND topology = $1 AND chunk_bytes >= $3
             ) AS ranked WHERE place <= $2 ORDER BY id",
            params![topology.0, limit_per_homes, shortest_chunk_bytes],
            |row| Ok(read_open_stripe(row)),
        );
        Ok(open?.into_iter().flatten().collect())
    }

    /// The repair queue, most endangered first, after a margin and id.
    pub fn repair_queue(&self, after: (i64, StripeId), limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE repair_margin IS NOT NULL AND (repair_margin, id) > ($1, $2) ORDER BY repair_margin, id LIMIT $3",
            params![after.0, after.1.0, limit],
        )
    }

    /// Whether no stripe waits for repair, and no replaced drive for its stripes to be queued.
    pub fn is_nothing_missing(&self) -> Result<bool> {
        let query = "SELECT 1 FROM stripes WHERE repair_margin IS NOT NULL UNION ALL SELECT 1 FROM drives WHERE stage = $1 LIMIT 1";
        Ok(self
            .row(query, params![DriveStage::Replacing as u32], |_| Ok(()))?
            .is_none())
    }

    /// The different shortfalls in the repair queue, unless there are more than `limit`.
    pub fn shortfalls(&self, limit: usize) -> Result<Option<Vec<Shortfall>>> {
        // One seek in the index for each.
        let query = "
            WITH RECURSIVE found (shortfall) AS (
                SELECT (SELECT shortfall FROM stripes WHERE shortfall IS NOT NULL ORDER BY shortfall LIMIT 1)
                UNION ALL
                SELECT (SELECT shortfall FROM stripes WHERE shortfall > found.shortfall ORDER BY shortfall LIMIT 1)
                FROM found WHERE shortfall IS NOT NULL
            ) SELECT shortfall FROM found WHERE shortfall IS NOT NULL LIMIT $1";
        let found = self.rows(query, params![limit.saturating_add(1)], |row| {
            Ok(row.record(0).ok())
        })?;
        Ok(Some(found)
            .filter(|found| found.len() <= limit)
            .and_then(|found| found.into_iter().collect()))
    }
}

impl Transaction<'_> {
    /// Saves a stripe. The journal's own stripes are not recorded in it: a rebuild finds them by
    /// their chunks' labels.
    pub fn save_stripe(&mut self, stripe: Stripe) -> Result<()> {
        if stripe.last_frame.is_some() {
            self.put_stripe(&stripe)
        } else {
            self.change(Change::PutStripe(stripe))
        }
    }

    /// Removes a stripe's row, and leaves its segments and chunks to the caller.
    pub fn remove_stripe(&mut self, stripe: &Stripe) -> Result<()> {
        if stripe.last_frame.is_some() {
            self.delete_stripe(stripe.id)
        } else {
            self.change(Change::DeleteStripe(stripe.id))
        }
    }

    pub(crate) fn put_stripe(&mut self, stripe: &Stripe) -> Result<()> {
        let revision = self.next_tick();
        let shortfall = stripe.repair_margin.map(|_| Shortfall::of(stripe));
        self.put(
            &STRIPES,
            params![
                stripe.id.0,
                stripe.topology.0,
                Value::record(&stripe.homes()),
                stripe.has_gap && stripe.last_frame.is_none(),
                stripe.bytes(),
                stripe.chunk_bytes(),
                stripe.last_frame.map(|frame| frame.0),
                stripe.repair_margin,
                shortfall.as_ref().map(Value::record),
                stripe.shape.as_ref().map(Value::record),
                revision.0,
                Value::record(stripe),
            ],
        )?;
        (stripe.object_segments()).try_for_each(|segment| self.put_segment(stripe.id, segment))
    }

    pub(crate) fn delete_stripe(&mut self, id: StripeId) -> Result<()> {
        self.execute("DELETE FROM stripes WHERE id = $1", params![id.0])
    }
}
