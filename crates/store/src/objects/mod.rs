//! From a client's bytes to synced chunks and one command, and from a key back to its bytes.

mod cursor;
mod listing;
mod packer;
mod read_ahead;
mod reader;
mod throttle;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Command, Outcome};
use hiercode_drive::Room;
use tokio::time::sleep;

pub use cursor::Step;
pub use listing::{Listing, Page};
pub use reader::Reader;
pub use writer::Writer;

use crate::budget::Budget;
use crate::error::{ErrorKind, Result};
use crate::journal::Journal;
use crate::mesh::Mesh;
use crate::registry::Registry;
use crate::stripes::Stripes;
use crate::upkeep::Upkeep;

const RECORDING_PAUSE: Duration = Duration::from_millis(500);
/// What one upload or read keeps on its way to or from other sites: 100 MB/s for 180 ms.
const FAR_BYTES_IN_FLIGHT: usize = 18 << 20;
const MAX_FAR_PIECES_IN_FLIGHT: usize = 16;

/// Serves clients: it makes their changes durable, and bounds the memory that they hold.
pub struct Objects {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    stripes: Arc<Stripes>,
    journal: Arc<Journal>,
    upkeep: Arc<Upkeep>,
    packer: packer::Packer,
    throttle: throttle::Throttle,
    /// For bytes that uploads are collecting. A slow client can hold these for long.
    uploads: Budget,
    /// For bytes that downloads have read ahead. So can these.
    downloads: Budget,
}

impl Objects {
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
            packer: Default::default(),
            throttle: Default::default(),
            uploads: Budget::new(72 << 20),
            downloads: Budget::new(56 << 20),
        })
    }

    /// Makes a change that a client asked for, and returns once it would survive the loss of this site.
    pub async fn change<T>(&self, command: Command) -> Result<T>
    where
        T: TryFrom<Outcome, Error = hiercode_catalog::Error>,
    {
        self.upkeep.note_request();
        self.stripes.check_journal_can_be_written().await?;
        let outcome = self.registry.ask(command).await?;
        self.record_changes().await.map(|()| outcome)
    }

    /// With replicas the change is at a majority of the sites already, and the leader records it soon.
    async fn record_changes(&self) -> Result<()> {
        match self.mesh.config.is_replicated {
            true => Ok(()),
            false => self.record_changes_now().await,
        }
    }

    pub async fn keep_recording(self: Arc<Self>) {
        loop {
            sleep(RECORDING_PAUSE).await;
            if self.mesh.replica().is_some_and(|replica| replica.leads())
                && let Err(error) = self.record_changes_now().await
            {
                tracing::debug!("the journal on the drives lags: {error}");
            }
        }
    }

    async fn record_changes_now(&self) -> Result<()> {
        match self.journal.record_own_changes(Room::Records).await {
            Err(error) if error.kind() == ErrorKind::Full => {
                // This may be the delete that makes room, so it must go through.
                self.upkeep.make_room().await;
                self.journal.record_own_changes(Room::Upkeep).await
            }
            recorded => recorded,
        }
    }
}
