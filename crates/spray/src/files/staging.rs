//! Output is written to a hidden folder, and only moved into place once it is whole and on disk.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use hiercode_staging::{StagedFolder, Synced};

use super::digest::{Digest, RunningDigest};
use crate::Error;

pub(super) const STAGING_FOLDER: &str = ".hiercode-staging";

/// The right to write to an output folder. Other runs wait until it is dropped.
pub(super) struct Staging {
    out: PathBuf,
    folder: StagedFolder,
    /// Last, so that the hidden folder is gone before the next run starts.
    _lock: File,
}

impl Staging {
    /// Creates and locks `out`, and clears away what a killed run has left in it.
    pub fn open(out: &Path) -> Result<Self, Error> {
        Self::try_open(out).map_err(Error::unusable(out))
    }

    fn try_open(out: &Path) -> io::Result<Self> {
        if out.exists() && !out.is_dir() {
            return Err(io::Error::other("it is not a folder"));
        }
        fs::create_dir_all(out)?;
        let lock = File::open(out)?;
        // Some network file systems have no locks on folders; one run at a time still works there.
        let _ = lock.lock();
        Ok(Self {
            out: out.to_owned(),
            folder: StagedFolder::create_named(out, STAGING_FOLDER)?,
            _lock: lock,
        })
    }

    /// Whether the output folder has anything in it besides this.
    pub fn has_company(&self) -> Result<bool, Error> {
        let children = fs::read_dir(&self.out).map_err(Error::unusable(&self.out))?;
        Ok(children.take(2).count() > 1)
    }

    /// A staged file, which is created by its first write.
    pub fn file(&self, number: usize) -> StagedFile {
        StagedFile {
            path: self.folder.path().join(number.to_string()),
            digest: RunningDigest::default(),
        }
    }

    /// Syncs the staged files, has `place` move them, and waits until the moves are on disk.
    pub fn commit(self, place: impl FnOnce(&Synced) -> Result<(), Error>) -> Result<(), Error> {
        let synced = self
            .folder
            .sync_in_bulk()
            .map_err(Error::writing(&self.out))?;
        place(&synced)?;
        synced.finish().map_err(Error::writing(&self.out))
    }
}

/// A file that is written stripe by stripe, and closed in between.
pub(super) struct StagedFile {
    path: PathBuf,
    digest: RunningDigest,
}

impl StagedFile {
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.digest.update(bytes);
        self.write(bytes)
    }

    /// The digest of all that was appended.
    pub fn finish(&mut self) -> Digest {
        self.digest.finish()
    }

    /// Ends the file with the digest of all before it.
    pub fn seal(&mut self) -> Result<(), Error> {
        let digest = self.finish();
        self.write(&digest.0)
    }

    pub fn move_to(&self, synced: &Synced, target: &Path) -> io::Result<()> {
        synced.move_to(&self.path, target)
    }

    fn write(&self, bytes: &[u8]) -> Result<(), Error> {
        let file = File::options().create(true).append(true).open(&self.path);
        file.and_then(|mut file| file.write_all(bytes))
            .map_err(Error::writing(&self.path))
    }
}
