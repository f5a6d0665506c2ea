//! Notes: the small files of a drive, each one record that is replaced as a whole.

use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;

use crate::pack::PAGE_BYTES;
use crate::record::{self, Stored, checksum};
use crate::{Disk, Error, File, Mode};

const MAGIC: &[u8; 8] = b"hiercode";
const MAX_NOTE_BYTES: u64 = 16 << 20;

/// Reads the note `name`, if there is one.
pub fn read<T: Stored>(disk: &dyn Disk, folder: &Path, name: &str) -> Result<Option<T>, Error> {
    match disk.open(&folder.join(name), Mode::Read) {
        Err(error) if is_absence(&error) => Ok(None),
        file => read_from(&*file?, name).map(Some),
    }
}

pub fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub fn read_from<T: Stored>(file: &dyn File, name: &str) -> Result<T, Error> {
    let bytes = file.read_up_to(file.stat()?.bytes.min(MAX_NOTE_BYTES) as usize, 0)?;
    let unreadable = |cause| Error::Unreadable {
        name: name.to_owned(),
        cause,
    };
    unwrap(&bytes).and_then(record::decode).map_err(unreadable)
}

/// Reads a note that must be there, past any cache.
pub fn read_medium<T: Stored>(disk: &dyn Disk, folder: &Path, name: &str) -> Result<T, Error> {
    let file = disk.open(&folder.join(name), Mode::Read)?;
    let end = file.stat()?.bytes.min(MAX_NOTE_BYTES);
    let bytes = file.read_medium(0..end.next_multiple_of(PAGE_BYTES))?;
    (unwrap(&bytes).and_then(record::decode)).map_err(|_| Error::LostWrites)
}

/// As [`read`], for a note that can be done without.
pub fn read_unless_damaged<T: Stored>(
    disk: &dyn Disk,
    folder: &Path,
    name: &str,
) -> Result<Option<T>, Error> {
    match read(disk, folder, name) {
        Err(Error::Unreadable {
            cause: record::Error::Damaged,
            ..
        }) => Ok(None),
        note => note,
    }
}

fn wrap(value: &impl Stored) -> Vec<u8> {
    let record = record::encode(value);
    [MAGIC, &checksum(&record).to_le_bytes(), &record[..]].concat()
}

fn unwrap(bytes: &[u8]) -> Result<&[u8], record::Error> {
    let (sum, record) = bytes
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or(record::Error::Damaged)?;
    if u64::from_le_bytes(*sum) == checksum(record) {
        Ok(record)
    } else {
        Err(record::Error::Damaged)
    }
}

/// Writes the note `name` durably. A crash leaves the old note or the new one.
pub fn write(disk: &dyn Disk, folder: &Path, name: &str, value: &impl Stored) -> Result<(), Error> {
    let draft = format!("{name}.new");
    remove(disk, folder, &draft)?;
    let file = disk.open(&folder.join(&draft), Mode::Create)?;
    file.write_all(&mut [IoSlice::new(&wrap(value))], 0)?;
    file.sync()?;
    disk.rename(&folder.join(draft), &folder.join(name))?;
    Ok(disk.sync_dir(folder)?)
}

/// Writes the note `name`, unless the medium has a sound copy of it.
pub fn keep(disk: &dyn Disk, folder: &Path, name: &str, value: &impl Stored) -> Result<(), Error> {
    let wanted = wrap(value);
    let pages = 0..(wanted.len() as u64 + 1).next_multiple_of(PAGE_BYTES);
    let stored =
        (disk.open(&folder.join(name), Mode::Read)).and_then(|file| file.read_medium(pages));
    match stored {
        Ok(stored) if stored == wanted => Ok(()),
        _ => write(disk, folder, name, value),
    }
}

/// Removes the note `name`, if there is one.
pub fn remove(disk: &dyn Disk, folder: &Path, name: &str) -> Result<(), Error> {
    match disk.remove(&folder.join(name)) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
        _ => Ok(()),
    }
}
