//! The catalog, as one daemon uses it.

mod heartbeat;
mod nearest;
mod reload;
mod stale;

use std::sync::Arc;

use hiercode_catalog::{Catalog, Command, Head, Outcome, Scope, Session, Tables};
use hiercode_drive::{StoreId, Tick};

pub use reload::{Loader, OwnFile};
pub use stale::allowing_stale_reads;

use crate::error::Result;
use crate::health::Health;
use crate::mesh::Mesh;

/// Submits this daemon's commands to the catalog, keeps its session alive there, and keeps the
/// mesh's layout in step with it.
pub struct Registry {
    pub store: StoreId,
    pub session: Session,
    pub catalog: Catalog,
    mesh: Arc<Mesh>,
    own_file: OwnFile,
    last_failure: nearest::LastFailure,
    /// Held while the layout is reloaded, so that an older one never replaces a newer.
    pub reloading: tokio::sync::Mutex<()>,
}

impl Registry {
    pub fn new(
        store: StoreId,
        session: Session,
        catalog: Catalog,
        mesh: &Arc<Mesh>,
        own_file: OwnFile,
    ) -> Arc<Self> {
        Arc::new(Self {
            store,
            session,
            catalog,
            mesh: mesh.clone(),
            own_file,
            last_failure: Default::default(),
            reloading: Default::default(),
        })
    }

    pub async fn read<T: Send + 'static>(
        &self,
        queries: impl Fn(Tables<'_>) -> Result<T, hiercode_catalog::Error> + Send + 'static,
    ) -> Result<T> {
        Ok(self.catalog.read(queries).await?)
    }

    /// Call this before a read whose answer must not lag behind another daemon's.
    pub async fn catch_up(&self) -> Result<()> {
        Ok(self.catalog.catch_up(Scope::Everything).await?)
    }

    pub async fn head(&self) -> Result<Head> {
        self.read(|tables| tables.head()).await
    }

    /// Applies a command, and gives its outcome.
    pub async fn ask<T>(&self, command: Command) -> Result<T>
    where
        T: TryFrom<Outcome, Error = hiercode_catalog::Error>,
    {
        match self.nearer_node() {
            Some(node) => Ok(self.apply_through(node, command).await?.try_into()?),
            None => Ok(self.catalog.submit(command).await?),
        }
    }

    /// Applies a command that has no outcome.
    pub async fn submit(&self, command: Command) -> Result<()> {
        self.ask(command).await
    }

    /// The catalog's time, unless the drives show that it is stale.
    pub async fn current_tick(&self) -> Result<Tick> {
        self.catalog.witness(self.mesh.drives_tick());
        Ok(self.ask::<Head>(Command::ReadHead).await?.tick)
    }

    /// Whether every drive is up and no stripe is known to lack anything.
    pub async fn is_all_well(&self, health: &Health) -> Result<bool> {
        Ok(self.mesh.layout().are_all_up(health)
            && self.read(|tables| tables.is_nothing_missing()).await?)
    }

    pub async fn count_stripes_to_migrate(&self) -> Result<u64> {
        let head = self.head().await?;
        self.follow_layout(&head).await?;
        Ok((head.totals).stripes_before(self.mesh.layout().current.version))
    }
}
