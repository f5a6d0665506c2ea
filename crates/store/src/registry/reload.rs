//! Reads the layout from the catalog, and takes into use the slots that it has never had.

use std::path::Path;
use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Catalog, Command, DriveRecord, DriveStage, Head};
use hiercode_drive::{Disk, Drive, DriveId, Marker, StoreId, TopologyVersion};

use super::Registry;
use crate::attempts::Attempts;
use crate::coding::Coding;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::node::{Detail, DriveLocks, in_time};
use crate::trouble::Trouble;

/// The stored topology that this process's file stands in for, with its own folders, addresses
/// and costs, until `apply` changes the stored one.
pub struct OwnFile {
    pub version: TopologyVersion,
    pub stored_text: String,
}

/// What it takes to read the layout, also before there is a mesh.
pub struct Loader<'a> {
    pub config: &'a Config,
    pub catalog: &'a Catalog,
    pub own_file: &'a OwnFile,
    pub store: StoreId,
    pub attempts: &'a Attempts,
    pub locks: &'a Arc<DriveLocks>,
}

impl Registry {
    /// Takes on the latest layout of any daemon.
    pub async fn reload_layout(&self) -> Result<()> {
        self.catch_up().await?;
        self.load_layout().await
    }

    async fn load_layout(&self) -> Result<()> {
        let _turn = self.reloading.lock().await;
        let loader = Loader {
            config: &self.mesh.config,
            catalog: &self.catalog,
            own_file: &self.own_file,
            store: self.store,
            attempts: &self.mesh.attempts,
            locks: &self.mesh.locks,
        };
        self.mesh
            .set_layout(Arc::new(loader.load(Some(&self.mesh.layout())).await?));
        self.mesh.poll_all(Detail::Health).await;
        Ok(())
    }

    /// Moves on the drives that have not changed since they were read.
    pub async fn advance_drives(&self, drives: Vec<DriveRecord>, stage: DriveStage) -> Result<()> {
        if drives.is_empty() {
            return Ok(());
        }
        self.submit(Command::AdvanceDrives(drives, stage)).await?;
        self.reload_layout().await
    }

    /// Reloads the layout if the catalog with this head has another.
    pub async fn follow_layout(&self, head: &Head) -> Result<()> {
        if head.layout_tick == self.mesh.layout().tick {
            Ok(())
        } else {
            self.load_layout().await
        }
    }

    /// Catches up if another daemon has applied `version` a moment ago.
    pub async fn know_topology(&self, version: TopologyVersion) -> Result<()> {
        if version > self.mesh.layout().current.version {
            self.load_layout().await
        } else {
            Ok(())
        }
    }
}

impl Loader<'_> {
    pub async fn load(&self, previous: Option<&Layout>) -> Result<Layout> {
        let (layout, retired) = self.read(previous).await?;
        let own_sites = layout
            .sites
            .iter()
            .filter(|site| self.config.runs(&site.name));
        if let Some(drive) = own_sites
            .clone()
            .find_map(|site| layout.drive_in(&site.name, site.folders.len() as u32))
        {
            return Err(Error::bad_input(format!(
                "the store uses drive {}:{}, and the topology leaves it out; put it back, then remove it with `hiercode apply`",
                drive.node, drive.slot
            )));
        }
        let slots = own_sites.flat_map(|site| {
            (0..)
                .zip(&site.folders)
                .map(move |(slot, folder)| (site, slot, folder))
        });
        let known = Arc::new(Known {
            in_use: layout.drives.iter().map(|drive| drive.id).collect(),
            retired,
        });
        let enrolments = slots
            .filter(|(site, slot, _)| layout.drive_in(&site.name, *slot).is_none())
            .map(|(site, slot, folder)| {
                // A node's first drives have no others to be evened out with.
                let stage = match layout.drives.iter().any(|drive| drive.node == site.name) {
                    true => DriveStage::Filling,
                    false => DriveStage::Active,
                };
                let record =
                    DriveRecord::new(self.attempts.new_id(), site.name.clone(), slot, stage);
                self.enrol(record, folder, known.clone())
            });
        let new_drives = join_all(enrolments.collect::<Vec<_>>()).await;
        if new_drives.is_empty() {
            return Ok(layout);
        }
        (self.catalog.submit::<()>(Command::AddDrives(new_drives))).await?;
        // A folder that has been used before may still have packs.
        self.attempts.want_sweep();
        Ok(self.read(Some(&layout)).await?.0)
    }

    /// Formats the folder of a new slot. One that cannot be formatted counts as a failed drive.
    async fn enrol(&self, record: DriveRecord, folder: &Path, known: Arc<Known>) -> DriveRecord {
        let marker = Marker {
            store: self.store,
            drive: record.id,
            node: record.node.clone(),
            slot: record.slot,
        };
        let (disk, locks) = (self.config.seams.disk.clone(), self.locks.clone());
        let formatting = move |folder: &Path| format_if_free(disk, &locks, folder, marker, &known);
        let formatted = in_time(&self.config.seams, folder, formatting).await;
        match formatted.unwrap_or_else(|hung| Err(hung.into())) {
            Ok(id) => DriveRecord { id, ..record },
            Err(trouble) => {
                tracing::warn!("cannot format {}: {}", folder.display(), trouble.text);
                record
            }
        }
    }

    async fn read(&self, previous: Option<&Layout>) -> Result<(Layout, Vec<DriveId>)> {
        let snapshot = self.catalog.read(|tables| {
            loop {
                let tick = tables.head()?.layout_tick;
                let rows = (tick, tables.topologies()?, tables.drives()?);
                if tables.head()?.layout_tick == tick {
                    return Ok(rows);
                }
            }
        });
        let (tick, topologies, drives) = snapshot.await?;
        let coding = |(version, text): (TopologyVersion, String)| match previous
            .and_then(|layout| layout.codings.get(&version))
            .filter(|known| known.text == text)
        {
            Some(known) => Ok(known.clone()),
            None if version == self.own_file.version && text == self.own_file.stored_text => Ok(
                Arc::new(Coding::new(version, text, self.config.topology.clone())),
            ),
            None => Coding::parse(version, text).map(Arc::new),
        };
        let codings = topologies.into_iter().map(coding).collect::<Result<_>>()?;
        let (retired, in_use): (Vec<_>, _) = drives
            .into_iter()
            .partition(|drive| drive.stage == DriveStage::Retired);
        Ok((
            Layout::new(tick, codings, in_use, &self.config.data_dir)?,
            retired.iter().map(|drive| drive.id).collect(),
        ))
    }
}

/// The drives that the catalog knows.
struct Known {
    in_use: Vec<DriveId>,
    retired: Vec<DriveId>,
}

/// Gives the id of the drive that belongs in the folder from now on.
fn format_if_free(
    disk: Arc<dyn Disk>,
    locks: &DriveLocks,
    folder: &Path,
    marker: Marker,
    known: &Known,
) -> Result<DriveId, Trouble> {
    locks.create_and_hold(folder)?;
    match Marker::read(&*disk, folder) {
        Err(hiercode_drive::Error::NoMarker) => {}
        Ok(old) if old.store == marker.store && known.retired.contains(&old.drive) => {}
        // A crash came between formatting and the catalog's record of it.
        Ok(old)
            if (old.store, &old.node, old.slot) == (marker.store, &marker.node, marker.slot)
                && !known.in_use.contains(&old.drive) =>
        {
            return Ok(old.drive);
        }
        Ok(_) => return Ok(marker.drive),
        Err(error) => return Err(error.into()),
    }
    Ok(Drive::format(disk, folder, marker)?.marker().drive)
}
