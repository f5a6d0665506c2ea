//! The real file system.

use std::fs::{self, DirBuilder, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use crate::{Device, Disk, File, Lock, Mode, Space, Stat, device};

/// The operating system's files.
#[derive(Clone, Copy, Debug)]
pub struct OsDisk;

impl Disk for OsDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let path = std::path::absolute(path)?;
        let Some(parent) = path.parent().filter(|_| !path.is_dir()) else {
            return Ok(());
        };
        self.create_dir(parent)?;
        match DirBuilder::new().mode(0o700).create(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists || !path.is_dir() => Err(error),
            _ => self.sync_dir(parent),
        }
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let file = OpenOptions::new()
            .read(true)
            .write(mode != Mode::Read)
            .create_new(mode == Mode::Create)
            .mode(0o600)
            .open(path)?;
        Ok(Box::new(OsFile {
            file,
            is_cached_only: false,
        }))
    }

    #[cfg(target_os = "linux")]
    fn open_cached(&self, path: &Path) -> Option<Box<dyn File>> {
        use rustix::fs::{CWD, OFlags, ResolveFlags, openat2};
        let (flags, mode) = (OFlags::RDONLY | OFlags::CLOEXEC, rustix::fs::Mode::empty());
        let file = openat2(CWD, path, flags, mode, ResolveFlags::CACHED).ok()?;
        Some(Box::new(OsFile {
            file: file.into(),
            is_cached_only: true,
        }))
    }

    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Lock>> {
        let handle = fs::File::open(folder)?;
        // A file system without locks is guarded by the drive's claim alone.
        if let Err(TryLockError::WouldBlock) = handle.try_lock() {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(OsLock {
            identity: stat(handle.metadata()?).identity,
            folder: folder.to_owned(),
            _handle: handle,
        }))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        fs::metadata(path).map(stat)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        let space = rustix::fs::statvfs(path)?;
        Ok(Space {
            total_bytes: space.f_blocks.saturating_mul(space.f_frsize),
            free_bytes: space.f_bavail.saturating_mul(space.f_frsize),
            // A file system that makes inodes as it needs them counts none.
            lacks_inodes: space.f_files > 0 && space.f_favail == 0,
        })
    }

    fn check_writable(&self, folder: &Path) -> io::Result<()> {
        use rustix::fs::{Access, AtFlags, CWD, accessat};
        // A frozen file system holds up a removal before it looks for the name.
        match fs::remove_file(folder.join("no-such-file")) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(accessat(CWD, folder, Access::WRITE_OK, AtFlags::EACCESS)?),
        }
    }

    fn device(&self, path: &Path) -> io::Result<Device> {
        Ok(device::identify(rustix::fs::stat(path)?.st_dev))
    }
}

fn stat(metadata: Metadata) -> Stat {
    Stat {
        bytes: metadata.len(),
        allocated_bytes: metadata.blocks() * 512,
        identity: (metadata.dev(), metadata.ino()),
    }
}

struct OsLock {
    _handle: fs::File,
    folder: PathBuf,
    identity: (u64, u64),
}

impl Lock for OsLock {
    fn is_in_place(&self) -> bool {
        (OsDisk.stat(&self.folder)).is_ok_and(|stat| stat.identity == self.identity)
    }
}

struct OsFile {
    file: fs::File,
    is_cached_only: bool,
}

impl OsFile {
    /// Dropping pages from the cache is only advice, and is not taken for those that share a
    /// large folio with others. Direct I/O always reaches the device.
    #[cfg(target_os = "linux")]
    fn read_direct(&self, pages: Range<u64>) -> io::Result<Vec<u8>> {
        use rustix::fs::{OFlags, fcntl_setfl};
        const ALIGNMENT: usize = crate::pack::PAGE_BYTES as usize;
        let count = (pages.end - pages.start) as usize;
        let mut buffer = vec![0; count + ALIGNMENT];
        let start = buffer.as_ptr().addr().next_multiple_of(ALIGNMENT) - buffer.as_ptr().addr();
        fcntl_setfl(&self.file, OFlags::DIRECT)?;
        // One request is enough: a direct read is short only at the end of the file.
        let aligned = &mut buffer[start..start + count];
        let filled =
            rustix::io::retry_on_intr(|| rustix::io::pread(&self.file, &mut *aligned, pages.start));
        fcntl_setfl(&self.file, OFlags::empty())?;
        buffer.truncate(start + filled?);
        buffer.drain(..start);
        Ok(buffer)
    }

    /// Stands in for a hole where there are none: the space comes back when the whole pack is blank.
    fn write_zeros(&self, range: Range<u64>) -> io::Result<()> {
        const STEP_BYTES: usize = 1 << 16;
        let zeros = vec![0; STEP_BYTES];
        let end = range.end.min(self.file.metadata()?.len());
        (range.start..end)
            .step_by(STEP_BYTES)
            .try_for_each(|offset| {
                let count = (end - offset).min(STEP_BYTES as u64) as usize;
                self.file.write_all_at(&zeros[..count], offset)
            })
    }
}

impl File for OsFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        match self.is_cached_only {
            #[cfg(target_os = "linux")]
            true => {
                let flags = rustix::io::ReadWriteFlags::NOWAIT;
                Ok(rustix::io::preadv2(&self.file, buffers, offset, flags)?)
            }
            _ => Ok(rustix::io::preadv(&self.file, buffers, offset)?),
        }
    }

    fn read_medium(&self, pages: Range<u64>) -> io::Result<Vec<u8>> {
        #[cfg(target_os = "linux")]
        match self.read_direct(pages.clone()) {
            // The file system has no direct I/O, or none in pages of this size.
            Err(error) if error.kind() == ErrorKind::InvalidInput => {}
            bytes => return bytes,
        }
        self.uncache(pages.clone());
        <dyn File>::read_up_to(self, (pages.end - pages.start) as usize, pages.start)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::pwritev(&self.file, buffers, offset)?)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn uncache(&self, range: Range<u64>) {
        let bytes = std::num::NonZeroU64::new(range.end - range.start);
        // Only advice: nothing is lost if it is not taken.
        let _ = rustix::fs::fadvise(&self.file, range.start, bytes, rustix::fs::Advice::DontNeed);
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{FallocateFlags, fallocate};
            let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            match fallocate(&self.file, flags, range.start, range.end - range.start) {
                Err(Errno::OPNOTSUPP) => {}
                result => return Ok(result?),
            }
        }
        self.write_zeros(range)
    }

    fn next_data(&self, offset: u64) -> io::Result<Option<u64>> {
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(offset)) {
            Err(Errno::NXIO) => Ok(None),
            result => Ok(Some(result?)),
        }
    }

    fn stat(&self) -> io::Result<Stat> {
        self.file.metadata().map(stat)
    }
}
