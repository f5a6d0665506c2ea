//! Output is written to a hidden folder, and only moved into place once it is whole and on disk.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::digest::{Digest, RunningDigest};
use crate::Error;

pub(super) const STAGING_FOLDER: &str = ".hiercode-staging";

/// The right to write to an output folder. Other runs wait until it is dropped.
pub(super) struct Staging {
    out: PathBuf,
    folder: PathBuf,
    locked_out: File,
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
        let locked_out = File::open(out)?;
        // Some network file systems have no locks on folders; one run at a time still works there.
        let _ = locked_out.lock();
        let folder = out.join(STAGING_FOLDER);
        match fs::remove_dir_all(&folder) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => fs::create_dir(&folder)?,
        }
        Ok(Self {
            out: out.to_owned(),
            folder,
            locked_out,
        })
    }

    /// Whether the output folder has anything in it besides this.
    pub fn has_company(&self) -> Result<bool, Error> {
        let children = fs::read_dir(&self.out).map_err(Error::unusable(&self.out))?;
        Ok(children.take(2).count() > 1)
    }

    /// A staged file, which comes to be with its first bytes.
    pub fn file(&self, number: usize) -> StagedFile {
        StagedFile {
            path: self.folder.join(number.to_string()),
            digest: RunningDigest::default(),
        }
    }

    /// Waits until the staged files are on disk.
    pub fn sync_files(&self) -> Result<(), Error> {
        self.try_sync_files().map_err(Error::writing(&self.out))
    }

    fn try_sync_files(&self) -> io::Result<()> {
        let files: Vec<_> = fs::read_dir(&self.folder)?.collect::<Result<_, _>>()?;
        // One flush of the file system beats thousands of single ones.
        #[cfg(target_os = "linux")]
        if files.len() > 256 {
            return Ok(rustix::fs::syncfs(&self.locked_out)?);
        }
        let sync = |file: &fs::DirEntry| File::open(file.path())?.sync_all();
        files.par_iter().try_for_each(sync)
    }

    /// Waits until the moves into the output folder are on disk.
    pub fn finish(self) -> Result<(), Error> {
        self.locked_out
            .sync_all()
            .map_err(Error::writing(&self.out))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        // If this fails, the next run clears the folder.
        let _ = fs::remove_dir_all(&self.folder);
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

    pub fn move_to(&self, target: &Path) -> io::Result<()> {
        fs::rename(&self.path, target)
    }

    fn write(&self, bytes: &[u8]) -> Result<(), Error> {
        let file = File::options().create(true).append(true).open(&self.path);
        file.and_then(|mut file| file.write_all(bytes))
            .map_err(Error::writing(&self.path))
    }
}
