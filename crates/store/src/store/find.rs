//! Finds the catalog that belongs to the drives, or makes a new store if there is neither.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Catalog, Head, Trust};
use hiercode_drive::{Disk, Drive, Marker, StoreId};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::layout::own_folders;
use crate::node::{History, in_time, last_served};
use crate::setup::catalog_trouble;
use crate::trouble::{DriveCause, Trouble};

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
    let head = match catalog.find().await {
        Ok(head) => head,
        // SQLite does not say why it cannot open a file.
        Err(error) => {
            return Err(match catalog_trouble(config).await {
                Some(trouble) => Error::bad_input(format!("{error}; {trouble}")),
                None => error.into(),
            });
        }
    };
    let mut drives = marked_drives(config, head.is_none()).await?;
    let Some(head) = head else {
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
pub async fn store_on_drives(config: &Config) -> Result<Option<StoreId>> {
    let drives = marked_drives(config, !config.replica_folder().is_dir()).await?;
    let stores = Vec::from_iter(drives.iter().filter_map(|drive| drive.store));
    let count = |store: &&StoreId| stores.iter().filter(|other| other == store).count();
    Ok(stores.iter().max_by_key(count).copied())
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

/// A folder that cannot be looked into may hold a drive, so no new store is made beside it. Nor is
/// there any use in starting if none can be had for lack of permission.
async fn marked_drives(config: &Config, may_make_a_store: bool) -> Result<Vec<MarkedDrive>> {
    let own = own_folders(config, &config.topology);
    let mut folders = Vec::from_iter(own.iter().map(|(_, folder)| folder.clone()));
    folders.extend(other_default_folders(config, &folders).await);
    let examining = folders.iter().map(|folder| {
        let disk = config.seams.disk.clone();
        in_time(&config.seams, folder, move |folder| {
            examine(&disk, folder, may_make_a_store)
        })
    });
    let (mut drives, mut obstacles) = (Vec::new(), Vec::new());
    for (index, found) in join_all(Vec::from_iter(examining))
        .await
        .into_iter()
        .enumerate()
    {
        match found.unwrap_or_else(|hung| Err(hung.into())) {
            Ok(drive) => drives.extend(drive),
            Err(trouble) => obstacles.extend(own.get(index).map(|own| (own, trouble))),
        }
    }
    let forbids_start =
        |trouble: &Trouble| may_make_a_store || trouble.cause == DriveCause::Permission;
    match obstacles
        .into_iter()
        .find(|(_, trouble)| drives.is_empty() && forbids_start(trouble))
    {
        Some(((name, folder), trouble)) => Err(Error::bad_input(format!(
            "cannot use drive {name} at {}: {}",
            folder.display(),
            trouble.text
        ))),
        None => Ok(drives),
    }
}

/// With every node here, those of other topologies, whose catalog would have had the same path.
async fn other_default_folders(config: &Config, own: &[PathBuf]) -> Vec<PathBuf> {
    if config.cluster.is_some() {
        return Vec::new();
    }
    let (disk, data_dir) = (config.seams.disk.clone(), config.data_dir.clone());
    let names = config.seams.executor.run(move || disk.list_dir(&data_dir));
    let names = names.await.unwrap_or_default().into_iter();
    let defaults = names.map(|name| config.data_dir.join(name).join("0"));
    defaults.filter(|folder| !own.contains(folder)).collect()
}

fn examine(
    disk: &Arc<dyn Disk>,
    folder: &Path,
    may_be_formatted: bool,
) -> Result<Option<MarkedDrive>, Trouble> {
    match Marker::read(&**disk, folder) {
        Err(hiercode_drive::Error::NoMarker) if may_be_formatted => {
            check_can_be_made(&**disk, folder).map(|()| None)
        }
        Err(hiercode_drive::Error::NoMarker) => Ok(None),
        Err(error @ hiercode_drive::Error::Io(_)) => Err(error.into()),
        marker => Ok(Some(MarkedDrive {
            store: marker.ok().map(|marker| marker.store),
            history: (Drive::open(disk.clone(), folder))
                .and_then(|drive| History::of(&drive, &**disk))
                .ok(),
            folder: folder.to_owned(),
        })),
    }
}

fn check_can_be_made(disk: &dyn Disk, folder: &Path) -> Result<(), Trouble> {
    let checks = folder.ancestors().map(|folder| disk.check_writable(folder));
    let mut checks = checks.map(|checked| checked.map_err(|error| Trouble::from(&error)));
    match checks.find(|checked| {
        !matches!(
            checked,
            Err(Trouble {
                cause: DriveCause::Missing,
                ..
            })
        )
    }) {
        Some(Err(trouble))
            if matches!(trouble.cause, DriveCause::Permission | DriveCause::ReadOnly) =>
        {
            Err(trouble)
        }
        _ => Ok(()),
    }
}
