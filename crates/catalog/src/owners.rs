//! The owners that this catalog has had. A drive that another owner has claimed follows another
//! catalog: a copy of this one, or one that was rebuilt beside it.

use std::collections::BTreeMap;

use hiercode_drive::{Attempt, Claim, DriveId, Owner, Tick};

use crate::error::Result;
use crate::sql::params;
use crate::transaction::Transaction;
use crate::{Head, Session, Tables};

const STILL_RUNNING: u64 = i64::MAX as u64;
/// The tick at which a rebuilt catalog began.
const REBUILT_AT: &str = "owners-rebuilt-at";

/// The latest tick that an owner can have left on a drive.
fn last_tick_of(owner: Owner) -> String {
    format!("owner-{}-{}", owner.session, owner.nonce)
}

/// The latest tick that the rebuild saw, for each drive that it read.
fn rebuilt_from(drive: DriveId) -> String {
    format!("owners-rebuilt-from-{drive}")
}

/// Tells the drives that follow this catalog from those that have gone on without it.
#[derive(Clone, Debug)]
pub struct Owners {
    bookmarks: BTreeMap<String, Tick>,
}

impl Owners {
    /// Whether this catalog knows of all that was done to a drive with this claim and latest tick.
    pub fn account_for(&self, drive: DriveId, claim: Option<&Claim>, tick: Tick) -> bool {
        let get = |name: &str| self.bookmarks.get(name).copied();
        let last_tick = claim.and_then(|claim| get(&last_tick_of(claim.owner)));
        match (last_tick, get(REBUILT_AT)) {
            (Some(last_tick), _) => tick <= last_tick,
            (None, None) => claim.is_none(),
            // A rebuilt catalog knows none of the earlier owners, only how far they had got. One
            // that was still running may since have passed this catalog's own ticks on.
            (None, Some(rebuilt_at)) => {
                let seen = get(&rebuilt_from(drive)).unwrap_or(rebuilt_at);
                claim.is_none_or(|claim| claim.tick <= seen) && (tick <= seen || tick >= rebuilt_at)
            }
        }
    }
}

impl Tables<'_> {
    /// All owners so far.
    pub fn owners(&self) -> Result<Owners> {
        let query = "SELECT name, value FROM bookmarks WHERE name LIKE 'owner%'";
        let rows = self.rows(query, params![], |row| Ok((row.text(0)?, row.id(1)?)))?;
        Ok(Owners {
            bookmarks: rows.into_iter().collect(),
        })
    }

    /// Whether an owner was started on this catalog.
    pub fn has_owner(&self, owner: Owner) -> Result<bool> {
        Ok(self.named_bookmark(&last_tick_of(owner))? > 0)
    }
}

impl Transaction<'_> {
    /// Starts a session for `daemon` under a name that no copy of the catalog has. The daemon's
    /// previous owner can have left no tick after this moment.
    pub fn start_owner(&mut self, daemon: &str, nonce: u64) -> Result<Head> {
        if let Some(previous) = self.session_of(daemon)? {
            self.execute(
                "UPDATE bookmarks SET value = $2 WHERE name LIKE $1",
                params![format!("owner-{previous}-%").as_str(), self.head.tick.0],
            )?;
            self.forget_receipts(previous, Attempt(Session(previous.0 + 1).first_id()))?;
        }
        let Session(session) = self.start_session(daemon)?;
        let owner = Owner { session, nonce };
        self.set_bookmark(&last_tick_of(owner), STILL_RUNNING)?;
        Ok(self.head.clone())
    }

    /// Notes that an owner still has its drives, although another has started in its place.
    pub fn prolong_owner(&mut self, owner: Owner) -> Result<()> {
        self.execute(
            "UPDATE bookmarks SET value = $2 WHERE name = $1 AND value < $2",
            params![last_tick_of(owner).as_str(), STILL_RUNNING],
        )
    }

    /// Lets a catalog that has just been rebuilt take over from earlier owners. On the drives
    /// that were `read`, they had got as far as `seen`.
    pub fn succeed_owners(&mut self, read: &[DriveId], seen: Tick) -> Result<()> {
        self.set_bookmark(REBUILT_AT, self.head.tick.0)?;
        (read.iter()).try_for_each(|&drive| self.set_bookmark(&rebuilt_from(drive), seen.0))
    }
}
