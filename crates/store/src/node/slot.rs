//! One place for a drive, and whether the right drive is in it.

use std::path::PathBuf;
use std::sync::Arc;

use hiercode_drive::{Disk, Drive, DriveId, Error, Marker, StoreId, TopologyVersion};
use parking_lot::Mutex;

use super::{Detail, DriveReport};

/// What the layout wants of a slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotPlan {
    pub node: String,
    pub slot: u32,
    pub folder: PathBuf,
    /// The drive that belongs here. Without a catalog, any with the right node and slot will do.
    pub expected: Option<(StoreId, DriveId)>,
    pub takes_writes: bool,
    /// What the drive must keep, so that it can be decoded without the catalog.
    pub topologies: Arc<[(TopologyVersion, String)]>,
}

pub struct Slot {
    state: Mutex<State>,
    /// Probes and replacements take turns, so that an old finding never overwrites a newer one.
    examining: Mutex<()>,
}

struct State {
    plan: SlotPlan,
    /// Kept while the drive is away, so that one folder never has two appenders.
    drive: Option<Arc<Drive>>,
    problem: Option<String>,
    is_injected: bool,
    has_topologies: bool,
}

impl Slot {
    pub fn new(plan: SlotPlan) -> Self {
        let problem = Some("it has not been looked at yet".to_owned());
        let state = State {
            plan,
            drive: None,
            problem,
            is_injected: false,
            has_topologies: false,
        };
        Self {
            state: Mutex::new(state),
            examining: Mutex::new(()),
        }
    }

    pub fn set_plan(&self, plan: SlotPlan) {
        let mut state = self.state.lock();
        state.has_topologies &= state.plan.topologies == plan.topologies;
        state.plan = plan;
    }

    pub fn inject(&self, failed: bool) {
        self.state.lock().is_injected = failed;
    }

    /// Has the next probe check the drive's copies of the topologies again.
    pub fn doubt_topologies(&self) {
        self.state.lock().has_topologies = false;
    }

    /// The drive, if it is this one and may be used.
    pub fn online(&self, id: DriveId) -> Option<Arc<Drive>> {
        let state = self.state.lock();
        let is_usable = state.problem.is_none() && !state.is_injected;
        state
            .drive
            .as_ref()
            .filter(|drive| is_usable && drive.marker().drive == id)
            .cloned()
    }

    /// The latest catalog time that the drive has seen.
    pub fn tick(&self) -> hiercode_drive::Tick {
        self.state
            .lock()
            .drive
            .as_ref()
            .map(|drive| drive.tick())
            .unwrap_or_default()
    }

    /// Looks at the folder. Blocks.
    pub fn probe(&self, disk: &Arc<dyn Disk>, detail: Detail) -> DriveReport {
        let _turn = self.examining.lock();
        let (plan, kept, needs_topologies, is_injected) = {
            let state = self.state.lock();
            (
                state.plan.clone(),
                state.drive.clone(),
                !state.has_topologies,
                state.is_injected,
            )
        };
        let found = find_drive(disk, &plan, kept);
        let has_topologies = found.as_ref().is_ok_and(|drive| {
            let keep = |(version, text): &(_, String)| drive.keep_topology(*version, text).is_ok();
            !needs_topologies || (!is_injected && plan.topologies.iter().all(keep))
        });
        let usage = found
            .as_ref()
            .ok()
            .filter(|_| detail == Detail::Full)
            .and_then(|drive| drive.usage().ok());

        let mut state = self.state.lock();
        let problem = found.as_ref().err().cloned();
        match &problem {
            Some(problem) if state.problem.as_ref() != Some(problem) => {
                tracing::warn!(
                    "drive {}:{} at {} is not used: {problem}",
                    plan.node,
                    plan.slot,
                    plan.folder.display()
                );
            }
            _ => {}
        }
        state.problem = problem;
        state.has_topologies = has_topologies && state.plan.topologies == plan.topologies;
        state.drive = found.clone().ok().or(state.drive.take());
        DriveReport {
            slot: plan.slot,
            folder: plan.folder.display().to_string(),
            found: found.map(|drive| (drive.marker().store, drive.marker().drive)),
            is_injected: state.is_injected,
            takes_writes: plan.takes_writes,
            usage: usage.unwrap_or_default(),
        }
    }

    /// Formats the folder, unless it holds a drive that someone may still need. Blocks.
    pub fn replace(&self, disk: &Arc<dyn Disk>, marker: Marker) -> Result<(), String> {
        let _turn = self.examining.lock();
        let plan = self.state.lock().plan.clone();
        match Marker::read(&**disk, &plan.folder) {
            Ok(old) if Some((old.store, old.drive)) == plan.expected => {
                return Err(
                    "it is in use and holds its chunks; put a blank drive in its place first"
                        .into(),
                );
            }
            Ok(old)
                if (old.store, &old.node, old.slot)
                    != (marker.store, &marker.node, marker.slot) =>
            {
                return Err(format!(
                    "{}; empty the folder if that is of no more use",
                    whose(&old, &plan)
                ));
            }
            Err(
                error @ Error::Unreadable {
                    cause: hiercode_drive::record::Error::Newer(_),
                    ..
                },
            ) => return Err(error.to_string()),
            _ => {}
        }
        let expected = Some((marker.store, marker.drive));
        let drive =
            Drive::format(disk.clone(), &plan.folder, marker).map_err(|error| error.to_string())?;
        let plan = SlotPlan { expected, ..plan };
        *self.state.lock() = State {
            plan,
            drive: Some(Arc::new(drive)),
            problem: None,
            is_injected: false,
            has_topologies: false,
        };
        Ok(())
    }
}

fn find_drive(
    disk: &Arc<dyn Disk>,
    plan: &SlotPlan,
    kept: Option<Arc<Drive>>,
) -> Result<Arc<Drive>, String> {
    let marker = Marker::read(&**disk, &plan.folder).map_err(|error| error.to_string())?;
    let is_in_its_slot = marker.node == plan.node && marker.slot == plan.slot;
    if !is_in_its_slot
        || plan
            .expected
            .is_some_and(|expected| expected != (marker.store, marker.drive))
    {
        return Err(whose(&marker, plan));
    }
    match kept.filter(|kept| *kept.marker() == marker && kept.folder() == plan.folder) {
        Some(kept) => Ok(kept),
        None => Drive::open(disk.clone(), &plan.folder)
            .map(Arc::new)
            .map_err(|error| error.to_string()),
    }
}

fn whose(marker: &Marker, plan: &SlotPlan) -> String {
    if plan
        .expected
        .is_some_and(|(store, _)| store != marker.store)
    {
        format!(
            "the folder holds a drive of another store, {}",
            marker.store
        )
    } else if marker.node != plan.node || marker.slot != plan.slot {
        format!("the folder holds drive {}:{}", marker.node, marker.slot)
    } else {
        "the folder holds a drive that has been replaced".to_owned()
    }
}
