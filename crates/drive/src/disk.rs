//! The seam between a drive and its file system.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// A file system. Nothing is durable until it has been synced.
pub trait Disk: Send + Sync {
    /// Creates a private folder and its parents, durably.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a folder, in any order.
    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>>;
    /// Makes a folder's new, renamed and removed names durable.
    fn sync_dir(&self, path: &Path) -> io::Result<()>;
    /// Opens a file.
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>>;
    /// Opens a file for reading if that takes no wait for a device. Its reads fail rather than wait.
    fn open_cached(&self, _path: &Path) -> Option<Box<dyn File>> {
        None
    }
    /// Keeps every other process from locking a folder. Fails with `WouldBlock` if one has.
    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Lock>>;
    /// Gives a file another name in one step, replacing any file of that name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Describes the file that has this name now.
    fn stat(&self, path: &Path) -> io::Result<Stat>;
    /// The size of the file system that holds `path`.
    fn space(&self, path: &Path) -> io::Result<Space>;
    /// Fails or waits as a change in `folder` would, but changes nothing.
    fn check_writable(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }
    /// What holds `path`.
    fn device(&self, _path: &Path) -> io::Result<Device> {
        Ok(Device::default())
    }
}

/// The lock on a folder. It ends when it is dropped, or with its process.
pub trait Lock: Send + Sync {
    /// Whether the path still leads to the folder that was locked.
    fn is_in_place(&self) -> bool;
}

/// An open file.
pub trait File: Send + Sync {
    /// Reads some bytes; 0 means the end of the file.
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize>;
    /// Reads whole pages from the device, whatever a cache holds, as far as the file reaches.
    fn read_medium(&self, pages: Range<u64>) -> io::Result<Vec<u8>>;
    /// Writes some bytes.
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;
    /// Makes earlier writes and holes durable.
    fn sync(&self) -> io::Result<()>;
    /// Says that a synced range will not be read soon, so that it need not be cached.
    fn uncache(&self, _range: Range<u64>) {}
    /// Gives a range's space back. It then reads as zeros.
    fn punch(&self, range: Range<u64>) -> io::Result<()>;
    /// The first offset from `offset` on that is not in a hole.
    fn next_data(&self, offset: u64) -> io::Result<Option<u64>>;
    /// Describes the file.
    fn stat(&self) -> io::Result<Stat>;
}

/// What a file is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Reading a file that exists.
    Read,
    /// Reading and writing a file that exists.
    Write,
    /// Writing a new private file; fails if the name is taken.
    Create,
}

/// Facts about a file.
#[derive(Clone, Copy, Debug)]
pub struct Stat {
    /// Its length, holes included.
    pub bytes: u64,
    /// The space it takes.
    pub allocated_bytes: u64,
    /// Device and inode: equal only for the same file.
    pub identity: (u64, u64),
}

/// The size of a file system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Space {
    /// All of it.
    pub total_bytes: u64,
    /// What can still be written.
    pub free_bytes: u64,
    /// Whether it can take no more files.
    pub lacks_inodes: bool,
}

/// What holds a folder. The numbers differ between machines, and hold until the next boot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Folders with the same number share their free space.
    pub file_system: u64,
    /// Folders with the same number fail together.
    pub disk: u64,
}

impl dyn File + '_ {
    /// Fills `buffers` as far as the file reaches, and returns how many bytes that was.
    pub(crate) fn fill(
        &self,
        mut buffers: &mut [IoSliceMut<'_>],
        offset: u64,
    ) -> io::Result<usize> {
        let mut filled = 0;
        while !buffers.is_empty() {
            match self.read_at(buffers, offset + filled as u64) {
                Ok(0) => break,
                Ok(count) => {
                    filled += count;
                    IoSliceMut::advance_slices(&mut buffers, count);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    /// Reads `count` bytes, or fewer where the file ends.
    pub(crate) fn read_up_to(&self, count: usize, offset: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        let filled = self.fill(&mut [IoSliceMut::new(&mut bytes)], offset)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    pub(crate) fn write_all(
        &self,
        mut buffers: &mut [IoSlice<'_>],
        mut offset: u64,
    ) -> io::Result<()> {
        while !buffers.is_empty() {
            match self.write_at(buffers, offset) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => {
                    offset += count as u64;
                    IoSlice::advance_slices(&mut buffers, count);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
