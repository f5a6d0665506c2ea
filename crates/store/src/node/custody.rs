//! Taking the right drive into use, and no other. All of this blocks.

use std::path::PathBuf;
use std::sync::Arc;

use hiercode_drive::{Disk, Drive, DriveId, Error, Marker, StoreId, TopologyVersion, record};

use super::{DriveLocks, History, NotLocked, Title};
use crate::trouble::{DriveCause, Trouble};

/// What a process needs to take drives into use.
#[derive(Clone)]
pub struct Custody {
    pub disk: Arc<dyn Disk>,
    pub locks: Arc<DriveLocks>,
    /// Without it the drives are only read.
    pub title: Option<Arc<Title>>,
}

/// What the layout wants of a slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotPlan {
    pub node: String,
    pub slot: u32,
    pub folder: PathBuf,
    /// The drive that belongs here. Without a catalog, any of the node's will do.
    pub expected: Option<(StoreId, DriveId)>,
    pub takes_writes: bool,
    /// Whether an operator has had it emptied, so that it is left alone.
    pub is_drained: bool,
    /// The node's drives that hold chunks, with their slots.
    pub in_use: Arc<[(DriveId, u32)]>,
    /// What the drive must keep, so that it can be decoded without the catalog.
    pub topologies: Arc<[(TopologyVersion, String)]>,
}

impl SlotPlan {
    pub fn name(&self) -> String {
        format!("{}:{}", self.node, self.slot)
    }

    pub fn is_for(&self, marker: &Marker) -> bool {
        marker.node == self.node
            && (self.expected).is_none_or(|expected| expected == (marker.store, marker.drive))
    }

    /// The slot of a drive in use. Its marker may not have been told of a new one yet.
    fn slot_of(&self, marker: &Marker) -> Option<u32> {
        let (store, _) = self.expected?;
        let mut in_use = self.in_use.iter().filter(|_| store == marker.store);
        in_use.find_map(|&(id, slot)| (id == marker.drive).then_some(slot))
    }

    fn whose(&self, marker: &Marker) -> String {
        let slot = self.slot_of(marker).unwrap_or(marker.slot);
        if self
            .expected
            .is_some_and(|(store, _)| store != marker.store)
        {
            format!(
                "the folder holds a drive of another store, {}",
                marker.store
            )
        } else if marker.node != self.node || slot != self.slot {
            format!("the folder holds drive {}:{slot}", marker.node)
        } else {
            "the folder holds a drive that has been replaced".to_owned()
        }
    }
}

impl From<NotLocked> for Trouble {
    fn from(error: NotLocked) -> Self {
        match &error {
            NotLocked::Io(error) => error.into(),
            _ => Self::new(DriveCause::Marker, error),
        }
    }
}

impl Custody {
    /// Locks and claims the drive in the folder, if it belongs here and follows this catalog.
    /// `kept` is used again if it is that drive, so that one folder never has two appenders.
    pub fn take(&self, plan: &SlotPlan, kept: Option<Arc<Drive>>) -> Result<Arc<Drive>, Trouble> {
        let marker = Marker::read(&*self.disk, &plan.folder)?;
        if !plan.is_for(&marker) {
            return Err(Trouble::new(DriveCause::Marker, plan.whose(&marker)));
        }
        self.locks.hold(&plan.folder)?;
        let opened = Drive::open(self.disk.clone(), &plan.folder)?;
        opened.probe_medium()?;
        let history = History::of(&opened, &*self.disk)?;
        let kept = kept.filter(|kept| kept.marker().is_same_drive(opened.marker()));
        if let Some(title) = &self.title {
            let known = kept.as_ref().map_or(title.claim.tick, |kept| kept.tick());
            (title.admit(&history, known))
                .map_err(|text| Trouble::new(DriveCause::Marker, text))?;
        }
        Ok(self.claimed(kept.unwrap_or_else(|| opened.into())))
    }

    /// Whether the folder still has the drive that was taken, under this process's lock and claim.
    pub fn still_has(&self, drive: &Drive, plan: &SlotPlan) -> bool {
        // A drive that is full or read-only may lack the claim, and can still be read.
        plan.is_for(drive.marker())
            && drive.check().is_ok()
            && self.locks.holds(&plan.folder)
            && !matches!(drive.uphold_claim(), Err(Error::OtherOwner))
    }

    fn claimed(&self, drive: Arc<Drive>) -> Arc<Drive> {
        if let Some(title) = &self.title {
            drive.claim(title.claim.clone());
            // If this fails, the drive tries again before it stores or frees anything.
            let _ = drive.uphold_claim();
        }
        drive
    }

    /// Formats the folder, unless it holds a drive that someone may still need.
    pub fn format(&self, plan: &SlotPlan, marker: Marker) -> Result<Arc<Drive>, String> {
        let locking = self.locks.create_and_hold(&plan.folder);
        locking.map_err(|error| Trouble::from(error).text)?;
        if let Some(objection) = self.objection_to_formatting(plan, &marker) {
            return Err(objection);
        }
        let drive = Drive::format(self.disk.clone(), &plan.folder, marker);
        Ok(self.claimed(drive.map_err(|error| Trouble::from(error).text)?.into()))
    }

    fn objection_to_formatting(&self, plan: &SlotPlan, new: &Marker) -> Option<String> {
        let cannot_be_read = |error| {
            format!(
                "{}; put a blank drive in its place first",
                Trouble::from(error).text
            )
        };
        let old = match Marker::read(&*self.disk, &plan.folder) {
            Ok(old) => old,
            Err(error @ Error::Io(_)) => return Some(cannot_be_read(error)),
            Err(
                error @ Error::Unreadable {
                    cause: record::Error::Newer { .. },
                    ..
                },
            ) => return Some(error.to_string()),
            Err(_) => return None,
        };
        let is_expected = plan.expected == Some((old.store, old.drive));
        let is_of_this_slot = (old.store, &old.node, old.slot) == (new.store, &new.node, new.slot);
        match plan.slot_of(&old) {
            Some(_) if is_expected => match Drive::open(self.disk.clone(), &plan.folder)
                .and_then(|it| it.probe_medium())
            {
                Ok(_) => Some(
                    "it is in use and holds its chunks; put a blank drive in its place first"
                        .into(),
                ),
                Err(Error::LostWrites) => None,
                Err(error) => Some(cannot_be_read(error)),
            },
            None if is_expected || is_of_this_slot => None,
            _ => Some(format!(
                "{}; empty the folder if that is of no more use",
                plan.whose(&old)
            )),
        }
    }
}
