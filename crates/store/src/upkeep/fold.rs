//! Makes fewer and fuller stripes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use hiercode_catalog::{OpenStripe, Stripe};
use hiercode_drive::StripeId;
use hiercode_topology::NodeId;

use super::settle::{Effort, Round};
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::stripes::{Recipe, members};

const STRIPES_PER_SET_OF_HOMES: usize = 4096;

/// Parity is as long as a stripe's longest chunk, so a shorter one wastes the difference.
pub fn is_alike(shorter: u32, longer: u32) -> bool {
    u64::from(shorter) * 16 >= u64::from(longer) * 15
}

impl Round<'_> {
    /// Folds stripes of like lengths. Tiny ones are left to compaction.
    pub async fn fold_alike(&mut self) -> Result<()> {
        self.fold(self.upkeep.mesh.config.tiny_chunk_bytes(), is_alike)
            .await
    }

    /// Folds whatever has different homes, which is still better than not folding.
    pub async fn fold_unlike(&mut self) -> Result<()> {
        let shortest = if self.effort == Effort::Settle {
            0
        } else {
            self.upkeep.mesh.config.tiny_chunk_bytes()
        };
        self.fold(shortest, |_, _| true).await
    }

    async fn fold(&mut self, shortest_chunk_bytes: u32, fits: fn(u32, u32) -> bool) -> Result<()> {
        let groups = plan_folds(self.open_stripes(shortest_chunk_bytes).await?, fits);
        self.job.progress.expect(groups.len() as u64);
        for group in groups {
            let outcome = self.fold_group(&group).await;
            if self
                .conclude(format!("folding stripe {}", group[0]), outcome)
                .await?
            {
                self.report.folded_stripes += group.len() as u64 - 1;
            }
        }
        Ok(())
    }

    async fn fold_group(&self, group: &[StripeId]) -> Result<bool> {
        let stripes = self.load_disjoint(group).await?;
        let (members, bases) = (
            stripes.iter().flat_map(members).collect(),
            stripes.iter().collect(),
        );
        let recipe = Recipe {
            id: group[0],
            members,
            bases,
            toggled: Vec::new(),
            purpose: Purpose::Fold,
        };
        match self.upkeep.stripes.recode(&recipe).await? {
            Some(draft) => self
                .upkeep
                .stripes
                .switch(stripes, vec![draft])
                .await
                .map(|()| true),
            None => Ok(false),
        }
    }

    /// Dissolves stripes whose segments all fit into the gaps of others, where no fold can: three
    /// stripes of {a, b}, {b, c} and {a, c} become two. The segments' shares are sent again.
    pub async fn fill_gaps(&mut self) -> Result<()> {
        let plans = plan_dissolutions(
            self.open_stripes(self.upkeep.mesh.config.tiny_chunk_bytes())
                .await?,
        );
        self.job.progress.expect(plans.len() as u64);
        for (source, moves) in plans {
            let outcome = self.dissolve(source, &moves).await;
            self.report.folded_stripes += u64::from(
                self.conclude(format!("dissolving stripe {source}"), outcome)
                    .await?,
            );
        }
        Ok(())
    }

    async fn dissolve(&self, source: StripeId, moves: &Moves) -> Result<bool> {
        let ids: Vec<_> = [source].into_iter().chain(moves.keys().copied()).collect();
        let stripes = self.load(&ids).await?;
        let mut drafts = Vec::new();
        for (target, homes) in stripes[1..].iter().zip(moves.values()) {
            let toggled: Vec<_> = members(&stripes[0])
                .filter(|(_, segment)| homes.contains(&segment.home))
                .collect();
            if homes.iter().any(|&home| target.segment_at(home).is_some()) {
                return Err(Cause::Moved.into());
            }
            let members = members(target).chain(toggled.iter().copied()).collect();
            match self
                .upkeep
                .stripes
                .recode(&Recipe {
                    id: target.id,
                    members,
                    bases: vec![target],
                    toggled,
                    purpose: Purpose::Compact,
                })
                .await?
            {
                Some(draft) => drafts.push(draft),
                None => return Ok(false),
            }
        }
        self.upkeep
            .stripes
            .switch(stripes, drafts)
            .await
            .map(|()| true)
    }

    async fn open_stripes(&self, shortest_chunk_bytes: u32) -> Result<Vec<OpenStripe>> {
        let version = self.upkeep.mesh.layout().current.version;
        self.job
            .read(move |tables| {
                tables.open_stripes(version, shortest_chunk_bytes, STRIPES_PER_SET_OF_HOMES)
            })
            .await
    }

    /// The stripes, if all of them still exist and have the current topology.
    async fn load(&self, ids: &[StripeId]) -> Result<Vec<Stripe>> {
        let (ids, version) = (ids.to_vec(), self.upkeep.mesh.layout().current.version);
        let stripes: Vec<_> = self
            .job
            .read(move |tables| ids.iter().map(|&id| tables.stripe(id)).collect())
            .await?;
        let current = stripes
            .into_iter()
            .map(|stripe| stripe.filter(|stripe| stripe.topology == version));
        Ok(current.collect::<Option<_>>().ok_or(Cause::Moved)?)
    }

    async fn load_disjoint(&self, ids: &[StripeId]) -> Result<Vec<Stripe>> {
        let stripes = self.load(ids).await?;
        let mut homes: Vec<_> = stripes
            .iter()
            .flat_map(|stripe| &stripe.segments)
            .map(|segment| segment.home)
            .collect();
        homes.sort_unstable();
        if homes.is_sorted_by(|a, b| a < b) {
            Ok(stripes)
        } else {
            Err(Cause::Moved.into())
        }
    }
}

/// Takes the longest stripe that is left, and adds the partners that fill it best.
fn plan_folds(mut open: Vec<OpenStripe>, fits: fn(u32, u32) -> bool) -> Vec<Vec<StripeId>> {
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
        let (mut group, mut homes) = (vec![first.id], first.homes);
        while let Some(partner) = take_best(&|stripe| {
            let can_join = fits(stripe.chunk_bytes, first.chunk_bytes)
                && stripe.homes.iter().all(|home| !homes.contains(home));
            can_join.then_some((u64::from(stripe.chunk_bytes) * stripe.homes.len() as u64, 0))
        }) {
            group.push(partner.id);
            homes.extend(partner.homes);
        }
        groups.extend((group.len() > 1).then_some(group));
    }
    groups
}

/// For each stripe that takes segments in, the homes of those segments.
type Moves = BTreeMap<StripeId, Vec<NodeId>>;

/// The emptiest stripes go first, into the fullest that are long enough.
fn plan_dissolutions(mut open: Vec<OpenStripe>) -> Vec<(StripeId, Moves)> {
    // Once this many stripes have found no room, the fuller ones after them hardly will.
    const MAX_FAILURES: usize = 64;
    open.sort_by_key(|stripe| Reverse((stripe.homes.len(), stripe.chunk_bytes)));
    let (mut plans, mut failures) = (Vec::new(), 0);
    let mut has_grown = std::collections::BTreeSet::new();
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
        assert_eq!(
            plan_folds(stripes, is_alike),
            [[0, 2].map(StripeId), [3, 4].map(StripeId)]
        );
    }

    #[test]
    fn dissolves_one_of_three_stripes_that_cannot_be_folded() {
        let stripes = open(&[(&[0, 1], 100), (&[1, 2], 100), (&[0, 2], 100)]);
        assert!(plan_folds(stripes.clone(), |_, _| true).is_empty());
        let moves = Moves::from([
            (StripeId(0), vec![NodeId::new(2)]),
            (StripeId(1), vec![NodeId::new(0)]),
        ]);
        assert_eq!(plan_dissolutions(stripes), [(StripeId(2), moves)]);
    }
}
