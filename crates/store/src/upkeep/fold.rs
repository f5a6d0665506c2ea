//! Makes fewer and leaner stripes.
//!
//! Stripes of one shape fold at their holders, with no link. Any other join is a reshape, which
//! sends shares again. So that a byte pays for that only once, a reshape waits until it leaves no
//! gap, or until no more partners are likely to come.

use std::collections::BTreeMap;

use hiercode_catalog::{OpenStripe, Stripe};
use hiercode_drive::{Room, StripeId};
use hiercode_topology::{NodeId, Shape};

use super::Upkeep;
use super::grouping::{Fit, Moves, homes_of, is_alike, plan_dissolutions, plan_groups};
use super::round::{Effort, Round};
use super::step::{Step, Switch};
use crate::error::{Cause, Result};
use crate::layout::Layout;
use crate::stripes::{Recipe, homes_in, members};

const STRIPES_PER_SET_OF_HOMES: usize = 4096;
/// In the background, a reshape sends at most this many bytes over the links for each that it saves.
const MAX_SENT_PER_SAVED: u64 = 4;

impl Round<'_> {
    /// Joins stripes of like lengths that leave no gap, and then folds those of one shape.
    pub async fn fold_alike(&mut self) -> Result<()> {
        let nodes = self.upkeep.mesh.layout().current.topology().nodes().len();
        let mut open = self.open_stripes(false).await?;
        let mut complete = plan_groups(open.clone(), is_alike);
        complete.retain(|group| homes_of(group).len() == nodes);
        if self.reshape_groups(complete).await? > 0 {
            open = self.open_stripes(false).await?;
        }
        self.fold(open, is_alike).await
    }

    /// Joins stripes of like lengths that have waited for partners long enough.
    pub async fn reshape_alike(&mut self) -> Result<()> {
        let mut open = self.open_stripes(false).await?;
        open.retain(|stripe| stripe.revision <= self.ready.for_any_join);
        let mut groups = plan_groups(open, is_alike);
        // With more effort, later steps may still find a place for a lone stripe.
        groups.retain(|group| group.len() > 1 || self.effort == Effort::Busy);
        self.reshape_groups(groups).await.map(drop)
    }

    /// Joins whatever has different homes, which is still better than not joining.
    pub async fn join_unlike(&mut self) -> Result<()> {
        let (takes_tiny, any) = (self.effort == Effort::Settle, |_, _| true);
        self.fold(self.open_stripes(takes_tiny).await?, any).await?;
        let mut groups = plan_groups(self.open_stripes(takes_tiny).await?, any);
        groups.retain(|group| group.len() > 1);
        self.reshape_groups(groups).await.map(drop)
    }

    /// Gives stripes that have found no partner the leanest shape for their homes.
    pub async fn reshape_alone(&mut self) -> Result<()> {
        let open = self.open_stripes(self.effort == Effort::Settle).await?;
        let alone = open.into_iter().map(|stripe| vec![stripe]).collect();
        self.reshape_groups(alone).await.map(drop)
    }

    /// Dissolves stripes whose segments all fit into the gaps of others, where no join can: three
    /// stripes of {a, b}, {b, c} and {a, c} become two. The segments' shares are sent again.
    pub async fn fill_gaps(&mut self) -> Result<()> {
        let plans = plan_dissolutions(self.open_stripes(false).await?).into_iter();
        let steps = plans.map(|(source, moves)| Dissolution {
            source,
            moves,
            effort: self.effort,
        });
        self.report.folded_stripes += self.take_steps(steps.collect()).await?.len() as u64;
        Ok(())
    }

    async fn fold(&mut self, open: Vec<OpenStripe>, fits: Fit) -> Result<()> {
        let (layout, mut joins) = (self.upkeep.mesh.layout(), Vec::new());
        let mut by_shape: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for stripe in open
            .into_iter()
            .filter(|stripe| names_only_nodes_of(&layout, stripe))
        {
            let alike = by_shape.entry(stripe.shape.clone()).or_default();
            alike.push(stripe);
        }
        for (shape, open) in by_shape {
            for mut group in plan_groups(open, fits) {
                let admits = |group: &[OpenStripe]| {
                    (shape.as_ref())
                        .is_none_or(|shape| layout.shapes().admits(shape, &homes_of(group)))
                };
                while group.len() > 1 && !admits(&group) {
                    group.pop();
                }
                joins.extend((group.len() > 1).then(|| Join::new(&group, shape.clone())));
            }
        }
        self.join(joins).await.map(drop)
    }

    /// Gives the number of groups that were worth it.
    async fn reshape_groups(&mut self, groups: Vec<Vec<OpenStripe>>) -> Result<usize> {
        let joins = groups.iter().filter_map(|group| self.plan_reshape(group));
        self.join(joins.collect()).await
    }

    fn plan_reshape(&self, group: &[OpenStripe]) -> Option<Join> {
        let Upkeep { mesh, stripes, .. } = &*self.upkeep;
        let (layout, homes) = (mesh.layout(), homes_of(group));
        if !group
            .iter()
            .all(|stripe| names_only_nodes_of(&layout, stripe))
        {
            return None;
        }
        let present = group.iter().filter_map(|stripe| stripe.shape.as_ref());
        let shape = stripes.choose_shape(
            &layout,
            &stripes.health_for(Room::Records),
            (&homes, Shape::WIDE),
            present,
        );

        let data = |homes: &[NodeId]| layout.current.data_chunks_of(homes) as u64;
        let parity = |shape: &Option<Shape>, homes: &[NodeId]| {
            layout.shapes().chunks(shape.as_ref(), homes) as u64 - data(homes)
        };
        let (mut before, mut sent, mut longest) = (0, 0, 0);
        for stripe in group {
            let bytes = u64::from(stripe.chunk_bytes);
            before += parity(&stripe.shape, &stripe.homes) * bytes;
            sent += u64::from(stripe.shape != shape) * data(&stripe.homes) * bytes;
            longest = longest.max(bytes);
        }
        let saved = before.saturating_sub(parity(&shape, &homes) * longest);
        is_worthwhile(self.effort, sent, saved).then(|| Join::new(group, shape))
    }

    async fn join(&mut self, joins: Vec<Join>) -> Result<usize> {
        let done = self.take_steps(joins).await?;
        for join in &done {
            self.report.folded_stripes += join.stripes.len() as u64 - 1;
            self.report.reshaped_stripes += u64::from(join.stripes.len() == 1);
        }
        Ok(done.len())
    }

    /// Stripes in narrow shapes are left to compaction, and mostly so are other tiny ones.
    async fn open_stripes(&self, takes_tiny: bool) -> Result<Vec<OpenStripe>> {
        let mesh = &self.upkeep.mesh;
        let version = mesh.layout().current.version;
        let shortest = u32::from(!takes_tiny) * mesh.config.tiny_chunk_bytes();
        let reading = (self.job)
            .read(move |tables| tables.open_stripes(version, shortest, STRIPES_PER_SET_OF_HOMES));
        let mut open = reading.await?;
        open.retain(|stripe| (stripe.shape.as_ref()).is_none_or(|it| it.max_data == Shape::WIDE));
        open.retain(|stripe| stripe.revision <= self.ready.for_best_join);
        Ok(open)
    }
}

/// What the catalog says of open stripes is unchecked, and the topology may have changed since.
fn names_only_nodes_of(layout: &Layout, stripe: &OpenStripe) -> bool {
    let holders = stripe.shape.iter().flat_map(|shape| &shape.holders);
    let mut named = holders.map(|(holder, _)| holder).chain(&stripe.homes);
    let nodes = layout.current.topology().nodes().len();
    !stripe.homes.is_empty() && named.all(|node| node.index() < nodes)
}

fn is_worthwhile(effort: Effort, sent: u64, saved: u64) -> bool {
    saved > 0 && (effort == Effort::Settle || sent <= saved * MAX_SENT_PER_SAVED)
}

/// Stripes with different homes become one of this shape.
struct Join {
    stripes: Vec<StripeId>,
    shape: Option<Shape>,
}

impl Join {
    fn new(group: &[OpenStripe], shape: Option<Shape>) -> Self {
        let stripes = group.iter().map(|stripe| stripe.id).collect();
        Self { stripes, shape }
    }
}

impl Step for Join {
    fn describe(&self) -> String {
        format!("folding stripe {}", self.stripes[0])
    }

    async fn prepare(&self, upkeep: &Upkeep) -> Result<Option<Switch>> {
        let old = load(upkeep, &upkeep.mesh.layout(), self.stripes.clone()).await?;
        let recipe = Recipe::joining(&old, Vec::new(), self.shape.clone());
        let draft = upkeep.stripes.recode(&recipe).await?;
        Ok(draft.map(|draft| Switch {
            old,
            new: vec![draft],
        }))
    }
}

/// A stripe gives all its segments to others.
struct Dissolution {
    source: StripeId,
    moves: Moves,
    effort: Effort,
}

impl Step for Dissolution {
    /// Several may fill one stripe.
    const AT_ONCE: usize = 1;

    fn describe(&self) -> String {
        format!("dissolving stripe {}", self.source)
    }

    async fn prepare(&self, upkeep: &Upkeep) -> Result<Option<Switch>> {
        let ids = [self.source].into_iter().chain(self.moves.keys().copied());
        let (layout, health) = (
            upkeep.mesh.layout(),
            upkeep.stripes.health_for(Room::Records),
        );
        let old = load(upkeep, &layout, ids.collect()).await?;
        let chunks =
            |shape: &Option<Shape>, homes: &[NodeId]| layout.shapes().chunks(shape.as_ref(), homes);
        let (mut recipes, mut after, mut sent) = (Vec::new(), 0, 0);
        for (target, arriving) in old[1..].chunks(1).zip(self.moves.values()) {
            let moved = members(&old[0]).filter(|(_, segment)| arriving.contains(&segment.home));
            let moved = Vec::from_iter(moved);
            let mut homes = [target[0].homes(), homes_in(&layout.current, &moved)?].concat();
            homes.sort_unstable();
            let wanted = (&homes[..], Shape::WIDE);
            let shape = (upkeep.stripes).choose_shape(&layout, &health, wanted, &target[0].shape);
            after += chunks(&shape, &homes);
            let recipe = Recipe::joining(target, moved, shape);
            sent += (layout.current).data_chunks_of(&homes_in(&layout.current, &recipe.toggled)?);
            recipes.push(recipe);
        }
        let before: usize = old
            .iter()
            .map(|stripe| chunks(&stripe.shape, &stripe.homes()))
            .sum();
        if !is_worthwhile(
            self.effort,
            sent as u64,
            before.saturating_sub(after) as u64,
        ) {
            return Ok(None);
        }
        let mut new = Vec::new();
        for recipe in &recipes {
            let Some(draft) = upkeep.stripes.recode(recipe).await? else {
                return Ok(None);
            };
            new.push(draft);
        }
        Ok(Some(Switch { old, new }))
    }
}

/// The stripes, if all of them still exist and have the current topology.
async fn load(upkeep: &Upkeep, layout: &Layout, ids: Vec<StripeId>) -> Result<Vec<Stripe>> {
    let version = layout.current.version;
    let reading =
        (upkeep.registry).read(move |tables| ids.iter().map(|&id| tables.stripe(id)).collect());
    let stripes: Vec<_> = reading.await?;
    let current = (stripes.into_iter()).map(|stripe| stripe.filter(|it| it.topology == version));
    Ok(current.collect::<Option<_>>().ok_or(Cause::Moved)?)
}
