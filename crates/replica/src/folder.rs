//! A replica's files, and the lock on them.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hiercode_catalog::Backend;
use hiercode_drive::{Disk, OsDisk};

use crate::error::{Error, Result};
use crate::setup::{OpenDatabase, Setup};

/// The name of the tables' database in a replica's folder, or in an embedded store's.
pub const CATALOG_FILE: &str = "catalog.db";
const LOG_FILE: &str = "log.db";
const COPY_EXTENSION: &str = "copy";
/// The damage of a replica whose log lacks the entries that follow its tables.
pub const GAP_BEFORE_LOG: &str = "its tables are older than its log reaches";

/// The folder of a replica, which no other process uses meanwhile.
pub struct Folder {
    pub path: PathBuf,
    open_database: OpenDatabase,
    _lock: File,
}

impl Folder {
    /// Creates it if need be. The lock lies beside it, so that it can be moved.
    pub fn lock(setup: &Setup) -> Result<Self> {
        let path = setup.folder.clone();
        let failed = |error| Error::at(&setup.folder, error);
        OsDisk.create_dir(&path).map_err(failed)?;
        let lock = File::create(path.with_extension("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                Error::at(&path, "another hiercode process is using it; stop it first")
            }
            TryLockError::Error(error) => failed(error),
        })?;
        for file in fs::read_dir(&path).map_err(failed)? {
            let file = file.map_err(failed)?.path();
            if file.extension().is_some_and(|end| end == COPY_EXTENSION) {
                remove(&file);
            }
        }
        Ok(Self {
            path,
            open_database: setup.open_database.clone(),
            _lock: lock,
        })
    }

    pub fn catalog(&self) -> Arc<dyn Backend> {
        (self.open_database)(&self.path.join(CATALOG_FILE))
    }

    pub fn log(&self) -> Arc<dyn Backend> {
        (self.open_database)(&self.path.join(LOG_FILE))
    }

    pub fn has_catalog(&self) -> bool {
        self.path.join(CATALOG_FILE).exists()
    }

    /// Moves the files to a new folder beside this one, since they may hold what no other replica
    /// has. No database may be open.
    pub fn set_aside(&self) -> Result<PathBuf> {
        let numbered = |number| self.path.with_extension(format!("old-{number}"));
        let aside = (1_u32..).map(numbered).find(|path| !path.exists());
        let aside = aside.expect("the numbers do not end");
        let moved = fs::rename(&self.path, &aside).and_then(|()| OsDisk.create_dir(&self.path));
        moved.map_err(|error| Error::at(&self.path, error))?;
        Ok(aside)
    }

    /// What to tell the operator when this replica is of no more use.
    pub fn damaged(&self, cause: impl std::fmt::Display) -> String {
        advice_on_damage(&self.path, cause)
    }
}

pub fn advice_on_damage(folder: &Path, cause: impl std::fmt::Display) -> String {
    format!(
        "this node's replica of the catalog cannot go on ({cause}). If the other nodes serve, stop \
         this daemon, move {} away and start it again: it then copies theirs",
        folder.display()
    )
}

/// A copy of the tables on its way in or out. Dropping it removes the file.
pub struct CopyFile(pub PathBuf);

impl CopyFile {
    pub fn new(folder: &Path, name: &str) -> Self {
        Self(Self::path(folder, name))
    }

    pub fn path(folder: &Path, name: &str) -> PathBuf {
        folder.join(format!("{name}.{COPY_EXTENSION}"))
    }
}

impl Drop for CopyFile {
    fn drop(&mut self) {
        remove(&self.0);
    }
}

fn remove(file: &Path) {
    match fs::remove_file(file) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            tracing::warn!("cannot remove {}: {error}", file.display())
        }
        _ => {}
    }
}
