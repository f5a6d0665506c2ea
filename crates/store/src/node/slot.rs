//! One place for a drive: whether the right drive is in it, and how that is.

use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::{Blocks, Device, Drive, DriveId, Error, Marker, Pulse, Space, Tick};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::gate::{DEADLINE, Gate, Hung};
use super::vitals::Operation;
use super::{Custody, DriveReport, Handicap, SlotPlan};
use crate::config::Seams;
use crate::trouble::{DriveCause, Trouble};

/// Watches one folder, and works on its drive while that is the right one.
pub struct Slot {
    pub(super) custody: Custody,
    pub(super) gate: Arc<Gate>,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub plan: SlotPlan,
    /// Kept while the drive is away.
    pub drive: Option<Arc<Drive>>,
    /// Why the last look found it out.
    pub problem: Option<Trouble>,
    /// Whether a look has been taken for the drive that the plan expects.
    pub is_known: bool,
    /// Why the last look found that it cannot be changed.
    pub unwritable: Option<Trouble>,
    pub is_injected: bool,
    pub has_notes: bool,
    /// Until then its medium is left alone.
    pub next_probe: Option<Instant>,
    pub comparison: Comparison,
    pub space: Space,
    pub device: Device,
    unfit_since: Option<Instant>,
    /// What the log last said of it.
    logged: Option<(bool, DriveCause)>,
}

/// How far the catalog's stripes have been compared with what the drive holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Comparison {
    Due,
    UnderWay,
    Done,
}

/// Why a drive did not do something.
pub enum Refusal {
    /// These blocks of the chunk are bad, on a drive that works.
    Damaged(Blocks),
    Trouble(Trouble),
}

impl State {
    fn new(plan: SlotPlan) -> Self {
        Self {
            plan,
            drive: None,
            problem: Some(Trouble::new(
                DriveCause::Missing,
                "it has not been looked at yet",
            )),
            is_known: false,
            unwritable: None,
            is_injected: false,
            has_notes: false,
            next_probe: None,
            comparison: Comparison::Due,
            space: Space::default(),
            device: Device::default(),
            unfit_since: None,
            logged: None,
        }
    }

    /// Whether an operator has taken it out.
    pub fn is_released(&self) -> bool {
        self.is_injected || self.plan.is_drained
    }

    pub fn usable(&self) -> Option<&Arc<Drive>> {
        let is_usable = self.problem.is_none() && !self.is_released();
        self.drive.as_ref().filter(|_| is_usable)
    }

    /// Logs each change of what is wrong.
    fn log(&mut self, report: &DriveReport) {
        let handicap = report.handicap.as_ref().map(|(_, trouble)| trouble);
        let trouble = report.found.as_ref().err().or(handicap);
        let gist = trouble.map(|trouble| (report.found.is_ok(), trouble.cause));
        if !self.is_known || std::mem::replace(&mut self.logged, gist) == gist {
            return;
        }
        let drive = format_args!("drive {} at {}", self.plan.name(), report.folder);
        match trouble {
            None => tracing::info!("{drive} is in use again"),
            Some(Trouble {
                cause: DriveCause::Operator,
                ..
            }) => {}
            Some(_) if self.plan.is_drained => {}
            Some(trouble) if report.found.is_err() => {
                tracing::warn!("{drive} is not used: {}", trouble.text)
            }
            Some(trouble) => tracing::warn!("{drive} is avoided: {}", trouble.text),
        }
    }
}

pub(super) fn released() -> Trouble {
    Trouble::new(DriveCause::Operator, "an operator has taken it out")
}

impl From<Hung> for Trouble {
    fn from(_: Hung) -> Self {
        let text = format_args!("it hangs: an operation has had no answer for over {DEADLINE:?}");
        Self::new(DriveCause::Hung, text)
    }
}

impl Slot {
    pub fn new(plan: SlotPlan, seams: Seams, custody: Custody) -> Arc<Self> {
        Arc::new(Self {
            custody,
            gate: Gate::new(seams, &plan.folder),
            state: Mutex::new(State::new(plan)),
        })
    }

    /// Takes on a plan if that is for its folder, and says so.
    pub fn adopt(&self, plan: &SlotPlan) -> bool {
        let mut state = self.state.lock();
        let is_for_it = state.plan.folder == plan.folder;
        if is_for_it {
            state.has_notes &=
                (state.plan.slot, &state.plan.topologies) == (plan.slot, &plan.topologies);
            state.is_known &= state.plan.expected == plan.expected;
            state.plan = plan.clone();
        }
        is_for_it
    }

    pub fn name(&self) -> String {
        self.state.lock().plan.name()
    }

    pub fn inject(&self, failed: bool) {
        self.state.lock().is_injected = failed;
    }

    /// Has the next look check the drive's marker and topologies on the medium.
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

    /// Works on its drive, and takes in how that goes.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        drive: Arc<Drive>,
        operation: Operation,
        work: impl FnOnce(&Drive, &Pulse) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let slot = self.clone();
        let work = move |pulse: &Pulse| {
            work(&drive, pulse).map_err(|error| slot.explain(&drive, operation, &error))
        };
        (self.gate.run(operation, work).await).map_err(|hung| Refusal::Trouble(hung.into()))?
    }

    /// A chunk is blamed only if the rest of the drive works. Blocks.
    fn explain(&self, drive: &Drive, operation: Operation, error: &Error) -> Refusal {
        let mut trouble = Trouble::from(error);
        let bad = match error {
            Error::BadBlocks(bad) => Some(*bad),
            _ => {
                self.gate.vitals.lock().note_failure(&trouble);
                (operation == Operation::Read && trouble.cause == DriveCause::Errors)
                    .then_some(Blocks::ALL)
            }
        };
        if let Some(bad) = bad {
            match drive.probe_medium() {
                Ok(_) => return Refusal::Damaged(bad),
                Err(error) => trouble = error.into(),
            }
        }
        if trouble.cause == DriveCause::Errors {
            self.state.lock().next_probe = None;
        }
        Refusal::Trouble(trouble)
    }

    /// If a comparison is due, begins it. Says whether it has.
    pub async fn begin_comparison(self: &Arc<Self>) -> bool {
        let drive = {
            let mut state = self.state.lock();
            let due = state
                .usable()
                .filter(|_| state.comparison == Comparison::Due);
            let Some(drive) = due.cloned() else {
                return false;
            };
            state.comparison = Comparison::UnderWay;
            drive
        };
        let taken = self
            .run(drive, Operation::Chore, Drive::take_inventory)
            .await;
        taken.inspect_err(|_| self.compare_again()).is_ok()
    }

    /// Looks at every pack.
    pub async fn count_packs(self: &Arc<Self>) {
        let Some(drive) = self.state.lock().usable().cloned() else {
            return;
        };
        let count = |drive: &Drive, pulse: &Pulse| Ok(drive.has_lost_a_pack(usize::MAX, pulse));
        if let Ok(true) = self.run(drive, Operation::Chore, count).await {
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
    pub fn tick(&self) -> Tick {
        let state = self.state.lock();
        state
            .drive
            .as_ref()
            .map(|drive| drive.tick())
            .unwrap_or_default()
    }

    /// Its disk, and how long its reads and writes mostly take.
    pub fn usual_delays(&self) -> (u64, [Option<Duration>; 2]) {
        let disk = self.state.lock().device.disk;
        (disk, self.gate.vitals.lock().usual_delays())
    }

    pub fn limit_reached(&self) -> Option<String> {
        self.gate.vitals.lock().limit_reached()
    }

    /// What is known now, with a verdict on its speed.
    pub fn report(&self, slowness: Option<Trouble>) -> DriveReport {
        let (hangs, probation, errors) = {
            let vitals = self.gate.vitals.lock();
            (vitals.hangs(), vitals.probation().cloned(), vitals.errors)
        };
        let mut state = self.state.lock();
        let found = match (&state.problem, state.usable()) {
            _ if hangs => Err(Hung.into()),
            (_, Some(drive)) => Ok((drive.marker().store, drive.marker().drive)),
            (problem, None) => Err(problem.clone().unwrap_or_else(released)),
        };
        let unfit = (state
            .unwritable
            .clone()
            .map(|trouble| (Handicap::ReadOnly, trouble)))
        .or(probation.map(|trouble| (Handicap::Failing, trouble)));
        state.unfit_since = (found.is_err() || unfit.is_some())
            .then(|| state.unfit_since.unwrap_or_else(Instant::now));
        let has_title = self.custody.title.is_some();
        // Only a drive that an operator has taken out is known to be as it was.
        let is_measured = found
            .as_ref()
            .err()
            .is_none_or(|trouble| trouble.cause == DriveCause::Operator);
        let measured = state.drive.as_ref().filter(|_| is_measured);
        let report = DriveReport {
            slot: state.plan.slot,
            folder: state.plan.folder.display().to_string(),
            handicap: (unfit.or(slowness.map(|trouble| (Handicap::Slow, trouble))))
                .filter(|_| found.is_ok()),
            found,
            unfit_for: state.unfit_since.map(|since| since.elapsed()),
            errors,
            takes_writes: state.plan.takes_writes && has_title,
            is_compared: state.comparison == Comparison::Done || !has_title,
            allocated_bytes: measured.map_or(0, |drive| drive.allocated_bytes()),
            space: measured.map(|_| state.space).unwrap_or_default(),
            device: state.device,
        };
        state.log(&report);
        report
    }

    /// Formats the folder, unless it holds a drive that someone may still need.
    pub async fn replace(self: Arc<Self>, marker: Marker) -> Result<(), String> {
        let slot = self.clone();
        let replace = move |_: &Pulse| {
            let plan = slot.state.lock().plan.clone();
            let expected = Some((marker.store, marker.drive));
            let drive = slot.custody.format(&plan, marker)?;
            slot.gate.vitals.lock().forget();
            let plan = SlotPlan {
                expected,
                is_drained: false,
                ..plan
            };
            *slot.state.lock() = State {
                drive: Some(drive),
                ..State::new(plan)
            };
            Ok(())
        };
        (self.gate.run(Operation::Look, replace).await).map_err(|hung| Trouble::from(hung).text)?
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        (self.custody.locks).release(&self.state.get_mut().plan.folder);
    }
}
