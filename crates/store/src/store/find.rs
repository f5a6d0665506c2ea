//! Finds the catalog that belongs to the drives, or makes a new store if there is neither.

use std::path::PathBuf;

use hiercode_catalog::{Catalog, Head, Trust};
use hiercode_drive::{Drive, Marker, StoreId};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::layout::own_folders;
use crate::node::{History, last_served};

/// A folder of this process that has a marker.
pub struct MarkedDrive {
    pub folder: PathBuf,
    /// Unknown if the marker is damaged.
    store: Option<StoreId>,
    /// Unknown if the drive cannot be read.
    pub history: Option<History>,
}

/// The catalog, if there is one, and its store's drives. Nothing is changed.
pub async fn find(config: &Config, catalog: &Catalog) -> Result<Option<(Head, Vec<MarkedDrive>)>> {
    let looking = config.clone();
    let looking = config.seams.executor.run(move || marked_drives(&looking));
    let mut drives = looking.await;
    let Some(head) = catalog.find().await? else {
        return match drives.first() {
            Some(drive) => Err(without_catalog(config, drive)),
            None if config.must_exist => Err(Error::bad_input(format!(
                "there is no store in {}, and --existing forbids making one. Is its volume mounted? \
                 To make a new store, start once without --existing",
                config.catalog.place()
            ))),
            None => Ok(None),
        };
    };
    let is_own = |drive: &MarkedDrive| drive.store == Some(head.store);
    if !drives.iter().any(is_own)
        && let Some(drive) = drives.iter().find(|drive| drive.store.is_some())
    {
        return Err(Error::bad_input(format!(
            "the catalog in {} belongs to another store than the drive {}{}. Use that store's \
             catalog. Only if it is lost for good, move this one away and run \
             `hiercode rebuild-catalog`",
            config.catalog.place(),
            drive.folder.display(),
            drive.last_served()
        )));
    }
    if head.trust == Trust::Rebuilding {
        return Err(hiercode_catalog::Error::Unfinished.into());
    }
    drives.retain(is_own);
    Ok(Some((head, drives)))
}

/// The store that most of this process's drives belong to, if any has a marker.
pub async fn store_on_drives(config: &Config) -> Option<StoreId> {
    let looking = config.clone();
    let drives = config.seams.executor.run(move || marked_drives(&looking));
    let stores = Vec::from_iter(drives.await.iter().filter_map(|drive| drive.store));
    let count = |store: &&StoreId| stores.iter().filter(|other| other == store).count();
    stores.iter().max_by_key(count).copied()
}

fn without_catalog(config: &Config, drive: &MarkedDrive) -> Error {
    Error::bad_input(format!(
        "{} is a drive of a store whose catalog is gone: there is none in {}{}. Check --data-dir and \
         --catalog, and that their volumes are mounted. Only if the catalog is lost for good, stop \
         every server of the store and restore it with `hiercode rebuild-catalog`. For a new \
         store, use empty drives",
        drive.folder.display(),
        config.catalog.place(),
        drive.last_served()
    ))
}

impl MarkedDrive {
    fn last_served(&self) -> String {
        last_served(
            self.history
                .as_ref()
                .and_then(|history| history.claim.as_ref()),
        )
    }
}

/// With every node here, this includes the default folders of other topologies, whose catalog
/// would have had the same path.
fn marked_drives(config: &Config) -> Vec<MarkedDrive> {
    let disk = &config.seams.disk;
    let own = own_folders(config, &config.topology).into_iter();
    let mut candidates: Vec<_> = own.map(|(_, folder)| folder).collect();
    if config.cluster.is_none() {
        let names = disk.list_dir(&config.data_dir).unwrap_or_default();
        let mut defaults: Vec<_> = (names.iter())
            .map(|name| config.data_dir.join(name).join("0"))
            .collect();
        defaults.retain(|folder| !candidates.contains(folder));
        candidates.extend(defaults);
    }
    let examine = |folder: PathBuf| match Marker::read(&**disk, &folder) {
        Err(hiercode_drive::Error::NoMarker | hiercode_drive::Error::Io(_)) => None,
        marker => Some(MarkedDrive {
            store: marker.ok().map(|marker| marker.store),
            history: (Drive::open(disk.clone(), &folder))
                .and_then(|drive| History::of(&drive, &**disk))
                .ok(),
            folder,
        }),
    };
    candidates.into_iter().filter_map(examine).collect()
}
