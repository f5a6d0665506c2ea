//! One file, staged beside its place.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

use crate::{PREFIX, sync};

/// A file that is to replace its target. Dropped before [`commit`](Self::commit), it is removed.
pub struct StagedFile {
    hidden: NamedTempFile,
    target: PathBuf,
}

impl StagedFile {
    /// Starts a file under a random hidden name, in the folder of `target`.
    pub fn create(target: &Path) -> io::Result<Self> {
        // Otherwise the error for a missing folder could name the hidden file.
        fs::metadata(folder_of(target))?;
        Self::start(target, Builder::new().prefix(PREFIX))
    }

    /// Starts a file called `name` in the folder of `target`, in place of one that a killed run
    /// left there. The caller must hold a lock that keeps other runs out.
    pub fn create_named(target: &Path, name: &str) -> io::Result<Self> {
        // If a leftover cannot be removed, creating the file fails.
        let _ = fs::remove_file(folder_of(target).join(name));
        Self::start(target, Builder::new().prefix(name).rand_bytes(0))
    }

    fn start(target: &Path, naming: &Builder) -> io::Result<Self> {
        Ok(Self {
            // Unlike tempfile's own files, this one has the usual permissions.
            hidden: naming.make_in(folder_of(target), |path| File::create_new(path))?,
            target: target.to_owned(),
        })
    }

    /// The file, to write to.
    pub fn file(&self) -> &File {
        self.hidden.as_file()
    }

    /// Syncs the file, renames it to the target, and syncs the folder.
    pub fn commit(self) -> io::Result<()> {
        self.file().sync_all()?;
        self.hidden.persist(&self.target)?;
        sync(folder_of(&self.target))
    }
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_dropped_file_leaves_only_the_old_one() -> io::Result<()> {
        let folder = tempfile::tempdir()?;
        let target = folder.path().join("a");
        fs::write(&target, "old")?;
        fs::write(folder.path().join(".a"), "a killed run's")?;

        StagedFile::create(&target)?.file().write_all(b"new")?;
        StagedFile::create_named(&target, ".a")?
            .file()
            .write_all(b"new")?;

        assert_eq!(fs::read(&target)?, b"old");
        assert_eq!(fs::read_dir(&folder)?.count(), 1);
        Ok(())
    }
}
