//! One place for a drive, and whether the right drive is in it.

use std::path::PathBuf;
use std::sync::Arc;

use hiercode_drive::{Disk, Drive, DriveId, Error, Marker, StoreId, TopologyVersion};
use parking_lot::Mutex;

use super::{Detail, DriveLocks, DriveReport, History, Title};

/// How many packs besides the newest a full report looks at. Other probes look at one.
const PACKS_PER_FULL_REPORT: usize = 16;

/// What a process needs to take drives into use.
#[derive(Clone)]
pub struct Custody {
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
    /// The drive that belongs here. Without a catalog, any with the right node and slot will do.
    pub expected: Option<(StoreId, DriveId)>,
    pub takes_writes: bool,
    /// What the drive must keep, so that it can be decoded without the catalog.
    pub topologies: Arc<[(TopologyVersion, String)]>,
}

/// Watches one folder, and hands out its drive while that is the right one.
pub struct Slot {
    custody: Custody,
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
    has_notes: bool,
    comparison: Comparison,
}

/// How far the catalog's stripes have been compared with what the drive holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Comparison {
    Due,
    UnderWay,
    Done,
}

impl State {
    fn new(plan: SlotPlan, drive: Result<Arc<Drive>, String>) -> Self {
        Self {
            plan,
            problem: drive.as_ref().err().cloned(),
            drive: drive.ok(),
            is_injected: false,
            has_notes: false,
            comparison: Comparison::Due,
        }
    }

    fn usable(&self) -> Option<&Arc<Drive>> {
        let is_usable = self.problem.is_none() && !self.is_injected;
        self.drive.as_ref().filter(|_| is_usable)
    }
}

impl Slot {
    pub fn new(plan: SlotPlan, custody: Custody) -> Self {
        let state = State::new(plan, Err("it has not been looked at yet".to_owned()));
        Self {
            custody,
            state: Mutex::new(state),
            examining: Mutex::new(()),
        }
    }

    pub fn set_plan(&self, plan: SlotPlan) {
        let mut state = self.state.lock();
        state.has_notes &= state.plan.topologies == plan.topologies;
        if state.plan.folder != plan.folder {
            self.custody.locks.release(&state.plan.folder);
        }
        state.plan = plan;
    }

    pub fn inject(&self, failed: bool) {
        self.state.lock().is_injected = failed;
    }

    /// Has the next probe check the drive's marker and topologies on the medium.
    pub fn doubt_notes(&self) {
        self.state.lock().has_notes = false;
    }

    /// The drive, if it is this one and may be used.
    pub fn online(&self, id: DriveId) -> Option<Arc<Drive>> {
        let state = self.state.lock();
        (state.usable())
            .filter(|drive| drive.marker().drive == id)
            .cloned()
    }

    /// If a comparison is due, gives the blocking work that begins it and says whether it has.
    pub fn begin_comparison(self: Arc<Self>) -> Option<impl FnOnce() -> bool> {
        let drive = {
            let mut state = self.state.lock();
            let drive = state
                .usable()
                .filter(|_| state.comparison == Comparison::Due)?
                .clone();
            state.comparison = Comparison::UnderWay;
            drive
        };
        Some(move || {
            let taken = drive.take_inventory();
            taken.inspect_err(|_| self.compare_again()).is_ok()
        })
    }

    /// Looks at every pack. Blocks.
    pub fn count_packs(&self) {
        let drive = self.state.lock().usable().cloned();
        if drive.is_some_and(|drive| drive.has_lost_a_pack(usize::MAX)) {
            self.compare_again();
        }
    }

    pub fn compare_again(&self) {
        self.state.lock().comparison = Comparison::Due;
    }

    pub fn end_comparison(&self) {
        let mut state = self.state.lock();
        if state.comparison == Comparison::UnderWay {
            state.comparison = Comparison::Done;
        }
    }

    /// The drive that is or was last in it, if comparing stripes with it makes sense now.
    pub fn compared_drive(&self) -> Option<Arc<Drive>> {
        let state = self.state.lock();
        (state.drive.clone()).filter(|_| state.comparison != Comparison::Due)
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
        let (plan, kept, was_up, needs_notes, is_injected) = {
            let state = self.state.lock();
            (
                state.plan.clone(),
                state.drive.clone(),
                state.problem.is_none(),
                !state.has_notes,
                state.is_injected,
            )
        };
        // If a comparison ends during the probe, the usage may be from before its inventory.
        let was_compared = self.state.lock().comparison == Comparison::Done;
        let kept = kept.filter(|kept| kept.folder() == plan.folder);
        let is_as_before = was_up
            && kept
                .as_ref()
                .is_some_and(|kept| self.is_as_before(kept, &plan, detail));
        let found = match kept {
            Some(kept) if is_as_before => Ok(kept),
            kept => self.take(disk, &plan, kept),
        };
        let has_notes = found.as_ref().is_ok_and(|drive| {
            let is_only_read = self.custody.title.is_none();
            !needs_notes
                || is_only_read
                || (!is_injected && drive.keep_notes(&plan.topologies).is_ok())
        });
        let has_lost_a_pack = found.as_ref().is_ok_and(|drive| match detail {
            Detail::Presence => false,
            Detail::Health => drive.has_lost_a_pack(1),
            Detail::Full => drive.has_lost_a_pack(PACKS_PER_FULL_REPORT),
        });
        let usage = found
            .as_ref()
            .ok()
            .filter(|_| detail != Detail::Presence)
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
        state.has_notes = has_notes && state.plan.topologies == plan.topologies;
        if !is_as_before || has_lost_a_pack {
            state.comparison = Comparison::Due;
        }
        state.drive = found.clone().ok().or(state.drive.take());
        DriveReport {
            slot: plan.slot,
            folder: plan.folder.display().to_string(),
            found: found.map(|drive| (drive.marker().store, drive.marker().drive)),
            is_injected: state.is_injected,
            takes_writes: plan.takes_writes && self.custody.title.is_some(),
            is_compared: (was_compared && state.comparison == Comparison::Done)
                || self.custody.title.is_none(),
            usage: usage.unwrap_or_default(),
        }
    }

    /// Whether the folder still has the drive that was taken, under this process's lock and claim.
    fn is_as_before(&self, drive: &Drive, plan: &SlotPlan, detail: Detail) -> bool {
        if !plan.is_for(drive.marker()) || drive.check().is_err() {
            return false;
        }
        // A drive that is full or read-only may lack the claim, and can still be read.
        detail == Detail::Presence
            || (self.custody.locks.holds(&plan.folder)
                && !matches!(drive.uphold_claim(), Err(Error::OtherOwner)))
    }

    /// Locks and claims the drive in the folder, if it belongs here and follows this catalog.
    fn take(
        &self,
        disk: &Arc<dyn Disk>,
        plan: &SlotPlan,
        kept: Option<Arc<Drive>>,
    ) -> Result<Arc<Drive>, String> {
        let Custody { locks, title } = &self.custody;
        let taking = || {
            let marker = Marker::read(&**disk, &plan.folder).map_err(text)?;
            if !plan.is_for(&marker) {
                return Err(whose(&marker, plan));
            }
            locks.hold(&plan.folder).map_err(text)?;
            let opened = Drive::open(disk.clone(), &plan.folder).map_err(text)?;
            let history = History::of(&opened, &**disk).map_err(text)?;
            let kept = kept.filter(|kept| kept.marker() == opened.marker());
            if let Some(title) = title {
                let known = kept.as_ref().map_or(title.claim.tick, |kept| kept.tick());
                title.admit(&history, known)?;
            }
            Ok(self.claimed(kept.unwrap_or_else(|| opened.into())))
        };
        taking().inspect_err(|_| locks.release(&plan.folder))
    }

    fn claimed(&self, drive: Arc<Drive>) -> Arc<Drive> {
        if let Some(title) = &self.custody.title {
            drive.claim(title.claim.clone());
            // If this fails, the drive tries again before it stores or frees anything.
            let _ = drive.uphold_claim();
        }
        drive
    }

    /// Formats the folder, unless it holds a drive that someone may still need. Blocks.
    pub fn replace(&self, disk: &Arc<dyn Disk>, marker: Marker) -> Result<(), String> {
        let _turn = self.examining.lock();
        let plan = self.state.lock().plan.clone();
        (self.custody.locks.create_and_hold(&plan.folder)).map_err(text)?;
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
                    cause: hiercode_drive::record::Error::Newer { .. },
                    ..
                },
            ) => return Err(error.to_string()),
            _ => {}
        }
        let expected = Some((marker.store, marker.drive));
        let drive = Drive::format(disk.clone(), &plan.folder, marker).map_err(text)?;
        let drive = self.claimed(drive.into());
        *self.state.lock() = State::new(SlotPlan { expected, ..plan }, Ok(drive));
        Ok(())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        (self.custody.locks).release(&self.state.get_mut().plan.folder);
    }
}

impl SlotPlan {
    fn is_for(&self, marker: &Marker) -> bool {
        (marker.node == self.node && marker.slot == self.slot)
            && (self.expected).is_none_or(|expected| expected == (marker.store, marker.drive))
    }
}

fn text(error: impl ToString) -> String {
    error.to_string()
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
