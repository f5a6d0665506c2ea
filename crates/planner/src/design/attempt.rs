//! One whole search: with neighbours alone, and then with cycles if the goal allows them.

use super::brief::Brief;
use super::cycles;
use super::miss::{self, Miss};
use super::search::{Proved, Search};

pub(super) struct Found {
    pub best: Proved,
    pub overhead_without_cycles: Option<f64>,
}

pub(super) fn attempt(brief: &Brief<'_>) -> Result<Found, Miss> {
    brief.draft.check_cycles(&[])?;
    miss::check_room(brief)?;
    let mut search = Search::new(brief);
    let relaxed = search.relax(&[])?;
    let mut best = search.finish(&[], &relaxed);
    let overhead_without_cycles = best.as_ref().ok().map(|plain| plain.topology.overhead());
    if brief.goal.levels > 1 {
        let (added, relaxed) = cycles::add(&mut search, relaxed)?;
        if !added.is_empty() {
            best = leaner(best, search.finish(&added, &relaxed));
        }
    }
    Ok(Found {
        best: best?,
        overhead_without_cycles,
    })
}

/// The design with cycles, unless the plain one needs no more storage.
fn leaner(plain: Result<Proved, Miss>, with_cycles: Result<Proved, Miss>) -> Result<Proved, Miss> {
    let overhead = |design: &Result<Proved, _>| {
        (design.as_ref()).map_or(f64::INFINITY, |proved| proved.topology.overhead())
    };
    if plain.is_ok() && overhead(&plain) <= overhead(&with_cycles) {
        plain
    } else {
        with_cycles
    }
}
