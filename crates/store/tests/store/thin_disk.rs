//! Real files without the wait for syncs, on a file system of a chosen size.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hiercode_drive::{Disk, File, Mode, OsDisk, Space, Stat};

pub struct ThinDisk {
    pub root: PathBuf,
    pub total_bytes: Option<u64>,
}

/// The files in the drive folders under `root`.
pub fn drive_files(root: &Path) -> Vec<PathBuf> {
    let children = |folder: PathBuf| {
        std::fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
    };
    let mut files: Vec<_> = children(root.to_owned())
        .flat_map(children)
        .flat_map(children)
        .collect();
    files.sort();
    files
}

pub fn allocated_bytes(root: &Path) -> u64 {
    drive_files(root)
        .iter()
        .filter_map(|file| file.metadata().ok())
        .map(|metadata| metadata.blocks() * 512)
        .sum()
}

impl Disk for ThinDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir_all(path)
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        OsDisk.list_dir(path)
    }

    fn sync_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Unsynced(OsDisk.open(path, mode)?)))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        OsDisk.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        OsDisk.remove(path)
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        OsDisk.stat(path)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        match self.total_bytes {
            Some(total_bytes) => Ok(Space {
                total_bytes,
                free_bytes: total_bytes.saturating_sub(allocated_bytes(&self.root)),
            }),
            None => OsDisk.space(path),
        }
    }
}

struct Unsynced(Box<dyn File>);

impl File for Unsynced {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.0.write_at(buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        self.0.punch(range)
    }

    fn next_data(&self, offset: u64) -> io::Result<Option<u64>> {
        self.0.next_data(offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.0.stat()
    }
}
