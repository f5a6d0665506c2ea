//! A daemon's right to change drives: its own claim, and the earlier owners that it succeeds.

use hiercode_catalog::Owners;
use hiercode_drive::{Claim, Disk, Drive, DriveId, Error, Tick};

use super::locks::last_served;

/// Decides which drives a daemon may take, and has the claim that it leaves on them.
pub struct Title {
    pub claim: Claim,
    pub owners: Owners,
}

/// What a drive shows of its past.
pub struct History {
    pub drive: DriveId,
    pub claim: Option<Claim>,
    pub tick: Tick,
}

impl History {
    /// `drive` must have just been opened.
    pub fn of(drive: &Drive, disk: &dyn Disk) -> Result<Self, Error> {
        Ok(Self {
            drive: drive.marker().drive,
            claim: Claim::read(disk, drive.folder())?,
            tick: drive.tick(),
        })
    }

    /// Why the drive must be left alone, if it must.
    pub fn objection(&self, owners: &Owners) -> Option<String> {
        let is_accounted_for = owners.account_for(self.drive, self.claim.as_ref(), self.tick);
        (!is_accounted_for).then(|| self.describe_other_catalog())
    }

    fn describe_other_catalog(&self) -> String {
        format!(
            "the catalog is older than the drive, which has gone on with another catalog of this store{}",
            last_served(self.claim.as_ref())
        )
    }
}

impl Title {
    /// Refuses a drive of another catalog. One without a claim must have no tick after `known`.
    pub fn admit(&self, history: &History, known: Tick) -> Result<(), String> {
        if history.claim.is_none() && history.tick > known {
            return Err(history.describe_other_catalog());
        }
        history.objection(&self.owners).map_or(Ok(()), Err)
    }
}
