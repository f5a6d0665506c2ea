//! Opens a store, or says why it must not be opened.

mod lock;
mod reload;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use hiercode_catalog::{Catalog, Change, Head, Session, Standing, Transaction};
use hiercode_drive::{Drive, MAX_CHUNK_BYTES, Marker, StoreId, Tick, TopologyVersion};
use hiercode_topology::Topology;
use parking_lot::Mutex;

pub use lock::FolderLock;
pub use reload::OwnFile;

use crate::coding::Coding;
use crate::config::{CATALOG_FILE, Config};
use crate::error::{Cause, Error, Result};
use crate::layout::{folders, keeps_chunks_in_place};
use crate::mesh::Mesh;
use crate::store::{Core, Life, Store};
use crate::write::Attempts;

impl Store {
    /// Opens the store, creating it if neither a catalog nor a drive exists. Drives and nodes may
    /// be missing. An error of the kind `Unavailable` is worth another try.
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
    let lock = FolderLock::take(&config)?;
    let catalog = Catalog::new(config.catalog.clone(), config.seams.executor.clone());
    let id = find_or_create_catalog(&config, &catalog).await?.store;
    let joining = config.clone();
    let (own_file, session) = catalog.write(move |txn| join(txn, &joining)).await?;

    let attempts = Attempts::new(session);
    let loader = reload::Loader {
        config: &config,
        catalog: &catalog,
        own_file: &own_file,
        store: id,
        attempts: &attempts,
    };
    let layout = loader.load(None).await?;
    let core = Arc::new(Core {
        mesh: Mesh::new(config, Some(id), layout, attempts),
        id,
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
    core.mesh.survey().await;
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
            lock: Mutex::new(Some(lock)),
        }),
    };
    store.start_monitor();
    Ok(store)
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
    for node in topology
        .nodes()
        .iter()
        .filter(|node| config.runs(node.name()))
    {
        for (slot, folder) in folders(node, &config.data_dir).into_iter().enumerate() {
            let drive = format!("{}:{slot}", node.name());
            let real = folder
                .canonicalize()
                .or_else(|_| std::path::absolute(&folder));
            if let Some(other) = owners.insert(
                real.map_err(|error| Error::at(&folder, error))?,
                drive.clone(),
            ) {
                return Err(Error::bad_input(format!(
                    "drives {other} and {drive} are both the folder {}; give each its own",
                    folder.display()
                )));
            }
        }
    }
    Ok(())
}

async fn find_or_create_catalog(config: &Config, catalog: &Catalog) -> Result<Head> {
    let looking = config.clone();
    let drives = config
        .seams
        .executor
        .run(move || marked_drives(&looking))
        .await;
    let head = match (catalog.find().await?, drives.first()) {
        (Some(head), _) => head,
        (None, None) => catalog.create(StoreId((config.seams.random)())).await?,
        (None, Some(drive)) => {
            return Err(Error::bad_input(format!(
                "{} is a drive of a store whose catalog is gone. Put the catalog back, or restore it from the drives with \
                 `hiercode rebuild-catalog` and the same topology and --data-dir. For a new store, use empty folders",
                drive.folder.display()
            )));
        }
    };
    let own_ticks = drives
        .iter()
        .filter(|drive| drive.store == Some(head.store))
        .map(|drive| drive.tick);
    match (
        own_ticks.max(),
        drives.iter().find(|drive| drive.store.is_some()),
    ) {
        (Some(tick), _) => catalog.witness(tick),
        (None, Some(drive)) => {
            return Err(Error::bad_input(format!(
                "the catalog belongs to another store than the drive {}. Use that store's catalog, or move this one away \
                 and run `hiercode rebuild-catalog`",
                drive.folder.display()
            )));
        }
        (None, None) => {}
    }
    if head.standing == Standing::Rebuilding {
        Err(hiercode_catalog::Error::Unfinished.into())
    } else {
        Ok(head)
    }
}

struct MarkedDrive {
    folder: PathBuf,
    /// Unknown if the marker is damaged.
    store: Option<StoreId>,
    tick: Tick,
}

/// This process's folders that have a marker. With every node here that includes the default
/// folders of other topologies, whose catalog would have had the same path.
fn marked_drives(config: &Config) -> Vec<MarkedDrive> {
    let disk = &config.seams.disk;
    let own_nodes = config
        .topology
        .nodes()
        .iter()
        .filter(|node| config.runs(node.name()));
    let mut candidates: Vec<_> = own_nodes
        .flat_map(|node| folders(node, &config.data_dir))
        .collect();
    if config.cluster.is_none() {
        candidates.extend(
            disk.list_dir(&config.data_dir)
                .unwrap_or_default()
                .iter()
                .map(|name| config.data_dir.join(name).join("0")),
        );
    }
    let examine = |folder: PathBuf| match Marker::read(&**disk, &folder) {
        Err(hiercode_drive::Error::NoMarker | hiercode_drive::Error::Io(_)) => None,
        marker => {
            let tick = Drive::open(disk.clone(), &folder)
                .map(|drive| drive.tick())
                .unwrap_or_default();
            Some(MarkedDrive {
                store: marker.ok().map(|marker| marker.store),
                tick,
                folder,
            })
        }
    };
    candidates.into_iter().filter_map(examine).collect()
}

/// Checks the file against the stored topologies before anything is written, and starts a session.
fn join(txn: &mut Transaction<'_>, config: &Config) -> Result<(OwnFile, Session)> {
    if txn.topologies()?.is_empty() {
        txn.apply(Change::PutTopology(
            TopologyVersion(1),
            config.topology.to_toml(),
        ))?;
    }
    let stored = txn
        .topologies()?
        .into_iter()
        .rev()
        .map(|(version, text)| Coding::parse(version, text));
    let stored = stored.collect::<Result<Vec<_>>>()?;
    if let Some(node) = config.own_node().filter(|node| {
        stored
            .iter()
            .all(|coding| coding.topology().find(node).is_err())
    }) {
        return Err(Cause::NotYetMember(node.to_owned()).into());
    }
    let Some(matching) = stored
        .iter()
        .find(|coding| keeps_chunks_in_place(coding.topology(), &config.topology))
    else {
        return Err(Error::bad_input(format!(
            "this topology changes the code that the store was written with: {}. Serve the topology that was last applied, then \
             change it with `hiercode apply`; or give another --data-dir for a new store",
            crate::admin::differences(stored[0].topology(), &config.topology).join("; ")
        )));
    };
    let own_file = OwnFile {
        version: matching.version,
        stored_text: matching.text.clone(),
    };
    Ok((
        own_file,
        txn.start_session(config.own_node().unwrap_or_default())?,
    ))
}
