//! What operators ask of a running store.

mod apply;
mod drives;
mod inspect;
mod losses;
mod status;

pub(crate) use apply::differences;
pub use apply::{ChangeKind, ChangePlan};
pub use inspect::{ChunkPlace, ChunkState, Inspection, Need, SegmentPlace};
pub use status::{DriveState, DriveStatus, NodeStatus, Status};
