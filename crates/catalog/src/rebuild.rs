//! Replaying a journal into an empty catalog.

use std::ops::Range;

use hiercode_drive::{DriveId, Tick, record};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::transaction::Transaction;
use crate::{Bucket, Change, Session, Stripe, Tables, Trust};

/// A rebuild may not have seen every drive. Its ticks and sessions start well past theirs.
pub const TICKS_SKIPPED: u64 = 1 << 40;
const SESSIONS_SKIPPED: u64 = 1 << 10;
const UNSEEN_BOOKMARKS: [&str; 2] = ["unseen-after", "unseen-before"];

/// What a rebuild has found on the drives, besides the changes that it has replayed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rebuilt {
    /// The last frame that was replayed.
    pub last_frame: Tick,
    /// The frame after which the replay began.
    pub replay_after: Tick,
    /// The latest tick that the drives show.
    pub latest_tick: Tick,
    /// The latest session that they show.
    pub latest_session: Session,
    /// The journal's stripes.
    pub stripes: Vec<Stripe>,
    /// The drives that were read.
    pub drives: Vec<DriveId>,
    /// Whether changes may be missing.
    pub is_in_doubt: bool,
}

impl Tables<'_> {
    /// The ticks between which missing drives may hold frames that a rebuild has not seen.
    pub fn unseen_ticks(&self) -> Result<Range<Tick>> {
        let [after, before] = UNSEEN_BOOKMARKS.map(|name| self.named_bookmark(name).map(Tick));
        Ok(after?..before?)
    }
}

impl Transaction<'_> {
    pub fn replay(&mut self, transactions: &[Vec<u8>], until: Tick) -> Result<()> {
        for encoded in transactions {
            let changes: Vec<Change> = record::decode(encoded)?;
            changes.iter().try_for_each(|change| self.perform(change))?;
        }
        self.forget_frames(until)
    }

    pub fn finish_rebuild(&mut self, rebuilt: Rebuilt) -> Result<()> {
        let drives = self.drives()?.into_iter();
        let in_use = drives.filter(|drive| drive.stage.holds_chunks());
        let in_use = Vec::from_iter(in_use.map(|drive| drive.id));
        let topologies = self.topology_versions()?;
        for mut stripe in rebuilt.stripes {
            // Besides retired and emptied drives, a replacement that the journal never heard of is not used.
            let mut unused = Vec::from_iter(stripe.addresses().map(|address| address.drive));
            unused.retain(|drive| !in_use.contains(drive));
            stripe.forget_drives(&unused);
            if topologies.contains(&stripe.topology) {
                self.put_stripe(&stripe)?;
            }
        }
        self.mend_references()?;
        self.recount_live_bytes()?;
        self.head.totals = self.count_totals()?;

        let latest = (self.head.tick.max(rebuilt.latest_tick)).max(rebuilt.last_frame);
        self.head.tick = Tick(latest.0 + TICKS_SKIPPED);
        self.head.layout_tick = self.head.tick;
        self.head.last_frame = rebuilt.last_frame;
        self.head.replay_after = rebuilt.replay_after;
        self.head.last_session = rebuilt.latest_session.0 + SESSIONS_SKIPPED;
        self.head.trust = if rebuilt.is_in_doubt {
            Trust::InDoubt
        } else {
            Trust::Sound
        };
        self.succeed_owners(&rebuilt.drives, rebuilt.latest_tick)?;
        if in_use.iter().all(|drive| rebuilt.drives.contains(drive)) {
            return Ok(());
        }
        self.set_unseen_ticks(rebuilt.last_frame..self.head.tick)
    }

    /// As after a rebuild that has read no drive: the other replicas may have got further.
    pub fn take_over(&mut self, latest_tick: Tick, scatter: u64) -> Result<()> {
        if self.head.tick < latest_tick {
            self.head.trust = Trust::InDoubt;
        }
        self.head.tick = Tick(self.head.tick.max(latest_tick).0 + TICKS_SKIPPED);
        self.head.layout_tick = self.head.tick;
        self.head.last_session += SESSIONS_SKIPPED + scatter;
        for statement in [
            "DELETE FROM sessions",
            "DELETE FROM leases",
            "DELETE FROM bookmarks WHERE name LIKE 'owner%'",
        ] {
            self.execute(statement, params![])?;
        }
        self.succeed_owners(&[], latest_tick)?;
        let unseen = self.unseen_ticks()?;
        let after = if unseen.is_empty() {
            self.head.last_frame
        } else {
            unseen.start
        };
        self.set_unseen_ticks(after..self.head.tick)?;
        // This frame disowns any that the others wrote after the one before it.
        self.save_frames()
    }

    /// A replay across a gap in the journal can leave rows that refer to none.
    fn mend_references(&mut self) -> Result<()> {
        for statement in [
            "DELETE FROM segments WHERE NOT EXISTS (SELECT 1 FROM stripes WHERE id = segments.stripe)",
            "DELETE FROM extents WHERE NOT EXISTS (SELECT 1 FROM segments WHERE id = extents.segment)",
        ] {
            self.execute(statement, params![])?;
        }
        let query = "SELECT DISTINCT bucket FROM objects WHERE NOT EXISTS (SELECT 1 FROM buckets WHERE name = objects.bucket) ORDER BY bucket";
        for name in self.rows(query, params![], |row| row.text(0))? {
            let (home, created_ms) = (None, 0);
            self.put_bucket(&Bucket {
                name,
                home,
                created_ms,
            })?;
        }
        Ok(())
    }

    pub fn end_review(&mut self, has_missed_changes: bool) -> Result<()> {
        if has_missed_changes {
            self.head.trust = Trust::InDoubt;
        }
        self.set_unseen_ticks(Range::default())
    }

    fn set_unseen_ticks(&mut self, ticks: Range<Tick>) -> Result<()> {
        let [after, before] = UNSEEN_BOOKMARKS;
        self.set_bookmark(after, ticks.start.0)?;
        self.set_bookmark(before, ticks.end.0)
    }
}
