//! Decides which stripes with gaps go together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use hiercode_catalog::OpenStripe;
use hiercode_drive::StripeId;
use hiercode_topology::NodeId;

/// Whether chunks of a shorter and of a longer length may be in one stripe.
pub type Fit = fn(u32, u32) -> bool;

/// Parity is as long as a stripe's longest chunk, so a shorter one wastes the difference.
pub fn is_alike(shorter: u32, longer: u32) -> bool {
    u64::from(shorter) * 16 >= u64::from(longer) * 15
}

pub fn homes_of(group: &[OpenStripe]) -> Vec<NodeId> {
    let mut homes = Vec::from_iter(group.iter().flat_map(|stripe| &stripe.homes).copied());
    homes.sort_unstable();
    homes
}

/// Takes the longest stripe that is left, and adds the partners that fill it best. A stripe that
/// finds none is a group of its own.
pub fn plan_groups(mut open: Vec<OpenStripe>, fits: Fit) -> Vec<Vec<OpenStripe>> {
    open.sort_by_key(|stripe| Reverse(stripe.chunk_bytes));
    let mut by_homes: BTreeMap<Vec<NodeId>, VecDeque<OpenStripe>> = BTreeMap::new();
    for stripe in open {
        by_homes
            .entry(stripe.homes.clone())
            .or_default()
            .push_back(stripe);
    }
    let mut take_best = |worth: &dyn Fn(&OpenStripe) -> Option<(u64, usize)>| {
        let ranked = by_homes
            .values_mut()
            .filter_map(|queue| Some((worth(queue.front()?)?, queue)));
        ranked.max_by_key(|&(worth, _)| worth)?.1.pop_front()
    };
    let mut groups = Vec::new();
    while let Some(first) =
        take_best(&|stripe| Some((stripe.chunk_bytes.into(), stripe.homes.len())))
    {
        let (longest, mut homes) = (first.chunk_bytes, first.homes.clone());
        let mut group = vec![first];
        while let Some(partner) = take_best(&|stripe| {
            let can_join = fits(stripe.chunk_bytes, longest)
                && stripe.homes.iter().all(|home| !homes.contains(home));
            can_join.then_some((u64::from(stripe.chunk_bytes) * stripe.homes.len() as u64, 0))
        }) {
            homes.extend(&partner.homes);
            group.push(partner);
        }
        groups.push(group);
    }
    groups
}

/// For each stripe that takes segments in, the homes of those segments.
pub type Moves = BTreeMap<StripeId, Vec<NodeId>>;

/// The emptiest stripes go first, into the fullest that are long enough.
pub fn plan_dissolutions(mut open: Vec<OpenStripe>) -> Vec<(StripeId, Moves)> {
    // Once this many stripes have found no room, the fuller ones after them hardly will.
    const MAX_FAILURES: usize = 64;
    open.sort_by_key(|stripe| Reverse((stripe.homes.len(), stripe.chunk_bytes)));
    let (mut plans, mut failures) = (Vec::new(), 0);
    let mut has_grown = BTreeSet::new();
    for index in (0..open.len()).rev() {
        let source = open[index].clone();
        let gap_for = |home: &NodeId| {
            open.iter().position(|target| {
                !target.homes.contains(home) && is_alike(target.chunk_bytes, source.chunk_bytes)
            })
        };
        let targets = source
            .homes
            .iter()
            .map(gap_for)
            .collect::<Option<Vec<_>>>()
            .filter(|_| !has_grown.contains(&source.id));
        let Some(targets) = targets else {
            failures += 1;
            if failures == MAX_FAILURES {
                break;
            } else {
                continue;
            }
        };
        let mut moves = Moves::new();
        for (&home, target) in source.homes.iter().zip(targets) {
            open[target].homes.push(home);
            has_grown.insert(open[target].id);
            moves.entry(open[target].id).or_default().push(home);
        }
        open.remove(index);
        plans.push((source.id, moves));
    }
    plans
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(shapes: &[(&[usize], u32)]) -> Vec<OpenStripe> {
        let stripe = |(id, &(homes, chunk_bytes)): (u64, &(&[usize], u32))| OpenStripe {
            id: StripeId(id),
            homes: homes.iter().map(|&home| NodeId::new(home)).collect(),
            chunk_bytes,
            shape: None,
            revision: Default::default(),
        };
        (0..).zip(shapes).map(stripe).collect()
    }

    #[test]
    fn folds_only_like_lengths_of_different_homes() {
        let stripes = open(&[
            (&[0], 1000),
            (&[0], 990),
            (&[1, 2], 980),
            (&[3], 500),
            (&[1], 495),
        ]);
        let ids = |group: &Vec<OpenStripe>| Vec::from_iter(group.iter().map(|stripe| stripe.id.0));
        assert_eq!(
            Vec::from_iter(plan_groups(stripes, is_alike).iter().map(ids)),
            [&[0, 2][..], &[1], &[3, 4]]
        );
    }

    #[test]
    fn dissolves_one_of_three_stripes_that_cannot_be_folded() {
        let stripes = open(&[(&[0, 1], 100), (&[1, 2], 100), (&[0, 2], 100)]);
        assert_eq!(plan_groups(stripes.clone(), |_, _| true).len(), 3);
        let moves = Moves::from([
            (StripeId(0), vec![NodeId::new(2)]),
            (StripeId(1), vec![NodeId::new(0)]),
        ]);
        assert_eq!(plan_dissolutions(stripes), [(StripeId(2), moves)]);
    }
}
