//! Notices a replica whose tables have gone their own way, as they do once a row has vanished.

use std::collections::VecDeque;

use parking_lot::Mutex;

const KEPT: usize = 1024;
/// If one other differs, either may be wrong.
const WITNESSES: usize = 2;

/// The digests of the tables after the latest commits, each with the index of its last entry.
#[derive(Default)]
pub struct Digests(Mutex<VecDeque<(u64, u64)>>);

impl Digests {
    pub fn note(&self, index: u64, digest: u64) {
        let mut digests = self.0.lock();
        if digests.len() == KEPT {
            digests.pop_front();
        }
        digests.push_back((index, digest));
    }

    pub fn latest(&self) -> Option<(u64, u64)> {
        self.0.lock().back().copied()
    }

    /// Whether several others differ from this replica at the same index, and none agrees.
    pub fn is_outvoted_by(&self, others: impl Iterator<Item = (u64, u64)>) -> bool {
        let digests = self.0.lock();
        let agrees = |(index, theirs)| {
            let (_, own) = digests.iter().rfind(|(at, _)| *at == index)?;
            Some(*own == theirs)
        };
        let verdicts = Vec::from_iter(others.filter_map(agrees));
        verdicts.len() >= WITNESSES && !verdicts.contains(&true)
    }
}
