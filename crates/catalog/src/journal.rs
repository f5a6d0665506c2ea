//! The journal: every command's changes, cut into frames that the store copies to the drives.

use hiercode_drive::{StripeId, Tick, record};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{FRAMES, STRIPES};
use crate::transaction::Transaction;
use crate::{Tables, Value};

/// Far below the smallest stripe, so that a frame never has to be cut again.
const FRAME_BYTES: usize = 32 << 10;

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

hiercode_drive::first_versions!(Frame);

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
            &FRAMES,
            "WHERE tick > $1 ORDER BY tick LIMIT $2",
            params![after.0, limit],
        )
    }

    /// The journal's stripes, oldest first. Bad rows are passed over.
    pub fn journal_stripes(&self) -> Result<Vec<JournalStripe>> {
        let selection = "WHERE last_frame IS NOT NULL ORDER BY last_frame, id";
        let stripes = self.columns(&STRIPES, selection, params![], |row| {
            Ok(JournalStripe {
                id: row.id(0)?,
                bytes: row.number(4)?,
                last_frame: row.id(6)?,
            })
        });
        Ok(stripes?.flatten().collect())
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
        self.put(&FRAMES, params![frame.tick.0, Value::record(frame)])
    }

    /// Forgets the pending frames up to `last`.
    pub fn forget_frames(&mut self, last: Tick) -> Result<()> {
        self.execute("DELETE FROM frames WHERE tick <= $1", params![last.0])
    }
}
