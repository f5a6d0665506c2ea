//! A look at a slot's folder. Only a look takes a drive out or back into use.

use std::sync::Arc;
use std::time::Duration;

use hiercode_drive::{Device, Drive, Error, Marker, Pulse, Space};
use tokio::time::{Instant, timeout};

use super::slot::{Comparison, released};
use super::vitals::Operation;
use super::{Detail, Slot, SlotPlan};
use crate::trouble::{DriveCause, Trouble};

/// How many packs besides the newest a full report looks at. Others look at one.
const PACKS_PER_FULL_REPORT: usize = 16;
/// How often the medium is read, and a drive that fails is tried again.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);

/// What a look begins from.
struct Known {
    plan: SlotPlan,
    kept: Option<Arc<Drive>>,
    is_up: bool,
    has_notes: bool,
    is_probe_due: bool,
}

/// What it finds of a drive that can be read.
struct Sighting {
    drive: Arc<Drive>,
    /// That of a drive which has just been taken.
    device: Option<Device>,
    space: Space,
    unwritable: Option<Trouble>,
    has_notes: bool,
    has_lost_a_pack: bool,
}

impl Slot {
    /// Has a look taken, and waits for it unless the drive is slow to answer.
    pub async fn look(self: &Arc<Self>, detail: Detail) {
        let (usable, is_known) = {
            let state = self.state.lock();
            (state.usable().cloned(), state.is_known)
        };
        if detail == Detail::Presence && usable.is_some_and(|drive| drive.is_surely_in_place()) {
            return;
        }
        let patience = match detail {
            _ if !is_known => Duration::MAX,
            Detail::Presence => Duration::from_millis(100),
            Detail::Health => Duration::from_secs(2),
            Detail::Full => Duration::from_secs(4),
        };
        let patience = patience.saturating_sub(self.gate.vitals.lock().lag());
        if patience.is_zero() {
            return;
        }
        // It goes on alone, so that a hang is noticed also when nobody waits.
        let _ = timeout(patience, tokio::spawn(self.clone().look_in_turn(detail))).await;
    }

    async fn look_in_turn(self: Arc<Self>, detail: Detail) {
        let slot = self.clone();
        let looking = (self.gate).run(Operation::Look, move |pulse| slot.look_now(detail, pulse));
        if looking.await.is_err() {
            self.state.lock().is_known = true;
        }
    }

    fn look_now(&self, detail: Detail, pulse: &Pulse) {
        let (known, is_released, fails) = {
            let state = self.state.lock();
            let known = Known {
                plan: state.plan.clone(),
                kept: state.drive.clone(),
                is_up: state.problem.is_none(),
                has_notes: state.has_notes,
                is_probe_due: state.next_probe.is_none_or(|due| due <= Instant::now()),
            };
            let fails =
                (state.problem.as_ref()).is_some_and(|problem| problem.cause == DriveCause::Errors);
            (known, state.is_released(), fails && state.is_known)
        };
        let Known { plan, kept, .. } = &known;
        let is_as_before = |drive: &Arc<Drive>| {
            known.is_up && plan.is_for(drive.marker()) && drive.check().is_ok()
        };
        let found = match is_released {
            true if Marker::is_absent(&*self.custody.disk, &plan.folder) => {
                Err(Error::NoMarker.into())
            }
            true => Err(released()),
            false if fails && !known.is_probe_due => return,
            false if detail == Detail::Presence && kept.as_ref().is_some_and(is_as_before) => {
                return;
            }
            false => self.examine(&known, detail, pulse),
        };
        if let Err(trouble) = &found {
            self.gate.vitals.lock().note_failure_of_look(trouble);
            // The process's own limits say nothing about the drive.
            if trouble.cause == DriveCause::Process && known.is_up {
                return;
            }
            kept.iter().for_each(|drive| drive.close());
            self.custody.locks.release(&plan.folder);
        }
        self.take_in(&known, found);
    }

    fn examine(&self, known: &Known, detail: Detail, pulse: &Pulse) -> Result<Sighting, Trouble> {
        let (custody, Known { plan, .. }) = (&self.custody, known);
        let kept = known
            .kept
            .as_ref()
            .filter(|kept| known.is_up && custody.still_has(kept, plan));
        let (drive, device) = match kept {
            Some(kept) => (kept.clone(), None),
            None => (
                custody.take(plan, known.kept.clone())?,
                Some(custody.disk.device(&plan.folder).map_err(Error::from)?),
            ),
        };
        pulse.beat();
        let has_sound_marker = !known.is_probe_due || self.probe(&drive)?;
        let unwritable = self.unwritable(&drive)?;
        let may_write = custody.title.is_some() && unwritable.is_none();
        let keep_notes = || drive.keep_notes(plan.slot, &plan.topologies).is_ok();
        let has_notes = (known.has_notes && has_sound_marker) || (may_write && keep_notes());
        if may_write && known.is_probe_due {
            self.try_if_on_probation(&drive);
        }
        let packs = if detail == Detail::Full {
            PACKS_PER_FULL_REPORT
        } else {
            1
        };
        Ok(Sighting {
            space: custody.disk.space(&plan.folder).map_err(Error::from)?,
            has_lost_a_pack: drive.has_lost_a_pack(packs, pulse),
            drive,
            device,
            unwritable,
            has_notes,
        })
    }

    /// Says whether the marker is sound.
    fn probe(&self, drive: &Drive) -> Result<bool, Error> {
        let began = Instant::now();
        let has_sound_marker = drive.probe_medium()?;
        (self.gate.vitals.lock()).note_delay(Operation::Read, began.elapsed());
        Ok(has_sound_marker)
    }

    fn unwritable(&self, drive: &Drive) -> Result<Option<Trouble>, Trouble> {
        if self.custody.title.is_none() {
            return Ok(None);
        }
        match drive.check_writable().map_err(Trouble::from) {
            Err(trouble)
                if matches!(trouble.cause, DriveCause::ReadOnly | DriveCause::Permission) =>
            {
                Ok(Some(trouble))
            }
            checked => checked.map(|()| None),
        }
    }

    /// Such a drive gets no writes, so nothing else would show that they still fail.
    fn try_if_on_probation(&self, drive: &Drive) {
        let is_on_probation = self.gate.vitals.lock().probation().is_some();
        if is_on_probation && let Err(error) = drive.try_a_write() {
            self.gate.vitals.lock().note_failure(&error.into());
        }
    }

    fn take_in(&self, known: &Known, found: Result<Sighting, Trouble>) {
        let mut state = self.state.lock();
        state.is_known = state.plan.expected == known.plan.expected;
        if known.is_probe_due {
            state.next_probe = Some(Instant::now() + PROBE_INTERVAL);
        }
        let sighting = match found {
            Ok(sighting) => sighting,
            Err(trouble) => {
                // One that has only just failed gets a second try at once.
                state.next_probe = state.next_probe.filter(|_| !known.is_up);
                (state.problem, state.has_notes) = (Some(trouble), false);
                state.comparison = Comparison::Due;
                return;
            }
        };
        if sighting.device.is_some() || sighting.has_lost_a_pack {
            state.comparison = Comparison::Due;
        }
        // A doubt, or a new plan, may have come meanwhile.
        let is_still_wanted = state.has_notes == known.has_notes && state.plan == known.plan;
        state.has_notes = sighting.has_notes && is_still_wanted;
        (state.drive, state.problem) = (Some(sighting.drive), None);
        (state.space, state.unwritable) = (sighting.space, sighting.unwritable);
        state.device = sighting.device.unwrap_or(state.device);
    }
}
