//! A greedy search for cycles that meet the goal or save storage.
//!
//! A cycle of two senders and two holders serves both senders with the same rows. Holders that
//! are all neighbours do better still: every pair of them can hold a cycle in those rows.

use std::collections::BTreeSet;

use hiercode_topology::{Cycle, NodeId};

use super::brief::{Brief, Choice, resized};
use super::meter::Stage;
use super::proof::Proof;
use super::search::{Proved, Search};
use super::{DesignError, TOLERANCE};

const MAX_GROUP_HOLDERS: usize = 8;
/// The most promising steps of each round are tried in the relaxation.
const STEPS_TRIED_EACH_ROUND: usize = 12;
/// Relaxations times their needs, for steps that only save storage.
const SAVING_WORK: usize = 60_000;

/// Adds cycles while the relaxation gains. Gives them, with their relaxed choice.
pub(super) fn add(
    search: &mut Search<'_>,
    mut choice: Choice,
) -> Result<(Vec<Cycle>, Choice), DesignError> {
    search.brief.meter.enter(Stage::Cycles);
    let groups = holder_groups(search.brief);
    let mut added = Vec::new();
    let mut work = 0;
    while work < SAVING_WORK || choice.falls_short() {
        let mut best: Option<(Vec<Cycle>, Choice)> = None;
        search
            .brief
            .meter
            .spend(groups.len() * choice.data.len() / 10)?;
        let round = Round::new(search, &added, &choice);
        for (tried, step) in round.steps(&groups).into_iter().enumerate() {
            let desperate = best.is_none() && choice.falls_short();
            if tried >= STEPS_TRIED_EACH_ROUND * if desperate { 10 } else { 1 } {
                break;
            }
            let cycles = [&added[..], &step].concat();
            let trial = search.relax(&cycles)?;
            work += search.needs.len();
            let to_beat = best.as_ref().map_or(&choice, |(_, best)| best).overhead();
            if trial.overhead() < to_beat - TOLERANCE {
                best = Some((cycles, trial));
            }
        }
        match best {
            Some(better) => (added, choice) = better,
            None => break,
        }
    }
    Ok((added, choice))
}

/// Every cooperating link, and the groups of mutual neighbours that grow from it.
fn holder_groups(brief: &Brief<'_>) -> BTreeSet<Vec<NodeId>> {
    let mut groups = BTreeSet::new();
    for link in brief
        .draft
        .network()
        .links()
        .iter()
        .filter(|link| link.cooperates())
    {
        let mut group = link.between().to_vec();
        while group.len() <= MAX_GROUP_HOLDERS {
            group.sort_unstable();
            groups.insert(group.clone());
            let joins =
                |&&id: &&NodeId| group.iter().all(|&member| brief.are_neighbours(member, id));
            match brief.neighbours(group[0]).iter().find(joins) {
                Some(&next) => group.push(next),
                None => break,
            }
        }
    }
    groups
}

struct Round<'a> {
    brief: &'a Brief<'a>,
    added: Vec<Cycle>,
    /// A guess at the parity that one more row for each node would save.
    urgency: Vec<f64>,
    /// The drives that each node has left.
    room: Vec<f64>,
}

impl<'a> Round<'a> {
    fn new(search: &Search<'a>, added: &[Cycle], choice: &Choice) -> Self {
        let brief = search.brief;
        let mut urgency = vec![0.0_f64; choice.data.len()];
        let tight =
            (search.needs.iter()).filter(|need| need.surplus(brief, added, choice) < TOLERANCE);
        for need in tight {
            let supply = need.supply(brief, added);
            let sources = (supply.lenders.len() + supply.cycles.len()).max(1);
            for id in need.wanted.iter().map(|id| id.index()) {
                urgency[id] = urgency[id].max(1.0 / sources as f64 + 100.0 * choice.short[id]);
            }
        }
        let room = brief.ids().map(|id| {
            let drives = brief
                .draft
                .drive_count(id)
                .map_or(f64::INFINITY, |count| count as f64);
            let holding = (added.iter().zip(&choice.widths))
                .filter(|(cycle, _)| cycle.holders().contains(&id));
            let held = holding.fold(0.0, |widest, (_, &width)| width.max(widest));
            drives - (brief.draft.data(id).unwrap_or(1) + brief.goal.local_drives) as f64 - held
        });
        Self {
            brief,
            added: added.to_vec(),
            urgency,
            room: room.collect(),
        }
    }

    /// For each group of holders the cycles that it could take on, the most promising first.
    fn steps(&self, groups: &BTreeSet<Vec<NodeId>>) -> Vec<Vec<Cycle>> {
        let mut steps = Vec::new();
        for group in groups {
            let mut by_level = (2..=self.brief.goal.levels).map(|level| self.fill(group, level));
            if let Some(cycles) = by_level.find(|cycles| !cycles.is_empty()) {
                steps.push((self.promise(group, &cycles), cycles));
            }
        }
        steps.sort_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(a.1.total_cmp(&b.1)));
        steps.into_iter().map(|(_, cycles)| cycles).collect()
    }

    /// The saving to hope for, and the link cost that settles ties.
    fn promise(&self, group: &[NodeId], cycles: &[Cycle]) -> (f64, f64) {
        let senders = || cycles.iter().flat_map(Cycle::senders);
        let gain: f64 = senders().map(|id| self.urgency[id.index()]).sum();
        let room = group
            .iter()
            .map(|id| self.room[id.index()])
            .fold(1.0, f64::min);
        let holds_already =
            |id: &NodeId| self.added.iter().any(|cycle| cycle.holders().contains(id));
        let new_holders = group.iter().filter(|id| !holds_already(id)).count();
        let cost = senders().map(|&id| self.brief.cost(id, group[0])).sum();
        (gain * room.max(0.5) - new_holders as f64, cost)
    }

    /// A cycle for each pair of the group that can take one, from the neediest senders.
    fn fill(&self, group: &[NodeId], level: usize) -> Vec<Cycle> {
        let mut cycles = self.added.clone();
        for (at, &first) in group.iter().enumerate() {
            for &second in &group[at + 1..] {
                let cycle = self.cycle_for([first, second], level, &cycles);
                cycles.extend(cycle);
            }
        }
        cycles.split_off(self.added.len())
    }

    fn cycle_for(&self, holders: [NodeId; 2], level: usize, others: &[Cycle]) -> Option<Cycle> {
        let all = || self.brief.draft.cycles().iter().chain(others);
        let overlaps = |cycle: &Cycle| {
            holders
                .iter()
                .filter(|id| cycle.holders().contains(id))
                .count()
        };
        if all().any(|cycle| overlaps(cycle) == 2) {
            return None;
        }
        let may_send = |&id: &NodeId| {
            let far = |&holder: &NodeId| holder != id && !self.brief.are_neighbours(id, holder);
            let member =
                |cycle: &Cycle| cycle.senders().contains(&id) || cycle.holders().contains(&id);
            holders.iter().all(far)
                && self.brief.cost(id, holders[0]).is_finite()
                && !all().any(|cycle| overlaps(cycle) > 0 && member(cycle))
        };
        let mut senders: Vec<NodeId> = self.brief.ids().filter(may_send).collect();
        let this_step = &others[self.added.len()..];
        let rank = |id: NodeId| {
            let served = this_step.iter().any(|cycle| cycle.senders().contains(&id));
            (
                served,
                -self.urgency[id.index()],
                self.brief.cost(id, holders[0]),
            )
        };
        senders.sort_by(|&a, &b| rank(a).partial_cmp(&rank(b)).expect("no rank is NaN"));
        let cycle = Cycle::new(
            level,
            senders.get(..2)?.to_vec(),
            holders.to_vec(),
            vec![1; 2],
        )?;
        let with_it = [others, std::slice::from_ref(&cycle)].concat();
        self.brief
            .draft
            .check_cycles(&with_it)
            .is_ok()
            .then_some(cycle)
    }
}

/// Narrows to one chunk each added share that the proof does not need, which saves link traffic.
pub(super) fn narrow(brief: &Brief<'_>, proved: &mut Proved) -> Result<(), DesignError> {
    let own = brief.draft.cycles().len();
    let sizes: Vec<_> = proved
        .topology
        .nodes()
        .iter()
        .map(|node| node.sizes())
        .collect();
    for at in own..proved.topology.cycles().len() {
        for narrowed in 0..2 {
            let mut cycles = proved.topology.cycles().to_vec();
            let mut widths = cycles[at].widths().to_vec();
            widths[narrowed] = 1;
            cycles[at] = resized(&cycles[at], widths).expect("only a width has changed");
            let topology = brief.draft.complete(&sizes, &cycles[own..])?;
            let proof = Proof::new(brief, topology.with_seed(proved.topology.seed()))?;
            if proof.holds() {
                proved.topology = proof.topology;
                break;
            }
        }
    }
    Ok(())
}
