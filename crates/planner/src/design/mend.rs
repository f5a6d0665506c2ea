//! What would help when the goal is missed. Nothing is advised that has not given a design.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_topology::{MAX_LEVEL, MAX_POINTS, NodeId};

use super::TOLERANCE;
use super::attempt::attempt;
use super::brief::Brief;
use super::meter::Meter;
use super::miss::Miss;
use super::variant::Variant;
use crate::words::count;

/// Each round gives every node that is still unprotected one more link.
const MAX_LINK_ROUNDS: usize = 12;

pub(super) fn advice(brief: &Brief<'_>, miss: &Miss) -> String {
    let kinds = [
        Trial::more_levels,
        Trial::more_links,
        Trial::more_drives,
        Trial::less_data,
        Trial::fewer_local_drives,
        Trial::fewer_lost_nodes,
    ];
    let mends = kinds.into_iter().filter_map(|kind| {
        let meter = brief.meter.for_trials();
        kind(&Trial { brief, miss, meter })
    });
    match String::from_iter(mends.map(|mend| format!("\n- {mend}"))) {
        mends if mends.is_empty() => "No single change that was tried gives a design.".into(),
        mends => format!("Each of these changes was tried, and gives a design:{mends}"),
    }
}

/// The search for one kind of change.
struct Trial<'a> {
    brief: &'a Brief<'a>,
    miss: &'a Miss,
    meter: Meter<'a>,
}

impl Trial<'_> {
    fn variant(&self, change: impl FnOnce(&mut Variant<'_>)) -> Variant<'_> {
        let mut variant = Variant::unchanged(self.brief);
        change(&mut variant);
        variant
    }

    /// The highest value from `lowest` to `highest` that gives a design, by bisection.
    fn highest_working(
        &self,
        [lowest, mut highest]: [usize; 2],
        change: impl Fn(&mut Variant<'_>, usize),
    ) -> Option<usize> {
        let works = |value| {
            let variant = self.variant(|variant| change(variant, value));
            variant.design(&self.meter).is_ok()
        };
        let mut best = (lowest <= highest && works(lowest)).then_some(lowest)?;
        while best < highest {
            let middle = (best + highest).div_ceil(2);
            if works(middle) {
                best = middle;
            } else {
                highest = middle - 1;
            }
        }
        Some(best)
    }

    /// Goes on for as long as each level leaves less data unprotected.
    fn more_levels(&self) -> Option<String> {
        let mut short_chunks = self.miss.short_chunks();
        for levels in self.brief.goal.levels.max(1) + 1..=MAX_LEVEL {
            match self
                .variant(|variant| variant.goal.levels = levels)
                .design(&self.meter)
            {
                Ok(_) => return Some(format!("`--levels {levels}`")),
                Err(miss) if miss.short_chunks() < short_chunks - TOLERANCE => {
                    short_chunks = miss.short_chunks();
                }
                Err(_) => break,
            }
        }
        None
    }

    fn more_links(&self) -> Option<String> {
        let mut variant = Variant::unchanged(self.brief);
        let mut links = links_for(self.brief, self.miss);
        for _ in 0..MAX_LINK_ROUNDS {
            if links.is_empty() {
                break;
            }
            variant.links.append(&mut links);
            let draft = variant.to_draft().ok()?;
            let brief = Brief::new(&draft, variant.goal, &self.meter);
            let Err(miss) = attempt(&brief) else {
                let ends = (variant.links.iter())
                    .map(|&[a, b]| format!("from {} to {}", brief.name(a), brief.name(b)));
                return Some(format!(
                    "a cooperating link {}",
                    Vec::from_iter(ends).join(", and ")
                ));
            };
            links = links_for(&brief, &miss);
        }
        None
    }

    /// Finds how many more drives on every node will do, and then leaves out the unused ones.
    fn more_drives(&self) -> Option<String> {
        let (brief, draft) = (self.brief, self.brief.draft);
        brief.ids().find_map(|id| draft.drive_count(id))?;
        let on_all =
            |variant: &mut Variant<'_>, spared| variant.more_drives.fill(MAX_POINTS - spared);
        let spared = self.highest_working([0, MAX_POINTS - 1], on_all)?;
        let mut variant = self.variant(|variant| on_all(variant, spared));
        let topology = variant.design(&self.meter).ok()?;
        let mut by_count: BTreeMap<usize, Vec<&str>> = BTreeMap::new();
        for (id, more) in brief.ids().zip(&mut variant.more_drives) {
            let drives = draft.drive_count(id).unwrap_or(usize::MAX);
            *more = topology.node(id).chunks().saturating_sub(drives);
            by_count.entry(*more).or_default().push(brief.name(id));
        }
        variant.design(&self.meter).ok()?;
        let additions = by_count.range(1..).map(|(&more, names)| {
            let each = if names.len() > 1 { "each of " } else { "" };
            format!(
                "{} on {each}{}",
                count(more, "more drive"),
                names.join(", ")
            )
        });
        Some(Vec::from_iter(additions).join(", and "))
    }

    fn less_data(&self) -> Option<String> {
        let most = (self.brief.ids().filter_map(|id| self.brief.draft.data(id))).max()?;
        let data = self.highest_working([1, most - 1], |variant, data| variant.most_data = data)?;
        Some(format!("less `data`: at most {data} on each node"))
    }

    fn fewer_local_drives(&self) -> Option<String> {
        let fewer = self
            .brief
            .goal
            .local_drives
            .min(MAX_POINTS)
            .checked_sub(1)?;
        let drives = self.highest_working([0, fewer], |variant, drives| {
            variant.goal.local_drives = drives
        })?;
        Some(format!("`--local-drives {drives}`"))
    }

    fn fewer_lost_nodes(&self) -> Option<String> {
        let fewer = (self.brief.goal.survive_nodes.min(self.brief.ids().len())).checked_sub(1)?;
        let nodes = self.highest_working([1, fewer], |variant, nodes| {
            variant.goal.survive_nodes = nodes
        })?;
        Some(format!("`--survive-nodes {nodes}`"))
    }
}

/// A link from each unprotected node to the nearest stranger that outlives its fatal set.
fn links_for(brief: &Brief<'_>, miss: &Miss) -> BTreeSet<[NodeId; 2]> {
    let (mut links, mut linked) = (BTreeSet::new(), BTreeSet::new());
    for (id, lost) in miss.fatal_sets(brief) {
        if linked.contains(&id) {
            continue;
        }
        let is_stranger =
            |&other: &NodeId| !lost.contains(&other) && !brief.are_neighbours(id, other);
        let rank = |other: NodeId| (brief.cost(id, other), linked.contains(&other));
        let nearer =
            |&a: &NodeId, &b: &NodeId| rank(a).partial_cmp(&rank(b)).expect("no cost is NaN");
        if let Some(other) = brief.ids().filter(is_stranger).min_by(nearer) {
            links.insert([id.min(other), id.max(other)]);
            linked.extend([id, other]);
        }
    }
    links
}
