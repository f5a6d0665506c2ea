//! Files that get their names only once they are whole and on disk.
//!
//! The steps are always the same: write under a hidden name, sync, rename, and sync the folder.
//! [`StagedFile`] takes them for one file, and [`StagedFolder`] for many at once.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use std::io::Write;
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("a.txt");
//! let staged = hiercode_staging::StagedFile::create(&path)?;
//! staged.file().write_all(b"whole")?;
//! assert!(!path.exists());
//!
//! staged.commit()?;
//! assert_eq!(std::fs::read(&path)?, b"whole");
//! # Ok::<(), std::io::Error>(())
//! ```

mod file;
mod folder;

use std::fs::File;
use std::io;
use std::path::Path;

pub use file::StagedFile;
pub use folder::{StagedFolder, Synced};

/// Starts every hidden name that is drawn at random.
const PREFIX: &str = ".partial-";

/// Waits until a file's bytes, or the names in a folder, are on disk.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
