//! Keeps every other process away from the drives' folders, whatever its data folder or catalog.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hiercode_drive::{Claim, Disk, Lock};
use parking_lot::Mutex;

/// The folders that this process has locked.
pub struct DriveLocks {
    disk: Arc<dyn Disk>,
    /// `None` once the store is closed.
    held: Mutex<Option<BTreeMap<PathBuf, Arc<dyn Lock>>>>,
}

/// Why a folder could not be locked.
#[derive(Debug, thiserror::Error)]
pub enum NotLocked {
    #[error("another hiercode process is using it{}", last_served(.0.as_ref()))]
    Taken(Option<Claim>),
    #[error("the store is shutting down")]
    Closed,
    #[error(transparent)]
    Io(io::Error),
}

/// Ends a sentence about a drive with where its owner ran, if that is known.
pub fn last_served(claim: Option<&Claim>) -> String {
    let place = |claim: &Claim| format!("; it was last served from {}", claim.catalog);
    claim.map(place).unwrap_or_default()
}

impl DriveLocks {
    pub fn new(disk: Arc<dyn Disk>) -> Arc<Self> {
        Arc::new(Self {
            disk,
            held: Mutex::new(Some(BTreeMap::new())),
        })
    }

    /// Whether this process has locked the folder that is at the path now. Blocks.
    pub fn holds(&self, folder: &Path) -> bool {
        let lock = (self.held.lock().as_ref()).and_then(|held| held.get(folder).cloned());
        lock.is_some_and(|lock| lock.is_in_place())
    }

    /// Locks a folder, unless this process holds it already. Blocks.
    pub fn hold(&self, folder: &Path) -> Result<(), NotLocked> {
        if self.holds(folder) {
            return Ok(());
        }
        self.release(folder);
        let lock = self.disk.lock(folder).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => {
                NotLocked::Taken(Claim::read(&*self.disk, folder).unwrap_or_default())
            }
            _ => NotLocked::Io(error),
        })?;
        let mut held = self.held.lock();
        let held = held.as_mut().ok_or(NotLocked::Closed)?;
        held.insert(folder.to_owned(), lock.into());
        Ok(())
    }

    /// As [`hold`](Self::hold), for a folder that is about to be formatted and need not exist.
    pub fn create_and_hold(&self, folder: &Path) -> Result<(), NotLocked> {
        self.disk.create_dir(folder).map_err(NotLocked::Io)?;
        self.hold(folder)
    }

    pub fn release(&self, folder: &Path) {
        let lock = (self.held.lock().as_mut()).and_then(|held| held.remove(folder));
        // Closing it may block, so the other drives must have the map back first.
        drop(lock);
    }

    /// Releases every folder for good.
    pub fn close(&self) {
        self.held.lock().take();
    }
}
