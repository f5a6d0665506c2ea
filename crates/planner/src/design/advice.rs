//! Why a goal cannot be met, and what would help.

use hiercode_topology::{Cycle, MAX_POINTS, NodeId};

use super::brief::{Brief, Choice, held_rows};
use super::need::Need;
use super::search::Search;
use super::{DesignError, TOLERANCE};
use crate::words::{self, count};

const MAX_NODES_EXPLAINED: usize = 5;

/// Refuses a goal that fails before any share is sent.
pub(super) fn check_room(brief: &Brief<'_>) -> Result<(), DesignError> {
    let (draft, goal) = (brief.draft, brief.goal);
    for id in brief.ids() {
        let name = brief.name(id);
        if draft.data(id).is_none() && draft.drive_count(id).is_none() {
            let message = format!("node `{name}` has neither `data` nor `drives`");
            let help = "give `data` here or under [defaults], or list the node's `drives`";
            return Err(draft.error_at(id, &message, help).into());
        }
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
                "{name} would need over {MAX_POINTS} chunks {task}; lower its `data` or the local drives"
            )));
        }
        if let Some(drives) = draft.drive_count(id).filter(|&drives| drives < chunks) {
            return Err(DesignError::Unmet(format!(
                "{name} needs at least {chunks} drives {task}, and has {drives}; give it more drives"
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

/// Names the nodes that even the relaxation leaves unprotected.
pub(super) fn shortfall(search: &Search<'_>, added: &[Cycle], choice: &Choice) -> DesignError {
    let brief = search.brief;
    let short: Vec<NodeId> = brief
        .ids()
        .filter(|id| choice.short[id.index()] > TOLERANCE)
        .collect();
    let mut lines = vec![format!(
        "the goal cannot be met for {}",
        listed(brief, &short)
    )];
    for &id in short.iter().take(MAX_NODES_EXPLAINED) {
        let own = search.needs.iter().filter(|need| need.wanted.contains(&id));
        let tight = own.filter(|need| need.surplus(brief, added, choice) < 10.0 * TOLERANCE);
        if let Some(need) = tight.min_by_key(|need| need.lost.len()) {
            lines.push(explain(brief, added, choice, id, need));
        }
    }
    if brief.goal.levels == 1 && brief.ids().len() >= 4 {
        lines.push("With more levels (--levels 2), cycles to farther nodes may help too.".into());
    }
    DesignError::Unmet(lines.join("\n"))
}

fn explain(brief: &Brief<'_>, added: &[Cycle], choice: &Choice, id: NodeId, need: &Need) -> String {
    let name = brief.name(id);
    let short = (choice.short[id.index()] - TOLERANCE).ceil() as usize;
    let lenders = need.supply(brief, added).lenders;
    let others: Vec<NodeId> = need
        .lost
        .iter()
        .copied()
        .filter(|&other| other != id)
        .collect();
    let when = match others[..] {
        [] => "when it is lost".to_owned(),
        _ => format!("when it is lost with {}", listed(brief, &others)),
    };
    let cause = match lenders[..] {
        [] => "no cooperating neighbour is left".to_owned(),
        _ => format!("{} can lend no more", listed(brief, &lenders)),
    };
    let mut mends = Vec::new();
    let strangers =
        (brief.ids()).filter(|other| !need.lost.contains(other) && !lenders.contains(other));
    let distance = |other: &NodeId| brief.cost(id, *other);
    if let Some(other) = strangers.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
        mends.push(format!(
            "a cooperating link from {name} to {}",
            brief.name(other)
        ));
    }
    if let Some(&lender) = lenders
        .iter()
        .find(|&&lender| brief.draft.drive_count(lender).is_some())
    {
        mends.push(format!(
            "{} on {}",
            count(short, "more drive"),
            brief.name(lender)
        ));
    }
    if !lenders.is_empty() || mends.is_empty() {
        mends.push("less `data`".into());
    }
    format!(
        "{name} is {} short {when}: {cause}. What would help: {}.",
        count(short, "chunk"),
        mends.join(", or "),
    )
}

/// Counting allows the loss of these nodes, but rank has refused every choice that was tried.
pub(super) fn dependent_shares(brief: &Brief<'_>, lost: &[NodeId]) -> DesignError {
    DesignError::Unmet(format!(
        "no sizes were found with which {} can be lost together: their shares overlap too much. \
         More drives, a link that only one of them has, or another order of the nodes would help.",
        listed(brief, lost),
    ))
}

fn listed(brief: &Brief<'_>, ids: &[NodeId]) -> String {
    words::list(&ids.iter().map(|&id| brief.name(id)).collect::<Vec<_>>())
}
