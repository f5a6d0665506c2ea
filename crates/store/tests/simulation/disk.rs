//! The store's [`Disk`], in memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::{Device, Disk, File, Lock, Mode, Space, Stat};
use parking_lot::Mutex;
use rustix::io::Errno;
use tokio::time::sleep;

use crate::dice::Dice;
use crate::fuse::Fuse;
use crate::inode::{Inode, PAGE_BYTES};
use crate::volume::{Ailment, Process, Volume};

/// One process's access to the volumes. Each drive's folder is a volume of its own.
#[derive(Clone)]
pub struct MemoryDisk {
    volumes: Arc<Mutex<BTreeMap<OsString, Arc<Mutex<Volume>>>>>,
    /// Folders that lead to others.
    links: Arc<Mutex<BTreeMap<PathBuf, PathBuf>>>,
    dice: Dice,
    fuse: Arc<Fuse>,
    ignores_syncs: bool,
}

struct MemoryFile {
    disk: MemoryDisk,
    volume: Arc<Mutex<Volume>>,
    inode: Arc<Mutex<Inode>>,
    is_pack: bool,
}

struct MemoryLock {
    disk: MemoryDisk,
    folder: PathBuf,
    holder: Arc<Process>,
}

impl Lock for MemoryLock {
    fn is_in_place(&self) -> bool {
        let volume = self.disk.mounted(&self.folder);
        volume.is_ok_and(|volume| volume.lock().holder.as_ptr() == Arc::as_ptr(&self.holder))
    }
}

impl MemoryDisk {
    pub fn new(dice: Dice, ignores_syncs: bool) -> Self {
        Self {
            volumes: Arc::default(),
            links: Arc::default(),
            dice,
            fuse: Fuse::new(None),
            ignores_syncs,
        }
    }

    pub fn behind(&self, fuse: Arc<Fuse>) -> Self {
        Self {
            fuse,
            ..self.clone()
        }
    }

    pub fn volume(&self, folder: &Path) -> Option<Arc<Mutex<Volume>>> {
        self.volumes.lock().get(&self.resolve(folder)).cloned()
    }

    pub fn link(&self, from: &Path, to: &Path) {
        self.links.lock().insert(from.to_owned(), to.to_owned());
    }

    fn resolve(&self, folder: &Path) -> OsString {
        let follow =
            |(from, to): (&PathBuf, &PathBuf)| Some(to.join(folder.strip_prefix(from).ok()?));
        let linked = self.links.lock().iter().find_map(follow);
        linked.unwrap_or_else(|| folder.to_owned()).into()
    }

    pub fn put(&self, folder: &Path, volume: Volume) {
        (self.volumes.lock()).insert(folder.into(), Arc::new(Mutex::new(volume)));
    }

    pub fn for_each_volume(&self, mut change: impl FnMut(&mut Volume)) {
        self.volumes
            .lock()
            .values()
            .for_each(|volume| change(&mut volume.lock()));
    }

    pub fn destroy(&self, folder: &Path) {
        self.volumes.lock().remove(folder.as_os_str());
    }

    /// Waits as an operation on the volume in `folder` would.
    pub async fn delay(self, folder: PathBuf) {
        let ailment = || self.volume(&folder).map(|volume| volume.lock().ailment);
        while ailment() == Some(Ailment::Hung) {
            sleep(Duration::from_millis(200)).await;
        }
        if let Some(Ailment::Slow(delay)) = ailment() {
            sleep(delay).await;
        }
    }

    /// Whether an operation on `volume` goes through.
    fn admit(&self, volume: &Mutex<Volume>) -> io::Result<()> {
        match volume.lock().ailment {
            _ if self.fuse.is_blown() => Err(io::Error::other("the power is off")),
            Ailment::Flaky(chances) if self.dice.one_in(chances) => {
                Err(io::Error::other("I/O error"))
            }
            _ => Ok(()),
        }
    }

    fn admit_to_medium(&self, volume: &Mutex<Volume>) -> io::Result<()> {
        if volume.lock().ailment == Ailment::Dead {
            return Err(Errno::IO.into());
        }
        self.admit(volume)
    }

    fn mounted(&self, folder: &Path) -> io::Result<Arc<Mutex<Volume>>> {
        let volume = self
            .volume(folder)
            .filter(|volume| volume.lock().ailment != Ailment::Unmounted);
        let volume = volume.ok_or(ErrorKind::NotFound)?;
        self.admit(&volume).map(|()| volume)
    }

    fn holder(&self, path: &Path) -> io::Result<Arc<Mutex<Volume>>> {
        self.mounted(path.parent().unwrap())
    }
}

fn admit_change(volume: &Mutex<Volume>) -> io::Result<()> {
    match volume.lock().ailment {
        Ailment::ReadOnly => Err(Errno::ROFS.into()),
        Ailment::Dead => Err(Errno::IO.into()),
        _ => Ok(()),
    }
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

impl Disk for MemoryDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.fuse.count_change();
        self.admit(&Mutex::default())?;
        let volume = self
            .volumes
            .lock()
            .entry(self.resolve(path))
            .or_default()
            .clone();
        assert_ne!(
            volume.lock().ailment,
            Ailment::Unmounted,
            "a write to an empty mount point"
        );
        Ok(())
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        Ok(self.mounted(path)?.lock().names.keys().cloned().collect())
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.fuse.count_change();
        self.mounted(path).map(|volume| volume.lock().sync_names())
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let volume = self.holder(path)?;
        if volume.lock().ailment == Ailment::NoDescriptors {
            return Err(Errno::MFILE.into());
        }
        if !matches!(mode, Mode::Read) {
            admit_change(&volume)?;
        }
        let existing = volume.lock().names.get(name(path)).cloned();
        let inode = match (mode, existing) {
            (Mode::Create, Some(_)) => return Err(ErrorKind::AlreadyExists.into()),
            (Mode::Create, None) => volume
                .lock()
                .names
                .entry(name(path).into())
                .or_default()
                .clone(),
            (_, existing) => existing.ok_or(ErrorKind::NotFound)?,
        };
        Ok(Box::new(MemoryFile {
            disk: self.clone(),
            volume,
            inode,
            is_pack: name(path).ends_with(".pack"),
        }))
    }

    fn open_cached(&self, path: &Path) -> Option<Box<dyn File>> {
        self.open(path, Mode::Read)
            .ok()
            .filter(|_| self.dice.one_in(2))
    }

    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Lock>> {
        let volume = self.mounted(folder)?;
        let mut volume = volume.lock();
        if (volume.holder.upgrade()).is_some_and(|process| !process.fuse.is_blown()) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let holder = Arc::new(Process {
            fuse: self.fuse.clone(),
        });
        volume.holder = Arc::downgrade(&holder);
        Ok(Box::new(MemoryLock {
            disk: self.clone(),
            folder: folder.to_owned(),
            holder,
        }))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.fuse.count_change();
        let volume = self.holder(from)?;
        admit_change(&volume)?;
        let names = &mut volume.lock().names;
        let inode = names.remove(name(from)).ok_or(ErrorKind::NotFound)?;
        names.insert(name(to).into(), inode);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.fuse.count_change();
        let volume = self.holder(path)?;
        admit_change(&volume)?;
        let removed = volume.lock().names.remove(name(path));
        removed.map(drop).ok_or(ErrorKind::NotFound.into())
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        self.open(path, Mode::Read)?.stat()
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        Ok(self.mounted(path)?.lock().space())
    }

    fn check_writable(&self, folder: &Path) -> io::Result<()> {
        match self.mounted(folder)?.lock().ailment {
            Ailment::ReadOnly => Err(Errno::ROFS.into()),
            _ => Ok(()),
        }
    }

    fn device(&self, path: &Path) -> io::Result<Device> {
        let number = Arc::as_ptr(&self.mounted(path)?).addr() as u64;
        Ok(Device {
            file_system: number,
            disk: number,
        })
    }
}

impl File for MemoryFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        match self.is_pack {
            true => self.disk.admit_to_medium(&self.volume)?,
            false => self.disk.admit(&self.volume)?,
        }
        // Only bodies are read into several buffers: blocks, and their checksums.
        if buffers.len() > 1 && self.volume.lock().ailment == Ailment::BadSectors {
            return Err(io::Error::other("bad sector"));
        }
        let inode = self.inode.lock();
        let read = |filled, buffer: &mut IoSliceMut<'_>| {
            filled + inode.read(buffer, offset as usize + filled)
        };
        Ok(buffers.iter_mut().fold(0, read))
    }

    fn read_medium(&self, pages: Range<u64>) -> io::Result<Vec<u8>> {
        self.disk.admit_to_medium(&self.volume)?;
        if self.is_pack && self.volume.lock().ailment == Ailment::BadSectors {
            return Err(io::Error::other("bad sector"));
        }
        let mut bytes = vec![0; (pages.end - pages.start) as usize];
        let count = (self.inode.lock()).read_medium(&mut bytes, pages.start as usize);
        bytes.truncate(count);
        Ok(bytes)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.disk.fuse.count_change();
        self.disk.admit(&self.volume)?;
        admit_change(&self.volume)?;
        if self.volume.lock().space().free_bytes == 0 {
            return Err(ErrorKind::StorageFull.into());
        }
        let dice = &self.disk.dice;
        let count = if dice.one_in(8) {
            dice.roll(0..buffers.len()) + 1
        } else {
            buffers.len()
        };
        let (mut inode, mut written) = (self.inode.lock(), 0);
        for buffer in &buffers[..count] {
            inode.write(buffer, offset as usize + written);
            written += buffer.len();
        }
        Ok(written)
    }

    /// As on Linux, pages that a failed sync has dropped are not written by the next.
    fn sync(&self) -> io::Result<()> {
        self.disk.fuse.count_change();
        let admitted = self.disk.admit_to_medium(&self.volume);
        match admitted {
            Ok(()) if !self.disk.ignores_syncs => self.inode.lock().sync(),
            Err(_) if !self.disk.fuse.is_blown() => {
                self.inode.lock().lose_unsynced(&self.disk.dice)
            }
            _ => {}
        }
        admitted
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.fuse.count_change();
        self.disk.admit(&self.volume)?;
        admit_change(&self.volume)?;
        self.inode
            .lock()
            .punch(range.start as usize..range.end as usize);
        Ok(())
    }

    fn next_data(&self, offset: u64) -> io::Result<Option<u64>> {
        self.disk.admit(&self.volume)?;
        let inode = self.inode.lock();
        let page = inode.pages.range(offset as usize / PAGE_BYTES..).next();
        let data = page.map(|(number, _)| offset.max((number * PAGE_BYTES) as u64));
        Ok(data.filter(|&data| data < inode.bytes as u64))
    }

    fn stat(&self) -> io::Result<Stat> {
        self.disk.admit(&self.volume)?;
        let inode = self.inode.lock();
        Ok(Stat {
            bytes: inode.bytes as u64,
            allocated_bytes: (inode.pages.len() * PAGE_BYTES) as u64,
            identity: (0, Arc::as_ptr(&self.inode).addr() as u64),
        })
    }
}
