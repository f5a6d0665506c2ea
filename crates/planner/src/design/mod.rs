//! The least storage that meets a goal.
//!
//! An integer program chooses the sizes by counting rows, and rank proves the result.

mod advice;
mod brief;
mod cycles;
mod need;
mod program;
mod rewrite;
mod search;
mod sum;

use std::fmt::Display;

use hiercode_topology::{Draft, MAX_LEVEL, Node, Topology, TopologyError};

use self::brief::Brief;
use self::search::{Proved, Search};
use crate::TooDense;
use crate::words::count;

/// The most nodes in a design.
pub const MAX_NODES: usize = 1000;
/// The most sets of lost nodes, and subsets of them, that a design may have to check.
const MAX_SETS: usize = 2_000_000;
/// Differences below this are the solver's rounding.
const TOLERANCE: f64 = 1e-6;

/// What a design must achieve.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Goal {
    /// Any this many nodes can be lost at once.
    pub survive_nodes: usize,
    /// Every node repairs this many drives alone.
    pub local_drives: usize,
    /// Cycles may be added up to this level. At 1 none are.
    pub levels: usize,
}

impl Goal {
    /// A goal to be met with neighbours alone.
    pub fn new(survive_nodes: usize, local_drives: usize) -> Self {
        Self {
            survive_nodes,
            local_drives,
            levels: 1,
        }
    }

    /// The same goal, for which cycles may be added up to this level.
    #[must_use]
    pub fn with_levels(self, levels: usize) -> Self {
        Self {
            levels: levels.min(MAX_LEVEL),
            ..self
        }
    }
}

/// Why there is no design.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DesignError {
    /// The file is at fault.
    #[error(transparent)]
    Draft(#[from] TopologyError),
    /// The task is past a stated limit.
    #[error("{0}")]
    TooLarge(String),
    /// The goal was not met. The text names the nodes and what would help.
    #[error("{0}")]
    Unmet(String),
}

impl From<TooDense> for DesignError {
    fn from(error: TooDense) -> Self {
        Self::TooLarge(error.to_string())
    }
}

impl DesignError {
    fn too_many_sets(size: usize) -> Self {
        Self::TooLarge(format!(
            "proving that any {size} nodes can be lost would take over {MAX_SETS} checks; \
             ask for fewer lost nodes, or set `cooperate = false` on some links"
        ))
    }

    fn solver(cause: impl Display) -> Self {
        Self::Unmet(format!(
            "the solver found no sizes in whole chunks ({cause}); more drives or less `data` would help"
        ))
    }
}

/// A topology that is proved to meet its goal.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Design {
    /// The goal.
    pub goal: Goal,
    /// The result.
    pub topology: Topology,
    /// The draft's text, with its comments and with the result written in.
    pub text: String,
    /// No sizes on these links and cycles meet the goal with a lower storage ratio.
    pub least_overhead: f64,
    /// How many cycles the design added.
    pub cycles_added: usize,
    /// The storage ratio of the best design found without added cycles, if there is one.
    pub overhead_without_cycles: Option<f64>,
    /// How many sets of lost nodes were checked by rank.
    pub sets_checked: usize,
}

impl Design {
    /// Chooses `parity` and `shared` for every node, and `data` where only `drives` are given.
    /// The draft's links and cycles stay as they are.
    pub fn search(draft: &Draft, goal: Goal) -> Result<Self, DesignError> {
        if draft.network().names().len() > MAX_NODES {
            let limit = format!("a design may have {MAX_NODES} nodes at most");
            return Err(DesignError::TooLarge(limit));
        }
        draft.check_cycles(&[])?;
        let brief = Brief::new(draft, goal);
        advice::check_room(&brief)?;
        let mut search = Search::new(&brief);
        let relaxed = search.relax(&[])?;
        let mut best = search.finish(&[], &relaxed);
        let overhead_without_cycles = best.as_ref().ok().map(|plain| plain.topology.overhead());
        if goal.levels > 1 {
            let (added, relaxed) = cycles::add(&mut search, relaxed)?;
            if !added.is_empty() {
                best = leaner(best, search.finish(&added, &relaxed));
            }
        }
        let mut best = best?;
        cycles::narrow(&brief, &mut best)?;
        Ok(Self {
            goal,
            text: rewrite::text(draft, &best.topology),
            least_overhead: best.least_overhead,
            cycles_added: best.topology.cycles().len() - draft.cycles().len(),
            overhead_without_cycles,
            sets_checked: best.sets_checked,
            topology: best.topology,
        })
    }

    /// Whether no sizes on these links and cycles need less storage.
    pub fn is_optimal(&self) -> bool {
        self.topology.overhead() < self.least_overhead + TOLERANCE
    }

    /// What was chosen and how good it is, in plain sentences.
    pub fn reasoning(&self) -> Vec<String> {
        let total =
            |part: fn(&Node) -> usize| self.topology.nodes().iter().map(part).sum::<usize>();
        let overhead = self.topology.overhead();
        let mut lines = vec![
            format!(
                "Goal: any {} can be lost at once, and every node repairs {} alone.",
                count(self.goal.survive_nodes, "node"),
                count(self.goal.local_drives, "drive"),
            ),
            format!(
                "Storage: {overhead:.3}x, from {} data and {} parity chunks; `shared` adds up to {}.",
                total(Node::data),
                total(Node::parity),
                total(Node::shared),
            ),
        ];
        lines.extend(self.cycle_sentence());
        let these = match self.topology.cycles() {
            [] => "these links",
            _ => "these links and cycles",
        };
        lines.push(match self.is_optimal() {
            true if self.cycles_added > 0 => {
                format!("This meets the lower bound for {these}; other cycles might do better.")
            }
            true => format!("This is optimal: it meets the lower bound for {these}."),
            false => format!(
                "The lower bound for {these} is {:.3}x; this design is {:.2}% above it.",
                self.least_overhead,
                100.0 * (overhead / self.least_overhead - 1.0),
            ),
        });
        if self.sets_checked > 0 {
            lines.push(format!(
                "Proved by rank for {} of lost nodes; any other set splits into these.",
                count(self.sets_checked, "set"),
            ));
        }
        lines
    }

    fn cycle_sentence(&self) -> Option<String> {
        let added = count(self.cycles_added, "cycle");
        match (self.cycles_added, self.overhead_without_cycles) {
            (0, _) => {
                (self.goal.levels > 1).then(|| "No cycle was found that saves storage.".into())
            }
            (_, Some(plain)) => Some(format!("Added {added}; neighbours alone need {plain:.3}x.")),
            (_, None) => Some(format!(
                "Added {added}, since neighbours alone do not meet the goal."
            )),
        }
    }
}

/// The design with cycles, unless the plain one needs no more storage.
fn leaner(
    plain: Result<Proved, DesignError>,
    with_cycles: Result<Proved, DesignError>,
) -> Result<Proved, DesignError> {
    let overhead = |design: &Result<Proved, _>| {
        (design.as_ref()).map_or(f64::INFINITY, |proved| proved.topology.overhead())
    };
    if plain.is_ok() && overhead(&plain) <= overhead(&with_cycles) {
        plain
    } else {
        with_cycles
    }
}
