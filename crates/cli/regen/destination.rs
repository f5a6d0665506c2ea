//! A file that is written whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::failure::{Failure, Outcome};

pub struct Destination {
    pub file: File,
    /// The temporary name and the final one. A device or a pipe is written to directly.
    rename: Option<(TempPath, PathBuf)>,
}

impl Destination {
    pub fn create(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|found| !found.is_file()) {
            let file = File::create(path)?;
            return Ok(Self { file, rename: None });
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let (file, temporary) = tempfile::Builder::new()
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

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

pub fn refuse_overwriting(output: &Path, input: &Path) -> Outcome {
    match (output.canonicalize(), input.canonicalize()) {
        (Ok(written), Ok(read)) if written == read => Err(Failure::input(format!(
            "{} is an input of this command; write to another file",
            output.display()
        ))),
        _ => Ok(()),
    }
}
