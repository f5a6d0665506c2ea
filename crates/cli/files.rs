//! What a path among the arguments stands for. Every command asks here, so that all agree:
//! `-` is stdin or stdout and never a name, pipes serve as files, and a path need not be UTF-8.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use clap::builder::{OsStringValueParser, TypedValueParser};
use hiercode_import::Format;
use hiercode_topology::{MAX_FILE_BYTES, TopologyError};

use crate::failure::{Failure, Outcome};

/// Stands for stdin where a file is read, and for stdout where one is written.
pub const STANDARD: &str = "-";
const STDIN_DEVICE: &str = "/dev/stdin";
const STDOUT_DEVICE: &str = "/dev/stdout";

/// Parses an argument that must be a folder.
pub fn folder() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(|text: OsString| match PathBuf::from(text) {
        path if path == Path::new(STANDARD) => {
            Err("a folder is needed here, not stdin or stdout; one named - is written ./-")
        }
        path if path.as_os_str().is_empty() => Err("a folder is needed here"),
        path => Ok(path),
    })
}

/// Parses the argument for a file that a library opens by its path.
pub fn openable() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(|text: OsString| match PathBuf::from(text) {
        path if is_stdin(&path) => claim_stdin().map(|()| STDIN_DEVICE.into()),
        path => Ok(path),
    })
}

pub fn is_stdin(path: &Path) -> bool {
    [STANDARD, STDIN_DEVICE, "/dev/fd/0"]
        .map(Path::new)
        .contains(&path)
}

/// Whether what is written to `path` lands where the results are printed, under whatever name.
pub fn is_stdout(path: &Path) -> bool {
    let is_same_file = || {
        let (file, stdout) = (fs::metadata(path).ok()?, stdout().ok()?.metadata().ok()?);
        // Any number of outputs can share /dev/null.
        let is_device = file.file_type().is_char_device();
        Some(!is_device && (file.dev(), file.ino()) == (stdout.dev(), stdout.ino()))
    };
    [STANDARD, STDOUT_DEVICE].map(Path::new).contains(&path) || is_same_file() == Some(true)
}

/// Whether `output` is the file that `input` is read from.
pub fn would_overwrite(output: &Path, input: &Path) -> bool {
    let real = |path: &Path, device: &str| {
        let path = if path == STANDARD {
            Path::new(device)
        } else {
            path
        };
        path.canonicalize().ok().filter(|real| real.is_file())
    };
    real(output, STDOUT_DEVICE).is_some_and(|written| Some(written) == real(input, STDIN_DEVICE))
}

/// Stdout itself. Opening `/dev/stdout` would fail on a socket, and lose its place in a file.
pub fn stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// What messages call a file that is read.
pub fn input_name(path: &Path) -> &Path {
    if is_stdin(path) {
        Path::new("stdin")
    } else {
        path
    }
}

/// What messages call a file that is written.
pub fn output_name(path: &Path) -> &Path {
    if is_stdout(path) {
        Path::new("stdout")
    } else {
        path
    }
}

/// Opens a file to read it once, from start to end.
pub fn open(path: &Path) -> Outcome<File> {
    let opened = if is_stdin(path) {
        claim_stdin().and_then(|()| io::stdin().as_fd().try_clone_to_owned().map(File::from))
    } else if path.is_dir() {
        Err(io::Error::other(
            "it is a folder; name a file, or pack it with tar first",
        ))
    } else {
        File::open(path)
    };
    opened.map_err(|error| unreadable(path, &error))
}

/// Reads a topology file with the `parse` of `Topology`, `Network` or `Draft`.
pub fn load<T>(path: &Path, parse: fn(&str, &[u8]) -> Result<T, TopologyError>) -> Outcome<T> {
    let bytes = read_up_to(path, MAX_FILE_BYTES)?;
    let name = input_name(path).to_string_lossy();
    parse(&name, &bytes).map_err(|error| match Format::of_file(&name, &bytes) {
        Some(format) => Failure::input(format!(
            "{name} looks like {format}, and not like a topology file; make one of it with `hiercode import {}`",
            path.display(),
        )),
        None => Failure::diagnostic(error),
    })
}

/// Reads one byte beyond `limit` if there is one, so that the caller can refuse the file.
pub fn read_up_to(path: &Path, limit: usize) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes);
    read.map_err(|error| unreadable(path, &error))?;
    Ok(bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> Failure {
    Failure::input(format!(
        "cannot read {}: {error}",
        input_name(path).display()
    ))
}

/// A second reader would find it empty, or get every other piece.
fn claim_stdin() -> io::Result<()> {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    if IS_TAKEN.swap(true, Ordering::Relaxed) {
        return Err(io::Error::other("only one input can come from stdin"));
    }
    Ok(())
}
