//! What operators ask of a running store.

mod apply;
mod capacity;
mod catalog;
mod differences;
mod drives;
mod folders;
mod inspect;
mod losses;
mod nodes;
mod slots;
mod status;
mod warnings;

use std::sync::Arc;

use tokio::time::Instant;

pub use apply::{ChangeKind, ChangePlan};
pub use capacity::Shortage;
pub use catalog::{CatalogKind, CatalogStatus};
pub(crate) use differences::differences;
pub use inspect::{ChunkPlace, ChunkState, Inspection, Need, SegmentPlace};
pub use nodes::{DriveState, DriveStatus, NodeStatus};
pub use status::Status;

use crate::error::Result;
use crate::journal::Journal;
use crate::mesh::Mesh;
use crate::registry::Registry;
use crate::stripes::Stripes;
use crate::upkeep::Upkeep;

/// Reports on the store, and changes its drives and its topology.
pub struct Admin {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    stripes: Arc<Stripes>,
    journal: Arc<Journal>,
    upkeep: Arc<Upkeep>,
    /// The latest status, and when work on it began. Held while the next is made.
    latest_status: tokio::sync::Mutex<Option<(Instant, Result<Status>)>>,
}

impl Admin {
    pub fn new(
        mesh: &Arc<Mesh>,
        registry: &Arc<Registry>,
        stripes: &Arc<Stripes>,
        journal: &Arc<Journal>,
        upkeep: &Arc<Upkeep>,
    ) -> Arc<Self> {
        Arc::new(Self {
            mesh: mesh.clone(),
            registry: registry.clone(),
            stripes: stripes.clone(),
            journal: journal.clone(),
            upkeep: upkeep.clone(),
            latest_status: Default::default(),
        })
    }
}
