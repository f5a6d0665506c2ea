//! Two jobs may free the same space at once.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hiercode_drive::{
    Disk, Drive, DriveId, File, Lock, Marker, Mode, OsDisk, PackId, Pulse, Space, Span, Stat,
    StoreId, Tick,
};

/// A disk on which someone else always removes a file a moment earlier.
struct Overtaken;

impl Disk for Overtaken {
    fn remove(&self, path: &Path) -> io::Result<()> {
        OsDisk.remove(path)?;
        OsDisk.remove(path)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        OsDisk.create_dir(path)
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        OsDisk.list_dir(path)
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        OsDisk.sync_dir(path)
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        OsDisk.open(path, mode)
    }

    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Lock>> {
        OsDisk.lock(folder)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        OsDisk.rename(from, to)
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        OsDisk.stat(path)
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        OsDisk.space(path)
    }
}

#[test]
fn a_blank_pack_that_another_job_removes_first_is_no_error() {
    let folder = tempfile::tempdir().unwrap();
    let marker = Marker {
        store: StoreId(7),
        drive: DriveId(1),
        node: "ams".into(),
        slot: 0,
    };
    let drive = Drive::format(Arc::new(Overtaken), folder.path(), marker).unwrap();
    let (pack, newest) = (PackId(1), PackId(2));
    for pack in [pack, newest] {
        std::fs::write(pack.path(folder.path()), [1; 4096]).unwrap();
    }

    let span = Span {
        pack,
        start: 0,
        end: 4096,
    };
    drive
        .free(&[span], Tick::default(), &Pulse::default())
        .unwrap();
    assert!(!pack.path(folder.path()).exists());
    assert!(newest.path(folder.path()).exists());
}
