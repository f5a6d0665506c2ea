//! Many files, staged in a hidden folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use tempfile::TempDir;

use crate::{PREFIX, sync};

/// A hidden folder for what is to go into the folder `out`. Dropping it removes what is still in it.
///
/// It lies inside `out`, and so on the same file system even if `out` is a mount point.
pub struct StagedFolder {
    path: PathBuf,
    /// Open from the start, since `syncfs` reports only errors that came after the opening.
    out: File,
}

/// Proof that all in a [`StagedFolder`] is on disk, and so may be moved into place.
#[must_use]
pub struct Synced<'a>(&'a StagedFolder);

impl StagedFolder {
    /// Makes a folder with a random hidden name in `out`.
    pub fn create(out: &Path) -> io::Result<Self> {
        Ok(Self {
            out: File::open(out)?,
            path: TempDir::with_prefix_in(PREFIX, out)?.keep(),
        })
    }

    /// Makes a folder called `name` in `out`, in place of one that a killed run left there. The
    /// caller must hold a lock that keeps other runs out.
    pub fn create_named(out: &Path, name: &str) -> io::Result<Self> {
        let (path, out) = (out.join(name), File::open(out)?);
        match fs::remove_dir_all(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => fs::create_dir(&path)?,
        }
        Ok(Self { path, out })
    }

    /// Where to write files and folders.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Syncs every staged file and folder.
    pub fn sync(&self) -> io::Result<Synced<'_>> {
        sync_contents(&self.path).map(|()| Synced(self))
    }

    /// As [`sync`](Self::sync), but for hundreds of files it syncs the whole file system at once
    /// where it can, which is far faster.
    pub fn sync_in_bulk(&self) -> io::Result<Synced<'_>> {
        #[cfg(target_os = "linux")]
        if fs::read_dir(&self.path)?.nth(256).is_some() {
            rustix::fs::syncfs(&self.out)?;
            return Ok(Synced(self));
        }
        self.sync()
    }
}

impl Drop for StagedFolder {
    fn drop(&mut self) {
        // A failure leaves a hidden folder behind, as a killed run does.
        let _ = fs::remove_dir_all(&self.path);
    }
}

impl Synced<'_> {
    /// Renames a staged file or folder. If `target` lies in a folder below `out`, the caller must
    /// [`sync`] that folder.
    pub fn move_to(&self, staged: &Path, target: &Path) -> io::Result<()> {
        fs::rename(staged, target)
    }

    /// Waits until the new names in `out` are on disk.
    pub fn finish(self) -> io::Result<()> {
        self.0.out.sync_all()
    }
}

fn sync_contents(folder: &Path) -> io::Result<()> {
    let entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    entries.par_iter().try_for_each(|entry| {
        if entry.file_type()?.is_dir() {
            sync_contents(&entry.path())?;
        }
        sync(&entry.path())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_moved_stays() -> io::Result<()> {
        let out = tempfile::tempdir()?;
        fs::create_dir_all(out.path().join(".hidden/kept"))?;

        let staged = StagedFolder::create_named(out.path(), ".hidden")?;
        let kept = staged.path().join("kept");
        fs::create_dir(&kept)?;
        fs::write(kept.join("a"), "whole")?;
        fs::write(staged.path().join("abandoned"), "half")?;
        let synced = staged.sync()?;
        synced.move_to(&kept, &out.path().join("kept"))?;
        synced.finish()?;
        drop(staged);

        assert_eq!(fs::read(out.path().join("kept/a"))?, b"whole");
        assert_eq!(fs::read_dir(&out)?.count(), 1);
        Ok(())
    }
}
