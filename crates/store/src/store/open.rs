//! Opens a store, or says why it must not be opened.

use std::sync::Arc;

use futures::future::{BoxFuture, FutureExt};
use hiercode_catalog::{Catalog, Error as CatalogError, Session};
use hiercode_drive::StoreId;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::find::{MarkedDrive, find};
use super::join::{join, refuse_twin, without_drives};
use super::seat::Seat;
use super::{Life, Store};
use crate::admin::Admin;
use crate::attempts::Attempts;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::journal::Journal;
use crate::mesh::{Membership, Mesh};
use crate::node::Detail;
use crate::objects::Objects;
use crate::registry::{Loader, Registry};
use crate::setup::{Locks, check_config};
use crate::stripes::Stripes;
use crate::upkeep::Upkeep;

impl Store {
    /// Opens the store, creating it if neither a catalog nor a drive exists and
    /// [`must_exist`](Config::must_exist) is off, and upgrading it if an earlier release wrote it.
    /// Drives and nodes may be missing. An error of the kind `Unavailable` is worth another try.
    pub async fn open(config: Config) -> Result<Self> {
        if config.is_replicated {
            return Err(Error::internal(
                "a replicated catalog is opened through a Seat",
            ));
        }
        let catalog = Catalog::new(config.catalog.clone(), config.seams.executor.clone());
        open(config, catalog, None).await.map_err(for_the_operator)
    }

    /// As [`open`](Self::open), once the seat's replica has joined the others and caught up.
    pub async fn open_at(seat: &Seat) -> Result<Self> {
        let opening = async { open(seat.config(), seat.join().await?, Some(seat)).await };
        let store = opening.await.map_err(for_the_operator)?;
        seat.hand_links_to(&store.mesh);
        if store.is_new() {
            warn_of_new_store(&store.mesh.config, store.registry.store);
        }
        Ok(store)
    }
}

/// A catalog that cannot be trusted stays so until the operator acts.
fn for_the_operator(error: Error) -> Error {
    match error.0 {
        Cause::Catalog(
            CatalogError::Stale | CatalogError::Unfinished | CatalogError::BadRow(_),
        ) => Error::bad_input(error),
        _ => error,
    }
}

/// A boxed future is compiled here, and not again in each crate that awaits it.
fn open(config: Config, catalog: Catalog, seat: Option<&Seat>) -> BoxFuture<'_, Result<Store>> {
    assemble(config, catalog, seat).boxed()
}

async fn assemble(config: Config, catalog: Catalog, seat: Option<&Seat>) -> Result<Store> {
    check_config(&config).await?;
    let mut locks = Locks::of_drives(&config).await?;
    let found = find(&config, &catalog).await?;
    locks.add_data_dir(&config)?;
    if seat.is_none() {
        refuse_twin(&config).await?;
    }
    let is_new = seat.map_or(found.is_none(), |seat| seat.replica().is_new());
    let (id, drives) = match found {
        Some((head, drives)) => (head.store, drives),
        None => (create(&config, &catalog).await?, Vec::new()),
    };
    if catalog.needs_upgrade().await? {
        upgrade(&config, &catalog, &locks, &drives).await?;
    }
    let (own_file, title) = join(&config, &catalog, &drives).await?;

    let session = Session(title.claim.owner.session);
    let attempts = Attempts::new(session);
    let loader = Loader {
        config: &config,
        catalog: &catalog,
        own_file: &own_file,
        store: id,
        attempts: &attempts,
        locks: &locks.drives,
    };
    let layout = loader.load(None).await?;
    let membership = Some(Membership::new(id, title, catalog.clone()));
    let mesh = Mesh::new(config, membership, locks.drives.clone(), layout, attempts);
    seat.inspect(|seat| mesh.answer_for(seat.replica()));
    let registry = Registry::new(id, session, catalog, &mesh, own_file);
    let stripes = Stripes::new(&mesh, &registry);
    let journal = Journal::new(&mesh, &registry, &stripes);
    let upkeep = Upkeep::new(&mesh, &registry, &stripes, &journal);
    let store = Store {
        objects: Objects::new(&mesh, &registry, &stripes, &journal, &upkeep),
        admin: Admin::new(&mesh, &registry, &stripes, &journal, &upkeep),
        life: Arc::new(Life {
            tasks: Mutex::new(JoinSet::new()),
            locks: Mutex::new(Some(locks)),
            seat: seat.cloned(),
            is_new,
        }),
        mesh,
        registry,
        journal,
        upkeep,
    };
    store.take_up_work().await.map(|()| store)
}

impl Store {
    async fn take_up_work(&self) -> Result<()> {
        // The first look at its own drives claims them, so the others must have accepted it by then.
        if let Some(node) = self.mesh.greet_peers().await {
            return Err(Error::bad_input(format!(
                "the daemon of node {node} runs on another catalog of this store than {}. Give every \
                 daemon the same --catalog; to change it, stop them all first",
                self.mesh.config.catalog.place()
            )));
        }
        self.mesh.poll_all(Detail::Health).await;
        self.registry.current_tick().await?;
        // The first daemon of a cluster starts alone. What it recorded now would lie on its node only,
        // and every later change depends on it. Nobody waits for these frames, so they wait for peers.
        if !is_alone(&self.mesh) {
            match self.journal.record_all_changes().await {
                Err(error) if error.is_catalog() => return Err(error),
                // With too few drives up the store still serves what it can.
                _ => {}
            }
        }
        let (config, mut tasks) = (&self.mesh.config, self.life.tasks.lock());
        tasks.spawn(self.mesh.clone().keep_polling());
        tasks.spawn(self.upkeep.clone().keep_comparing());
        tasks.spawn(self.admin.clone().keep_warning());
        tasks.spawn(self.admin.clone().keep_watching_catalog_disk());
        if config.is_replicated {
            tasks.spawn(self.objects.clone().keep_recording());
        }
        // Then other processes can use the same catalog.
        if config.cluster.is_some() || !config.catalog.is_in_process() {
            tasks.spawn(self.registry.clone().keep_beating());
        }
        Ok(())
    }
}

async fn create(config: &Config, catalog: &Catalog) -> Result<StoreId> {
    let store = catalog
        .create(StoreId((config.seams.random)()))
        .await?
        .store;
    warn_of_new_store(config, store);
    Ok(store)
}

fn warn_of_new_store(config: &Config, store: StoreId) {
    tracing::warn!(
        "there was no store in {}, so a NEW, EMPTY one has been made: {store}. If you expected your \
         data, stop, and check that its volume is mounted; `serve --existing` never makes a store",
        config.catalog.place()
    );
}

/// There is no way back, and the earlier release may still be serving from a shared database.
async fn upgrade(
    config: &Config,
    catalog: &Catalog,
    locks: &Locks,
    drives: &[MarkedDrive],
) -> Result<()> {
    if drives.is_empty() && config.is_alone_on_shared_catalog() {
        return Err(without_drives(config));
    }
    let mesh = Mesh::without_catalog(config.clone(), locks.drives.clone())?;
    if let Some(node) = mesh.find_older_neighbour().await {
        return Err(Error::bad_input(format!(
            "the daemon of node {node} is of an earlier release, which an upgrade of the catalog \
             would lock out. Stop every daemon of that release first"
        )));
    }
    let announce = |version| {
        tracing::warn!(
            "upgrading the catalog from format {version}; earlier releases will refuse it"
        )
    };
    Ok(catalog.upgrade(announce).await?)
}

/// Whether this is a daemon of a cluster that sees no drive but its own.
fn is_alone(mesh: &Mesh) -> bool {
    let (layout, health) = (mesh.layout(), mesh.health());
    let mut others = layout
        .drives
        .iter()
        .filter(|drive| !mesh.config.runs(&drive.node));
    mesh.config.cluster.is_some() && !others.any(|drive| health.is_online(drive.id))
}
