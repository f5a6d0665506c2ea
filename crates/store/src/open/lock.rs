use std::fs::{File, TryLockError};
use std::path::Path;

use hiercode_drive::{Disk, OsDisk};

use crate::config::Config;
use crate::error::{Cause, Error, Result};

/// Keeps a second process away from the same drives. Daemons of different nodes may share a folder.
pub struct FolderLock {
    _files: Vec<File>,
}

impl FolderLock {
    pub fn take(config: &Config) -> Result<Self> {
        let folder = &config.data_dir;
        OsDisk
            .create_dir(folder)
            .map_err(|error| Error::at(folder, error))?;
        // No node's name starts with a dot.
        let files = match config.own_node() {
            None => vec![lock(folder, ".lock", File::try_lock)?],
            Some(node) => vec![
                lock(folder, ".lock", File::try_lock_shared)?,
                lock(folder, &format!(".lock-{node}"), File::try_lock)?,
            ],
        };
        Ok(Self { _files: files })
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
