//! How the operations on one drive have gone: hangs, errors and delays.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::trouble::{DriveCause, Trouble};

/// Errors and delays count for this long.
const MEMORY: Duration = Duration::from_secs(60);
/// Fewer errors than this are bad spots, which healing mends.
const ERRORS_FOR_PROBATION: usize = 3;
const SHORTEST_PROBATION: Duration = Duration::from_secs(10);
const LONGEST_PROBATION: Duration = Duration::from_secs(300);
/// After this long without an offence, a drive starts afresh.
const FORGIVEN_AFTER: Duration = Duration::from_secs(600);
const DELAYS_KEPT: usize = 8;
const DELAYS_FOR_A_VERDICT: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write,
    /// One whose length says nothing about the drive.
    Chore,
    /// One that finds out how the drive is, or replaces it.
    Look,
}

#[derive(Default)]
pub struct Vitals {
    under_way: usize,
    look_began: Option<Instant>,
    hangs: bool,
    /// When each read and each write of late ended, and how long it took.
    delays: [VecDeque<(Instant, Duration)>; 2],
    /// Those since the last probation began.
    recent_errors: VecDeque<Instant>,
    pub errors: u64,
    last_offence: Option<Offence>,
    /// The last limit of the process that an operation has run into.
    limit: Option<(Instant, String)>,
}

struct Offence {
    at: Instant,
    trouble: Trouble,
    probation: Duration,
}

impl Vitals {
    /// Says whether the operation may begin.
    pub fn begin(&mut self, operation: Operation) -> bool {
        if !self.hangs {
            self.under_way += 1;
            self.look_began = (operation == Operation::Look)
                .then(Instant::now)
                .or(self.look_began);
        }
        !self.hangs
    }

    pub fn end(&mut self, operation: Operation, took: Duration) {
        self.under_way -= 1;
        match operation {
            Operation::Read | Operation::Write if !self.hangs => self.note_delay(operation, took),
            Operation::Look => self.look_began = None,
            _ => {}
        }
        if self.hangs && self.under_way == 0 {
            self.hangs = false;
            // A disk that had to spin up, or was frozen for a snapshot, gets no probation the first time.
            let trouble = Trouble::new(DriveCause::Hung, "it has hung more than once");
            self.offend(trouble, Duration::ZERO);
        }
    }

    pub fn hangs(&self) -> bool {
        self.hangs
    }

    pub fn note_hang(&mut self) {
        self.hangs = self.under_way > 0;
    }

    /// For how long a look has been under way.
    pub fn lag(&self) -> Duration {
        self.look_began
            .map_or(Duration::ZERO, |began| began.elapsed())
    }

    pub fn note_delay(&mut self, operation: Operation, took: Duration) {
        let delays = &mut self.delays[usize::from(operation == Operation::Write)];
        delays.truncate(DELAYS_KEPT - 1);
        delays.push_front((Instant::now(), took));
    }

    /// How long reads and writes mostly take, if there have been enough of late.
    pub fn usual_delays(&self) -> [Option<Duration>; 2] {
        let now = Instant::now();
        self.delays.each_ref().map(|delays| {
            let recent = delays.iter().filter(|(at, _)| now - *at < MEMORY);
            let mut recent = Vec::from_iter(recent.map(|&(_, took)| took));
            recent.sort_unstable();
            (recent.len() >= DELAYS_FOR_A_VERDICT).then(|| recent[(recent.len() - 1) / 2])
        })
    }

    /// Takes in a failed operation. A hang, a missing marker and a lack of space show otherwise.
    pub fn note_failure(&mut self, trouble: &Trouble) {
        let now = Instant::now();
        match trouble.cause {
            DriveCause::Process => self.limit = Some((now, trouble.text.clone())),
            DriveCause::Errors | DriveCause::Permission | DriveCause::ReadOnly => {
                self.errors += 1;
                self.recent_errors.retain(|&at| now - at < MEMORY);
                self.recent_errors.push_back(now);
                let is_on_probation = self.probation().is_some();
                if let Some(offence) = self.last_offence.as_mut().filter(|_| is_on_probation) {
                    offence.at = now;
                    self.recent_errors.clear();
                } else if self.recent_errors.len() >= ERRORS_FOR_PROBATION
                    || trouble.cause != DriveCause::Errors
                {
                    self.recent_errors.clear();
                    self.offend(trouble.clone(), SHORTEST_PROBATION);
                }
            }
            _ => {}
        }
    }

    /// A drive that a look finds failing is out, which is worse than any probation.
    pub fn note_failure_of_look(&mut self, trouble: &Trouble) {
        match trouble.cause {
            DriveCause::Process => self.note_failure(trouble),
            cause => self.errors += u64::from(cause == DriveCause::Errors),
        }
    }

    /// Each further offence doubles the probation.
    fn offend(&mut self, trouble: Trouble, first_probation: Duration) {
        let before = (self.last_offence.take()).filter(|last| last.at.elapsed() < FORGIVEN_AFTER);
        let doubled =
            |last: Offence| (last.probation * 2).clamp(SHORTEST_PROBATION, LONGEST_PROBATION);
        self.last_offence = Some(Offence {
            at: Instant::now(),
            trouble,
            probation: before.map_or(first_probation, doubled),
        });
    }

    /// Why the drive is not trusted although it answers.
    pub fn probation(&self) -> Option<&Trouble> {
        let offence = self.last_offence.as_ref()?;
        (offence.at.elapsed() < offence.probation).then_some(&offence.trouble)
    }

    pub fn limit_reached(&self) -> Option<String> {
        let (at, text) = self.limit.as_ref()?;
        (at.elapsed() < MEMORY).then(|| text.clone())
    }

    /// For a blank drive in the same folder.
    pub fn forget(&mut self) {
        (self.delays, self.recent_errors, self.last_offence) = Default::default();
    }
}

/// A drive is slow if it mostly takes this long…
const SLOW_FROM: Duration = Duration::from_millis(100);
/// …and this many times as long as most others. Where all are slow, the node is merely busy.
const SLOW_FACTOR: u32 = 5;

/// Judges a drive's usual delays by those of drives on other disks.
pub fn slowness(own: [Option<Duration>; 2], others: &[[Option<Duration>; 2]]) -> Option<Trouble> {
    ["reads", "writes"]
        .into_iter()
        .enumerate()
        .find_map(|(kind, word)| {
            let own = own[kind].filter(|&own| own >= SLOW_FROM)?;
            let mut others = Vec::from_iter(others.iter().filter_map(|other| other[kind]));
            others.sort_unstable();
            let usual = *others.get(others.len() / 2)?;
            let (own_ms, usual_ms) = (own.as_millis(), usual.as_millis());
            let text = format_args!(
                "its {word} take {own_ms} ms, and those of its node's other drives {usual_ms} ms"
            );
            (own >= usual * SLOW_FACTOR).then(|| Trouble::new(DriveCause::Slow, text))
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_that_a_hang_has_held_up_do_not_make_a_drive_slow() {
        let mut vitals = Vitals::default();
        (0..DELAYS_KEPT).for_each(|_| assert!(vitals.begin(Operation::Write)));
        vitals.note_hang();
        (0..DELAYS_KEPT).for_each(|_| vitals.end(Operation::Write, Duration::from_secs(40)));
        assert!(!vitals.hangs());
        assert_eq!(vitals.usual_delays(), [None; 2]);
    }
}
