//! The reserve, which keeps a full drive able to free space.

use serde::{Deserialize, Serialize};

use crate::Space;

/// How much of the reserve a write may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Room {
    /// None: for new data, and for work that makes the data take more space.
    Ordinary,
    /// Half: for the record of a change, which may be a delete, and for work that frees space later.
    Records,
    /// All: for work that frees more than it takes.
    Upkeep,
}

impl Room {
    /// How much more may be written.
    pub fn bytes_in(self, space: Space) -> u64 {
        let reserve = (space.total_bytes / 20)
            .clamp(32 << 20, 256 << 20)
            .min(space.total_bytes / 4);
        let kept = match self {
            // The open pack needs no inode, so what is left of it serves as the reserve.
            Self::Ordinary if space.lacks_inodes => u64::MAX,
            Self::Ordinary => reserve,
            Self::Records => reserve / 2,
            Self::Upkeep => 0,
        };
        space.free_bytes.saturating_sub(kept)
    }

    /// Whether `bytes` more may be written.
    pub fn admits(self, space: Space, bytes: u64) -> bool {
        self.bytes_in(space) >= bytes
    }
}
