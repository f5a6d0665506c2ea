//! A daemon's right to change drives: its own claim, and the earlier owners that it succeeds.

use hiercode_catalog::Owners;
use hiercode_drive::{Claim, Disk, Drive, DriveId, Error, Tick};

use super::locks::last_served;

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

    /// Why the drive must be left alone, if it must. One without a claim must have no tick after `known`.
    pub fn objection(&self, owners: &Owners, known: Tick) -> Option<String> {
        let is_accounted_for = match &self.claim {
            Some(claim) => owners.account_for(self.drive, claim, self.tick),
            None => self.tick <= known,
        };
        (!is_accounted_for).then(|| {
            format!(
                "another catalog of this store has used it since this one was copied or rebuilt{}",
                last_served(self.claim.as_ref())
            )
        })
    }
}
