//! Copies of stdin and of pipes, since files and entries are read more than once.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tempfile::TempDir;

use crate::failure::{Failure, Outcome};
use crate::{files, output};

/// A pipe that a wildcard has caught may never get a writer.
const WRITER_PATIENCE: Duration = Duration::from_secs(2);

pub struct Spool {
    /// The paths that were given, with a copy in the place of each stream.
    pub paths: Vec<PathBuf>,
    /// Each copy's folder, and the name of its stream.
    copies: Vec<(TempDir, PathBuf)>,
}

impl Spool {
    pub fn of(given: &[PathBuf]) -> Outcome<Self> {
        let (mut paths, mut copies) = (given.to_vec(), Vec::new());
        for path in &mut paths {
            if let Some(stream) = open_if_stream(path)? {
                let name = files::input_name(path);
                let (folder, copy) = copy(stream, name).map_err(|error| {
                    let name = name.display();
                    Failure::job(format!("cannot copy {name} to a temporary file: {error}"))
                })?;
                copies.push((folder, name.to_owned()));
                *path = copy;
            }
        }
        Ok(Self { paths, copies })
    }

    /// The stream's name if `path` is a copy, or else `path`.
    pub fn original(&self, path: &Path) -> PathBuf {
        let copy = self
            .copies
            .iter()
            .find(|(folder, _)| path.starts_with(folder));
        copy.map_or(path, |(_, name)| name).to_owned()
    }
}

fn open_if_stream(path: &Path) -> Outcome<Option<File>> {
    if files::is_stdin(path) {
        return files::open(path).map(Some);
    }
    if !fs::metadata(path).is_ok_and(|found| found.file_type().is_fifo()) {
        return Ok(None);
    }
    let ((opened, opening), pipe) = (mpsc::channel(), path.to_owned());
    thread::spawn(move || opened.send(files::open(&pipe)).is_ok());
    let stream = opening.recv_timeout(WRITER_PATIENCE).ok();
    if stream.is_none() {
        let remark = format!(
            "nothing opened {} for writing within {WRITER_PATIENCE:?}",
            path.display()
        );
        output::note(output::printable(&remark));
    }
    stream.transpose()
}

fn copy(mut stream: File, name: &Path) -> io::Result<(TempDir, PathBuf)> {
    let folder = tempfile::tempdir()?;
    let copy = folder.path().join(name.file_name().unwrap_or_default());
    io::copy(&mut stream, &mut File::create_new(&copy)?)?;
    Ok((folder, copy))
}
