//! The least storage that meets a goal.
//!
//! An integer program chooses the sizes by counting rows, and rank proves the result.

mod attempt;
mod brief;
mod cycles;
mod mend;
mod meter;
mod miss;
mod need;
mod program;
mod proof;
mod rewrite;
mod search;
mod sum;
mod variant;

use std::fmt::Display;

use hiercode_topology::{Draft, MAX_LEVEL, Node, Topology, TopologyError};

use self::attempt::{Found, attempt};
use self::brief::Brief;
use self::meter::Meter;
pub use self::meter::Stage;
use self::miss::Miss;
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
    /// The goal was not met. The text names the nodes, and changes that were found to help.
    #[error("{0}")]
    Unmet(String),
}

impl From<TooDense> for DesignError {
    fn from(error: TooDense) -> Self {
        Self::TooLarge(error.to_string())
    }
}

impl DesignError {
    fn of(brief: &Brief<'_>, miss: Miss) -> Self {
        match miss {
            Miss::Other(error @ (Self::Draft(_) | Self::TooLarge(_))) => error,
            _ => Self::Unmet(format!(
                "{}\n{}",
                miss.cause(brief),
                mend::advice(brief, &miss)
            )),
        }
    }

    fn too_many_sets(lost_nodes: usize) -> Self {
        Self::TooLarge(format!(
            "proving that any {lost_nodes} nodes can be lost would take over {MAX_SETS} checks; \
             ask for fewer lost nodes, or set `cooperate = false` on some links"
        ))
    }

    fn solver(cause: impl Display) -> Self {
        Self::Unmet(format!(
            "the solver found no sizes in whole chunks ({cause})"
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
    /// The seed of the draft, which the design keeps unless it falls short.
    draft_seed: u32,
}

impl Design {
    /// Chooses `parity` and `shared` for every node, and `data` where only `drives` are given.
    /// The draft's links and cycles stay as they are, and so does its seed unless rank refuses it.
    pub fn search(draft: &Draft, goal: Goal) -> Result<Self, DesignError> {
        Self::search_with_progress(draft, goal, |_| {})
    }

    /// As [`search`](Self::search), calling `on_stage` whenever a piece of work begins.
    pub fn search_with_progress(
        draft: &Draft,
        goal: Goal,
        on_stage: impl Fn(Stage),
    ) -> Result<Self, DesignError> {
        if draft.network().names().len() > MAX_NODES {
            let limit = format!("a design may have {MAX_NODES} nodes at most");
            return Err(DesignError::TooLarge(limit));
        }
        let meter = Meter::new(&on_stage);
        let brief = Brief::new(draft, goal, &meter);
        let Found {
            mut best,
            overhead_without_cycles,
        } = attempt(&brief).map_err(|miss| DesignError::of(&brief, miss))?;
        cycles::narrow(&brief, &mut best)?;
        Ok(Self {
            goal,
            text: rewrite::text(draft, &best.topology),
            least_overhead: best.least_overhead,
            cycles_added: best.topology.cycles().len() - draft.cycles().len(),
            overhead_without_cycles,
            sets_checked: best.sets_checked,
            draft_seed: draft.seed(),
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
        if self.topology.seed() != self.draft_seed {
            lines.push(format!(
                "Wrote `seed = {}`: with the points of seed {}, these sizes would miss the goal.",
                self.topology.seed(),
                self.draft_seed,
            ));
        }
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
