//! The notes that tie a drive to its catalog: who owns it, and the latest time that it has seen.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::{Claim, Disk, Error, Marker, Tick, claim, note, pack};

const TICK_NOTE: &str = "tick";

pub(crate) struct Ledger {
    tick: AtomicU64,
    /// The tick in the note.
    noted_tick: Mutex<Tick>,
    claim: Mutex<Option<OwnClaim>>,
}

struct OwnClaim {
    claim: Arc<Claim>,
    is_written: bool,
}

impl Ledger {
    pub fn read(disk: &dyn Disk, folder: &Path, marker: &Marker) -> Result<Self, Error> {
        // The tick is evidence that every drive repeats: damage to it is no reason to give one up.
        let noted = note::read_unless_damaged(disk, folder, TICK_NOTE)?.unwrap_or_default();
        let claimed = Claim::read(disk, folder)?.map(|claim| claim.tick);
        let tick = pack::last_tick(disk, folder, marker).unwrap_or_default();
        Ok(Self {
            tick: AtomicU64::new(tick.max(noted).max(claimed.unwrap_or_default()).0),
            noted_tick: Mutex::new(noted),
            claim: Mutex::default(),
        })
    }

    /// Removes what an earlier drive has left in `folder`.
    pub fn erase(disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        note::remove(disk, folder, TICK_NOTE)?;
        note::remove(disk, folder, claim::NAME)
    }

    pub fn tick(&self) -> Tick {
        Tick(self.tick.load(SeqCst))
    }

    /// Gives the latest time, which is at least `tick` from now on.
    pub fn witness(&self, tick: Tick) -> Tick {
        Tick(self.tick.fetch_max(tick.0, SeqCst)).max(tick)
    }

    /// Sets the claim that [`uphold_claim`](Self::uphold_claim) writes.
    pub fn set_claim(&self, claim: Claim) {
        self.witness(claim.tick);
        *self.claim.lock() = Some(OwnClaim {
            claim: Arc::new(claim),
            is_written: false,
        });
    }

    /// Makes sure that the folder has this owner's claim. Later ticks must never lie under an
    /// earlier claim, or they would look like another catalog's.
    pub fn uphold_claim(&self, disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        let written = match &mut *self.claim.lock() {
            None => return Ok(()),
            Some(own) if own.is_written => own.claim.clone(),
            Some(own) => {
                note::write(disk, folder, claim::NAME, &*own.claim)?;
                own.is_written = true;
                return Ok(());
            }
        };
        match Claim::read(disk, folder)? {
            Some(found) if found == *written => Ok(()),
            _ => Err(Error::OtherOwner),
        }
    }

    /// Holes erase the ticks in headers, so the latest one is saved first.
    pub fn save_tick(&self, disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        let mut noted = self.noted_tick.lock();
        let tick = self.tick();
        if tick > *noted {
            note::write(disk, folder, TICK_NOTE, &tick)?;
            *noted = tick;
        }
        Ok(())
    }
}
