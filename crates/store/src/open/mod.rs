//! Opens a store, or says why it must not be opened.

mod find;
mod join;
mod lock;
mod reload;

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::{Catalog, Session};
use hiercode_drive::{MAX_CHUNK_BYTES, StoreId};
use hiercode_topology::Topology;
use parking_lot::Mutex;

use find::find;
use join::join;
pub use lock::Locks;
pub use reload::OwnFile;

use crate::config::{CATALOG_FILE, Config};
use crate::error::{Cause, Error, Result};
use crate::layout::own_folders;
use crate::mesh::{Membership, Mesh};
use crate::node::Detail;
use crate::store::{Core, Life, Store};
use crate::write::Attempts;

impl Store {
    /// Opens the store, creating it if neither a catalog nor a drive exists and
    /// [`must_exist`](Config::must_exist) is off. Drives and nodes may be missing.
    /// An error of the kind `Unavailable` is worth another try.
    pub async fn open(config: Config) -> Result<Self> {
        // A catalog that cannot be trusted stays so until the operator acts.
        open(config).await.map_err(|error| match error.0 {
            Cause::Catalog(
                hiercode_catalog::Error::Stale | hiercode_catalog::Error::Unfinished,
            ) => Error::bad_input(error),
            _ => error,
        })
    }
}

async fn open(config: Config) -> Result<Store> {
    check_config(&config)?;
    let mut locks = Locks::of_drives(&config).await?;
    let catalog = Catalog::new(config.catalog.clone(), config.seams.executor.clone());
    let found = find(&config, &catalog).await?;
    locks.add_data_dir(&config)?;
    refuse_twin(&config, &locks).await?;
    let is_new = found.is_none();
    let (id, drives) = match found {
        Some((head, drives)) => (head.store, drives),
        None => (create(&config, &catalog).await?, Vec::new()),
    };
    let histories = drives.iter().filter_map(|drive| drive.history.as_ref());
    histories.for_each(|history| catalog.witness(history.tick));
    let joining = config.clone();
    let (own_file, title) = catalog
        .write(move |txn| join(txn, &joining, &drives))
        .await?;

    let session = Session(title.claim.owner.session);
    let attempts = Attempts::new(session);
    let loader = reload::Loader {
        config: &config,
        catalog: &catalog,
        own_file: &own_file,
        store: id,
        attempts: &attempts,
        locks: &locks.drives,
    };
    let layout = loader.load(None).await?;
    let membership = Membership::new(id, title, catalog.clone());
    let core = Arc::new(Core {
        mesh: Mesh::new(
            config,
            Some(membership),
            locks.drives.clone(),
            layout,
            attempts,
        ),
        id,
        is_new,
        session,
        catalog,
        own_file,
        reloading: tokio::sync::Mutex::default(),
        journal: Default::default(),
        packer: Default::default(),
        loads: Arc::default(),
        budgets: Default::default(),
        upkeep: Default::default(),
    });
    // The first look at its own drives claims them, so the others must have accepted it by then.
    if let Some(node) = core.mesh.greet_peers().await {
        return Err(Error::bad_input(format!(
            "the daemon of node {node} runs on another catalog of this store. Give every daemon \
             the same --catalog; to change it, stop them all first"
        )));
    }
    core.mesh.poll_all(Detail::Health).await;
    core.current_tick().await?;
    // The first daemon of a cluster starts alone. What it recorded now would lie on its node only,
    // and every later change depends on it. Nobody waits for these frames, so they wait for peers.
    if !is_alone(&core.mesh) {
        match core.record_all_changes().await {
            Err(error) if error.is_catalog() => return Err(error),
            // With too few drives up the store still serves what it can.
            _ => {}
        }
    }
    let store = Store {
        core,
        life: Arc::new(Life {
            tasks: Mutex::default(),
            locks: Mutex::new(Some(locks)),
        }),
    };
    store.start_monitor();
    Ok(store)
}

async fn create(config: &Config, catalog: &Catalog) -> Result<StoreId> {
    let store = catalog
        .create(StoreId((config.seams.random)()))
        .await?
        .store;
    tracing::warn!(
        "there was no store {}, so a NEW, EMPTY one has been made: {store}. If you expected your \
         data, stop, and check that its volume is mounted; `serve --existing` never makes a store",
        config.place_of_catalog()
    );
    Ok(store)
}

/// A new session would end that of a daemon which is running as this node.
async fn refuse_twin(config: &Config, locks: &Locks) -> Result<()> {
    let Some(node) = config.own_node() else {
        return Ok(());
    };
    let mesh = Mesh::without_catalog(config.clone(), locks.drives.clone())?;
    if mesh.is_answered_by_another(node).await {
        return Err(Error::bad_input(format!(
            "another daemon is running as node {node}; stop it first, or check --node"
        )));
    }
    Ok(())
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

pub fn check_config(config: &Config) -> Result<()> {
    if !(1..=MAX_CHUNK_BYTES).contains(&config.chunk_bytes) {
        return Err(Error::bad_input(format!(
            "a chunk must have from 1 to {MAX_CHUNK_BYTES} bytes"
        )));
    }
    if let Some(node) = config.own_node() {
        config.topology.find(node).map_err(Error::bad_input)?;
    }
    check_topology(config, &config.topology)
}

/// What a store asks of a topology beyond what the code does.
pub fn check_topology(config: &Config, topology: &Topology) -> Result<()> {
    for node in topology.nodes() {
        let name = node.name();
        if config.cluster.is_some() && node.address().is_none() {
            return Err(Error::bad_input(format!(
                "node {name} needs an `address` in the topology to be part of a cluster"
            )));
        }
        if name.to_lowercase().starts_with(CATALOG_FILE) {
            return Err(Error::bad_input(format!(
                "the folder of node {name} would be in the catalog's way; give it another name"
            )));
        }
    }
    check_folders_differ(config, topology)
}

/// Nodes on different machines may use the same path, but nodes in one process may not.
fn check_folders_differ(config: &Config, topology: &Topology) -> Result<()> {
    let mut owners = BTreeMap::new();
    for (drive, folder) in own_folders(config, topology) {
        let real = folder
            .canonicalize()
            .or_else(|_| std::path::absolute(&folder));
        let real = real.map_err(|error| Error::at(&folder, error))?;
        if let Some(other) = owners.insert(real, drive.clone()) {
            return Err(Error::bad_input(format!(
                "drives {other} and {drive} are both the folder {}; give each its own",
                folder.display()
            )));
        }
    }
    Ok(())
}
