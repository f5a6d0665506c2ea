//! How a search missed its goal, and the cause in words.

use std::collections::BTreeSet;

use hiercode_topology::{Cycle, MAX_POINTS, NodeId};

use super::brief::{Brief, Choice, held_rows};
use super::need::Need;
use super::program::{self, Aim};
use super::{DesignError, TOLERANCE};
use crate::words::{self, count};

const MAX_NODES_EXPLAINED: usize = 5;
/// How many of a node's needs are solved alone, to find the one that is at fault.
const MAX_SUSPECTS: usize = 20;

pub(super) enum Miss {
    /// Even fractions of chunks leave some data unprotected.
    Short(Shortfall),
    /// Counting allows the loss of these nodes, but rank refused every size and seed that was tried.
    Dependent(Vec<NodeId>),
    Other(DesignError),
}

pub(super) struct Shortfall {
    pub needs: BTreeSet<Need>,
    pub added: Vec<Cycle>,
    pub choice: Box<Choice>,
}

impl<E: Into<DesignError>> From<E> for Miss {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl Miss {
    /// Each node that is not protected, with a set of lost nodes that is fatal to it.
    pub fn fatal_sets(&self, brief: &Brief<'_>) -> Vec<(NodeId, &[NodeId])> {
        match self {
            Self::Short(shortfall) => (shortfall.nodes(brief).into_iter())
                .filter_map(|id| Some((id, &shortfall.suspects(brief, id).first()?.lost[..])))
                .collect(),
            Self::Dependent(lost) => vec![(lost[0], lost)],
            Self::Other(_) => Vec::new(),
        }
    }

    /// The data chunks that are left unprotected, as far as counting tells.
    pub fn short_chunks(&self) -> f64 {
        match self {
            Self::Short(shortfall) => shortfall.choice.short.iter().sum(),
            _ => 0.0,
        }
    }

    pub fn cause(&self, brief: &Brief<'_>) -> String {
        match self {
            Self::Short(shortfall) => shortfall.explain(brief),
            Self::Dependent(lost) => format!(
                "no sizes and no seed were found with which {} can be lost together: \
                 their shares overlap too much",
                listed(brief, lost),
            ),
            Self::Other(error) => error.to_string(),
        }
    }
}

impl Shortfall {
    fn nodes(&self, brief: &Brief<'_>) -> Vec<NodeId> {
        let is_short = |id: &NodeId| self.choice.short[id.index()] > TOLERANCE;
        brief.ids().filter(is_short).collect()
    }

    /// The node's needs that have no row to spare, those with the fewest sources of rows first.
    fn suspects(&self, brief: &Brief<'_>, id: NodeId) -> Vec<&Need> {
        let own = self.needs.iter().filter(|need| need.wanted.contains(&id));
        let is_tight =
            |need: &&Need| need.surplus(brief, &self.added, &self.choice) < 10.0 * TOLERANCE;
        let mut tight: Vec<&Need> = own.filter(is_tight).collect();
        tight.sort_by_cached_key(|need| {
            let supply = need.supply(brief, &self.added);
            (supply.lenders.len() + supply.cycles.len(), need.lost.len())
        });
        tight
    }

    fn explain(&self, brief: &Brief<'_>) -> String {
        let short = self.nodes(brief);
        let nodes = listed(brief, &short);
        // Only the search without cycles is exhaustive.
        let heading = match brief.goal.levels {
            ..=1 => format!("the goal cannot be met for {nodes} without adding cycles"),
            levels => format!("no design with up to {levels} levels was found for {nodes}"),
        };
        let explained = short.iter().take(MAX_NODES_EXPLAINED);
        let lines = explained.filter_map(|&id| self.explain_node(brief, id));
        Vec::from_iter([heading].into_iter().chain(lines)).join("\n")
    }

    /// A need may be tight only because another has made it pointless to lend more. So one that
    /// cannot be met even alone is blamed first.
    fn explain_node(&self, brief: &Brief<'_>, id: NodeId) -> Option<String> {
        let fails_alone = |need: &&&Need| {
            let alone = BTreeSet::from([(**need).clone()]);
            program::solve(brief, &self.added, &alone, Aim::RelaxedStorage)
                .is_ok_and(|solved| solved.choice.falls_short())
        };
        let suspects = self.suspects(brief, id);
        let culprit = suspects.iter().take(MAX_SUSPECTS).find(fails_alone);
        let need = culprit.or(suspects.first())?;
        let others: Vec<NodeId> = (need.lost.iter().copied())
            .filter(|&other| other != id)
            .collect();
        let when = match others[..] {
            [] => "when it is lost".to_owned(),
            _ => format!("when it is lost with {}", listed(brief, &others)),
        };
        let lenders = need.supply(brief, &self.added).lenders;
        let cause = match (&lenders[..], culprit) {
            ([], _) if others.is_empty() => "it has no cooperating neighbour".to_owned(),
            ([], _) => "no cooperating neighbour is left".to_owned(),
            (_, Some(_)) => format!("{} can lend no more", listed(brief, &lenders)),
            (_, None) => format!(
                "{} can lend no more beside what other nodes need",
                listed(brief, &lenders)
            ),
        };
        let short = (self.choice.short[id.index()] - TOLERANCE).ceil() as usize;
        let (name, short) = (brief.name(id), count(short, "chunk"));
        Some(format!("{name} is {short} short {when}: {cause}."))
    }
}

/// Refuses a goal that fails before any share is sent.
pub(super) fn check_room(brief: &Brief<'_>) -> Result<(), DesignError> {
    let (draft, goal) = (brief.draft, brief.goal);
    let is_unsized = |&id: &NodeId| draft.data(id).or(draft.drive_count(id)).is_none();
    if let all @ [first, ..] = &Vec::from_iter(brief.ids().filter(is_unsized))[..] {
        let message = format!(
            "neither `data` nor `drives` is given for {}",
            listed(brief, all)
        );
        let help = "give one of them here or under [defaults]";
        return Err(draft.error_at(*first, &message, help).into());
    }
    for id in brief.ids() {
        let name = brief.name(id);
        let (data, held) = (
            draft.data(id).unwrap_or(1),
            held_rows(draft.cycles().iter(), id),
        );
        let chunks = data.saturating_add(goal.local_drives.saturating_add(held).max(1));
        let task = format!(
            "to keep {} and repair {} alone",
            count(data, "data chunk"),
            count(goal.local_drives, "drive")
        );
        if chunks.saturating_add(held) > MAX_POINTS {
            return Err(DesignError::Unmet(format!(
                "{name} would need over {MAX_POINTS} chunks {task}"
            )));
        }
        if let Some(drives) = draft.drive_count(id).filter(|&drives| drives < chunks) {
            return Err(DesignError::Unmet(format!(
                "{name} needs at least {chunks} drives {task}, and has {drives}"
            )));
        }
    }
    if goal.survive_nodes >= brief.ids().len() {
        return Err(DesignError::Unmet(format!(
            "nothing is left of {} when {} can be lost; add nodes, or ask for fewer lost nodes",
            listed(brief, &brief.ids().collect::<Vec<_>>()),
            count(goal.survive_nodes, "node"),
        )));
    }
    Ok(())
}

fn listed(brief: &Brief<'_>, ids: &[NodeId]) -> String {
    words::list(&ids.iter().map(|&id| brief.name(id)).collect::<Vec<_>>())
}
