//! The locks that keep a second process away from a store's folders.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;

use hiercode_drive::{Disk, OsDisk};

use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::layout::own_folders;
use crate::node::{DriveLocks, NotLocked, in_time};

/// Holds the drives' folders and the data folder until it is dropped.
pub struct Locks {
    pub drives: Arc<DriveLocks>,
    files: Vec<File>,
}

impl Locks {
    /// Locks the drives' folders that exist, and creates nothing. All processes take them in the
    /// same order, so of two that start together one gets all.
    pub async fn of_drives(config: &Config) -> Result<Self> {
        let locks = Self {
            drives: DriveLocks::new(config.seams.disk.clone()),
            files: Vec::new(),
        };
        for (name, folder) in own_folders(config, &config.topology) {
            let drives = locks.drives.clone();
            let held = in_time(&config.seams, &folder, move |folder| drives.hold(folder));
            if let Ok(Err(taken @ NotLocked::Taken(_))) = held.await {
                return Err(Error::bad_input(format!(
                    "cannot take drive {name} at {}: {taken}. Stop that process first: a drive \
                     has one owner at a time",
                    folder.display()
                )));
            }
        }
        Ok(locks)
    }

    /// Also locks the data folder, creating it if need be. Daemons of different nodes may share one.
    pub fn add_data_dir(&mut self, config: &Config) -> Result<()> {
        let folder = &config.data_dir;
        OsDisk
            .create_dir(folder)
            .map_err(|error| Error::at(folder, error))?;
        // No node's name starts with a dot.
        self.files = match config.own_node() {
            None => vec![lock(folder, ".lock", File::try_lock)?],
            Some(node) => vec![
                lock(folder, ".lock", File::try_lock_shared)?,
                lock(folder, &format!(".lock-{node}"), File::try_lock)?,
            ],
        };
        Ok(())
    }
}

impl Drop for Locks {
    fn drop(&mut self) {
        self.drives.close();
    }
}

fn lock(folder: &Path, name: &str, how: fn(&File) -> Result<(), TryLockError>) -> Result<File> {
    let path = folder.join(name);
    let file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(&path)
        .map_err(|error| Error::at(&path, error))?;
    match how(&file) {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Cause::InUse(folder.to_owned()).into()),
        Err(TryLockError::Error(error)) => Err(Error::at(path, error)),
    }
}
