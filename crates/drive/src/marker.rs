use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::record::Stored;
use crate::{Disk, DriveId, Error, StoreId, note};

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

    /// Whether the marker can be read without waiting.
    pub(crate) fn is_cached(disk: &dyn Disk, folder: &Path) -> bool {
        let file = disk.open_cached(&folder.join(NAME));
        file.is_some_and(|file| file.read_up_to(1, 0).is_ok())
    }

    /// Writes it, unless the medium has a sound copy.
    pub(crate) fn keep(&self, disk: &dyn Disk, folder: &Path) -> Result<(), Error> {
        note::keep(disk, folder, NAME, self)
    }
}
