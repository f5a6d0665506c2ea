//! A file that is written whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use hiercode_staging::StagedFile;

use crate::failure::{Failure, Outcome};
use crate::files;

/// Where a command puts the file that it makes.
pub enum Destination {
    /// Stdout, a device or a pipe, which cannot be replaced.
    Direct(File),
    Staged(StagedFile),
}

impl Destination {
    pub fn create(path: &Path) -> io::Result<Self> {
        if files::is_stdout(path) {
            return files::stdout().map(Self::Direct);
        }
        let existing = fs::metadata(path).ok();
        if is_descriptor(path) || existing.as_ref().is_some_and(|found| !found.is_file()) {
            let is_file = existing.is_some_and(|found| found.is_file());
            let file = File::options().write(true).append(is_file).open(path)?;
            return Ok(Self::Direct(file));
        }
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("give a file, not a folder"));
        }
        // A symbolic link keeps pointing at the file.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let staged = StagedFile::create(&target)?;
        if let Some(existing) = existing {
            staged.file().set_permissions(existing.permissions())?;
        }
        Ok(Self::Staged(staged))
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Direct(file) => file,
            Self::Staged(staged) => staged.file(),
        }
    }

    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Direct(_) => Ok(()),
            Self::Staged(staged) => staged.commit(),
        }
    }
}

pub fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let destination = Destination::create(path)?;
    destination.file().write_all(bytes)?;
    destination.commit()
}

/// A file that the shell has opened must not be replaced by another.
fn is_descriptor(path: &Path) -> bool {
    path == "/dev/stderr" || path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd")
}

pub fn refuse_overwriting(output: &Path, input: &Path) -> Outcome {
    if files::would_overwrite(output, input) {
        return Err(Failure::input(format!(
            "{} is an input of this command; write to another file",
            output.display()
        )));
    }
    Ok(())
}
