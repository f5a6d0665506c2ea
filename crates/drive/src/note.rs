//! Notes: the small files of a drive, each one record that is replaced as a whole.

use std::io::{ErrorKind, IoSlice};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::record::{self, checksum};
use crate::{Disk, Error, Mode};

const MAGIC: &[u8; 8] = b"hiercode";
const MAX_NOTE_BYTES: u64 = 16 << 20;

/// Reads the note `name`, if there is one.
pub fn read<T: DeserializeOwned>(
    disk: &dyn Disk,
    folder: &Path,
    name: &str,
) -> Result<Option<T>, Error> {
    let file = match disk.open(&folder.join(name), Mode::Read) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        file => file?,
    };
    let bytes = file.read_up_to(file.stat()?.bytes.min(MAX_NOTE_BYTES) as usize, 0)?;
    let unreadable = |cause| Error::Unreadable {
        name: name.to_owned(),
        cause,
    };
    unwrap(&bytes)
        .and_then(record::decode)
        .map(Some)
        .map_err(unreadable)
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
pub fn write(
    disk: &dyn Disk,
    folder: &Path,
    name: &str,
    value: &impl Serialize,
) -> Result<(), Error> {
    let record = record::encode(value);
    let sum = checksum(&record).to_le_bytes();
    let draft = folder.join(format!("{name}.new"));
    match disk.remove(&draft) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
        _ => {}
    }
    let file = disk.open(&draft, Mode::Create)?;
    file.write_all(&mut [MAGIC, &sum, record.as_slice()].map(IoSlice::new), 0)?;
    file.sync()?;
    disk.rename(&draft, &folder.join(name))?;
    Ok(disk.sync_dir(folder)?)
}
