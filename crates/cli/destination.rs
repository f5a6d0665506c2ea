//! A file that is written whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::failure::{Failure, Outcome};
use crate::files;

pub struct Destination {
    pub file: File,
    /// The temporary name and the final one. A device or a pipe is written to directly.
    rename: Option<(TempPath, PathBuf)>,
}

impl Destination {
    pub fn create(path: &Path) -> io::Result<Self> {
        if files::is_stdout(path) {
            let file = files::stdout()?;
            return Ok(Self { file, rename: None });
        }
        let existing = fs::metadata(path).ok();
        if is_descriptor(path) || existing.as_ref().is_some_and(|found| !found.is_file()) {
            let is_file = existing.is_some_and(|found| found.is_file());
            let file = File::options().write(true).append(is_file).open(path)?;
            return Ok(Self { file, rename: None });
        }
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("give a file, not a folder"));
        }
        // A symbolic link keeps pointing at the file.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        // Otherwise the error for a missing folder would name the temporary file.
        fs::metadata(folder_of(&target))?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".partial-")
            .make_in(folder_of(&target), |path| File::create_new(path))?
            .into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        let rename = Some((temporary, target));
        Ok(Self { file, rename })
    }

    pub fn commit(self) -> io::Result<()> {
        let Some((temporary, target)) = self.rename else {
            return Ok(());
        };
        self.file.sync_all()?;
        temporary.persist(&target)?;
        File::open(folder_of(&target))?.sync_all()
    }
}

pub fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut destination = Destination::create(path)?;
    destination.file.write_all(bytes)?;
    destination.commit()
}

/// A file that the shell has opened must not be replaced by another.
fn is_descriptor(path: &Path) -> bool {
    path == "/dev/stderr" || path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd")
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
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
