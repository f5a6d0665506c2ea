//! Who has taken a drive into use. The catalog keeps the same names, so a drive shows whether
//! another catalog has used it since.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::{Disk, Error, Tick, note};

pub(crate) const NAME: &str = "owner";

/// One run of one daemon on one catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Owner {
    /// The number of its session. A copy of the catalog gives out the same numbers.
    pub session: u64,
    /// A random number, which a copy does not know.
    pub nonce: u64,
}

/// What an owner leaves on a drive before it changes anything else there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// Who it is.
    pub owner: Owner,
    /// The catalog's time when it started.
    pub tick: Tick,
    /// Where its catalog is, for messages.
    pub catalog: String,
}

crate::first_versions!(Claim);

impl Claim {
    /// Reads the claim on `folder`. Every drive repeats it, so a damaged one counts as none.
    pub fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>, Error> {
        note::read_unless_damaged(disk, folder, NAME)
    }

    pub(crate) fn read_medium(disk: &dyn Disk, folder: &Path) -> Result<Self, Error> {
        note::read_medium(disk, folder, NAME)
    }
}
