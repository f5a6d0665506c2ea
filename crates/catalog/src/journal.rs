//! The journal: every transaction's changes, cut into frames that the store copies to the drives.

use std::ops::Range;

use hiercode_drive::{StripeId, Tick, record};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::{Change, Session, Standing, Tables, Transaction, Value};

/// Far below the smallest stripe, so that a frame never has to be cut again.
const FRAME_BYTES: usize = 32 << 10;
/// A rebuild may not have seen every drive. Its ticks and sessions start well past theirs.
const TICKS_SKIPPED_BY_REBUILD: u64 = 1 << 40;
const SESSIONS_SKIPPED_BY_REBUILD: u64 = 1 << 10;
const UNSEEN_BOOKMARKS: [&str; 2] = ["unseen-after", "unseen-before"];

/// A piece of the journal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    /// Its place in the journal.
    pub tick: Tick,
    /// The frame before it, so that a gap shows.
    pub previous: Tick,
    /// A replay up to this frame can start after that one.
    pub replay_after: Tick,
    /// Whether it is the first of its transaction.
    pub begins: bool,
    /// Whether it is the last of its transaction.
    pub ends: bool,
    /// Its piece of the transaction's encoded changes.
    pub bytes: Vec<u8>,
}

/// A stripe that holds frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JournalStripe {
    /// The stripe.
    pub id: StripeId,
    /// Its newest frame.
    pub last_frame: Tick,
    /// The length of its segments.
    pub bytes: u64,
}

impl Tables<'_> {
    /// The oldest frames that are not on the drives yet.
    pub fn pending_frames(&self, limit: usize) -> Result<Vec<Frame>> {
        self.pending_frames_after(Tick::default(), limit)
    }

    /// Those of them that come after a frame.
    pub fn pending_frames_after(&self, after: Tick, limit: usize) -> Result<Vec<Frame>> {
        self.records(
            "SELECT record FROM frames WHERE tick > $1 ORDER BY tick LIMIT $2",
            params![after.0, limit],
        )
    }

    /// The ticks between which missing drives may hold frames that a rebuild has not seen.
    pub fn unseen_ticks(&self) -> Result<Range<Tick>> {
        let [after, before] = UNSEEN_BOOKMARKS.map(|name| self.bookmark(name).map(Tick));
        Ok(after?..before?)
    }

    /// The journal's stripes, oldest first.
    pub fn journal_stripes(&self) -> Result<Vec<JournalStripe>> {
        self.rows(
            "SELECT id, last_frame, bytes FROM stripes WHERE last_frame IS NOT NULL ORDER BY last_frame, id",
            params![],
            |row| Ok(JournalStripe { id: row.id(0)?, last_frame: row.id(1)?, bytes: row.number(2)? }),
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn save_frames(&mut self) -> Result<()> {
        let encoded = record::encode(&std::mem::take(&mut self.changes));
        let count = encoded.len().div_ceil(FRAME_BYTES);
        for (number, bytes) in encoded.chunks(FRAME_BYTES).enumerate() {
            let frame = Frame {
                tick: self.next_tick(),
                previous: self.head.last_frame,
                replay_after: self.head.replay_after,
                begins: number == 0,
                ends: number + 1 == count,
                bytes: bytes.to_vec(),
            };
            self.head.last_frame = frame.tick;
            self.stage_frame(&frame)?;
        }
        Ok(())
    }

    /// Puts a frame among the pending ones. A rebuild sorts what it finds this way.
    pub fn stage_frame(&mut self, frame: &Frame) -> Result<()> {
        self.execute(
            "INSERT INTO frames VALUES ($1, $2) ON CONFLICT DO NOTHING",
            params![frame.tick.0, Value::record(frame)],
        )
    }

    /// Forgets the pending frames up to `last`.
    pub fn forget_frames(&mut self, last: Tick) -> Result<()> {
        self.execute("DELETE FROM frames WHERE tick <= $1", params![last.0])
    }

    /// Makes the changes of one transaction again, from the joined bytes of its frames.
    pub fn replay(&mut self, encoded: &[u8]) -> Result<()> {
        record::decode::<Vec<Change>>(encoded)?
            .iter()
            .try_for_each(|change| self.perform(change))
    }

    /// Sets [`unseen_ticks`](Tables::unseen_ticks).
    pub fn set_unseen_ticks(&mut self, ticks: Range<Tick>) -> Result<()> {
        let [after, before] = UNSEEN_BOOKMARKS;
        self.set_bookmark(after, ticks.start.0)?;
        self.set_bookmark(before, ticks.end.0)
    }

    /// Notes that the drives hold changes which this catalog lacks.
    pub fn put_in_doubt(&mut self) {
        self.head.standing = Standing::InDoubt;
    }

    /// Makes a rebuilt catalog ready to serve. `last` is the last frame replayed; `seen` has the
    /// latest tick and session that the drives show.
    pub fn finish_rebuild(
        &mut self,
        last: &Frame,
        seen: (Tick, Session),
        standing: Standing,
    ) -> Result<()> {
        self.forget_frames(Tick(u64::MAX))?;
        self.recount_live_bytes()?;
        self.head.standing = standing;
        self.head.tick =
            Tick(self.head.tick.max(seen.0).max(last.tick).0 + TICKS_SKIPPED_BY_REBUILD);
        self.head.layout_tick = self.head.tick;
        self.head.last_frame = last.tick;
        self.head.replay_after = last.replay_after;
        self.head.last_session = seen.1.0 + SESSIONS_SKIPPED_BY_REBUILD;
        Ok(())
    }
}
