use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::record::Stored;
use crate::{Disk, DriveId, Error, Mode, StoreId, note};

const NAME: &str = "hiercode-drive";

/// Says whose drive a folder is. A folder without the right marker is never written to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marker {
    /// The store.
    pub store: StoreId,
    /// This life of the drive.
    pub drive: DriveId,
    /// The node's name.
    pub node: String,
    /// The drive's place among the node's.
    pub slot: u32,
}

/// Version 2 has the same fields. It keeps out the releases that know nothing of claims.
#[derive(Serialize, Deserialize)]
pub struct MarkerV1(Marker);

crate::first_versions!(MarkerV1);

impl Stored for Marker {
    const VERSION: u8 = 2;
    type Previous = MarkerV1;

    fn upgrade(MarkerV1(marker): MarkerV1) -> Self {
        marker
    }
}

impl Marker {
    /// Reads the marker of `folder`.
    pub fn read(disk: &dyn Disk, folder: &Path) -> Result<Self, Error> {
        note::read(disk, folder, NAME)?.ok_or(Error::NoMarker)
    }

    /// Whether `folder` surely has no marker. This opens no file.
    pub fn is_absent(disk: &dyn Disk, folder: &Path) -> bool {
        (disk.stat(&folder.join(NAME))).is_err_and(|error| note::is_absence(&error))
    }

    /// The marker, if it can be read without waiting.
    pub(crate) fn read_cached(disk: &dyn Disk, folder: &Path) -> Option<Self> {
        note::read_from(&*disk.open_cached(&folder.join(NAME))?, NAME).ok()
    }

    pub(crate) fn read_medium(disk: &dyn Disk, folder: &Path) -> Result<Self, Error> {
        note::read_medium(disk, folder, NAME)
    }

    pub(crate) fn open_for_writing(disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        Ok(disk.open(&folder.join(NAME), Mode::Write).map(drop)?)
    }

    /// Whether both name one drive. Its slot changes when drives before it are removed.
    pub fn is_same_drive(&self, other: &Self) -> bool {
        (self.store, self.drive) == (other.store, other.drive)
    }

    /// Writes it, unless the medium has a sound copy.
    pub(crate) fn keep(&self, disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        note::keep(disk, folder, NAME, self)
    }
}
