//! The one mechanism behind fold, reshape, drop and migration: new parity for segments that stay.
//!
//! The code is linear, and in its field subtracting is adding. So the parity of any set of
//! segments is the sum of some stripes' parity and of some segments' shares.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_catalog::{Chunk, Segment, Stripe};
use hiercode_drive::Room;
use hiercode_gf::Matrix;
use hiercode_topology::NodeId;

use super::recipe::{Member, Recipe, homes_in};
use super::{Assignment, Draft, Findings, Stripes};
use crate::batching::count_within;
use crate::coding::{Coding, View};
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::fault::Fault;
use crate::health::Health;
use crate::layout::Layout;
use crate::mesh::Mesh;
use crate::node::{Formula, Term};

/// Nodes that need more memory than this together take turns, so that clients' writes get some too.
const BYTES_AT_ONCE: usize = 24 << 20;

impl Stripes {
    /// Writes the new parity, or gives `None` if drives that are down would leave it too weak.
    pub async fn recode(&self, recipe: &Recipe<'_>) -> Result<Option<Draft>> {
        let (layout, health) = (self.mesh.layout(), self.mesh.health());
        let mut draft = carry_over(&self.mesh, &layout, recipe)?;
        let room = room_for(&draft, recipe, &layout)?;
        let health = health.with_room(room, draft.stripe.chunk_bytes());
        let coding = draft.coding.clone();
        let planner = Planner {
            mesh: &self.mesh,
            layout: &layout,
            health: &health,
            coding: &coding,
            recipe,
            width: draft.stripe.chunk_bytes(),
        };
        let assignments = draft.assign(&health, |chunk| !coding.is_data(chunk));
        if draft.lacks_room(&assignments, &health) {
            return Err(Cause::Full.into());
        }
        let mut work: Vec<_> = assignments
            .into_iter()
            .filter_map(|assignment| planner.plan(assignment))
            .collect();
        let forecast = View {
            coding: &coding,
            stripe: &draft.forecast(work.iter().map(|(assignment, _)| assignment)),
            health: &health,
        };
        if !is_sound_enough(forecast, &layout, recipe.purpose) {
            return Ok(None);
        }
        while !work.is_empty() {
            let count = count_within(work.iter().map(footprint_bytes), BYTES_AT_ONCE);
            let turn = Vec::from_iter(work.drain(..count));
            let _memory = self
                .memory
                .take(turn.iter().map(footprint_bytes).sum())
                .await;
            let failures = draft.store(self, recipe.purpose, room, turn).await;
            self.queue_damage_found(recipe, &failures.faults).await?;
            failures.into_result()?;
        }
        draft.assess(&health);
        Ok(Some(draft))
    }

    async fn queue_damage_found(&self, recipe: &Recipe<'_>, faults: &[Fault]) -> Result<()> {
        let mut findings = Findings::new(&self.mesh);
        faults
            .iter()
            .try_for_each(|fault| findings.learn(fault.clone(), &self.mesh))?;
        let sources: BTreeSet<_> = recipe
            .members
            .iter()
            .chain(&recipe.toggled)
            .map(|(stripe, _)| stripe.id)
            .collect();
        for source in sources {
            self.queue_damage(source, findings.bad.clone()).await?;
        }
        Ok(())
    }
}

/// Work that makes the data take more space leaves the reserve alone. Work that does so only at
/// some nodes leaves half of it, which drops need.
fn room_for(draft: &Draft, recipe: &Recipe<'_>, layout: &Layout) -> Result<Room> {
    let mut growth = BTreeMap::<String, i64>::new();
    let mut count = |coding: &Coding, stripe: &Stripe, sign: i64| {
        for chunk in &stripe.chunks {
            let bytes = i64::from(coding.identify(stripe, chunk).1);
            *growth
                .entry(coding.name(chunk.node).to_owned())
                .or_default() += sign * bytes;
        }
    };
    count(&draft.coding, &draft.stripe, 1);
    let sources = recipe
        .members
        .iter()
        .map(|&(stripe, _)| (stripe.id, stripe));
    for source in BTreeMap::from_iter(sources).into_values() {
        count(&*layout.coding_of(source)?, source, -1);
    }
    Ok(match recipe.purpose {
        Purpose::Drop => Room::Upkeep,
        _ if growth.values().sum::<i64>() > 0 => Room::Ordinary,
        _ if growth.values().any(|&bytes| bytes > 0) => Room::Records,
        _ => Room::Upkeep,
    })
}

fn footprint_bytes((_, runs): &(Assignment, Vec<Formula>)) -> usize {
    runs.iter().map(Formula::footprint_bytes).sum()
}

/// A migration gives up old protection only for whole new protection. Other upkeep may leave out
/// what the drives that are unfit would have cost any stripe, as long as that heals locally.
pub fn is_sound_enough(view: View<'_>, layout: &Layout, purpose: Purpose) -> bool {
    view.stripe.chunks_by_node().all(|(node, chunks)| {
        let missing = chunks
            .iter()
            .filter(|chunk| !view.is_present(chunk) || !chunk.bad_blocks.is_empty())
            .count();
        let down = || layout.drives_unfit(view.coding.name(node), view.health);
        missing == 0
            || (purpose != Purpose::Migrate
                && missing <= down().min(view.coding.local_repairs(node)))
    })
}

/// A draft with those of the members' chunks that stay as they are, and no others yet.
fn carry_over(mesh: &Mesh, layout: &Layout, recipe: &Recipe<'_>) -> Result<Draft> {
    let homes = homes_in(&layout.current, &recipe.members)?;
    let mut in_order = homes.clone();
    in_order.sort_unstable();
    // The stripes may have changed since the step was planned.
    let is_proved = |shape| layout.shapes().admits(shape, &in_order);
    if !in_order.is_sorted_by(|a, b| a < b) || !recipe.shape.as_ref().is_none_or(is_proved) {
        return Err(Cause::Moved.into());
    }
    let segments = recipe
        .members
        .iter()
        .zip(&homes)
        .map(|(&(_, segment), &home)| Segment {
            home,
            ..segment.clone()
        });
    let coding = layout.coding(layout.current.version, recipe.shape.as_ref())?;
    let mut draft = Draft::new(mesh, coding.clone(), recipe.id, segments.collect());
    for (&(source, segment), home) in recipe.members.iter().zip(homes) {
        let old = layout.coding_of(source)?;
        if old.node(segment.home).data() != coding.node(home).data() {
            return Err(Cause::Moved.into());
        }
        // A home's parity is the same in all shapes of one topology.
        let keeps_parity =
            old.version == coding.version && old.shape.is_some() && coding.shape.is_some();
        let stays =
            |chunk: &&mut Chunk| chunk.node == home && (keeps_parity || coding.is_data(chunk));
        for chunk in draft.stripe.chunks.iter_mut().filter(stays) {
            *chunk = Chunk {
                node: home,
                ..*source.chunk(segment.home, chunk.index).ok_or(Cause::Lost)?
            };
        }
    }
    Ok(draft)
}

struct Planner<'a> {
    mesh: &'a Mesh,
    layout: &'a Layout,
    health: &'a Health,
    /// That of the new generation.
    coding: &'a Coding,
    recipe: &'a Recipe<'a>,
    width: u32,
}

impl Planner<'_> {
    /// How a node computes its parity. Where the recipe cannot be followed it is encoded afresh,
    /// except in a fold, which must not use the links. A home in a shape needs only its own data.
    fn plan(&self, assignment: Assignment) -> Option<(Assignment, Vec<Formula>)> {
        let Recipe {
            members,
            bases,
            toggled,
            purpose,
            ..
        } = self.recipe;
        if (self.coding.shape.as_ref())
            .is_some_and(|shape| shape.width_at(assignment.node).is_none())
        {
            return self.sum(assignment, &[], members);
        }
        let by_recipe = self.sum(assignment.clone(), bases, toggled);
        let is_complete = by_recipe
            .as_ref()
            .is_some_and(|(done, _)| done.chunks.len() == assignment.chunks.len());
        if is_complete || *purpose == Purpose::Fold {
            by_recipe
        } else {
            self.sum(assignment, &[], members).or(by_recipe)
        }
    }

    /// Leaves out the chunks whose counterpart in a base cannot be read.
    fn sum(
        &self,
        mut assignment: Assignment,
        bases: &[&Stripe],
        toggled: &[Member<'_>],
    ) -> Option<(Assignment, Vec<Formula>)> {
        let (coding, holder) = (self.coding, assignment.node);
        let data = coding.node(holder).data();
        let parities = bases
            .iter()
            .map(|base| self.parity_of(base, holder))
            .collect::<Option<Vec<_>>>()?;
        let parities: Vec<_> = parities
            .into_iter()
            .filter(|parity| !parity.is_empty())
            .collect();
        assignment.chunks.retain(|(chunk, _)| {
            parities
                .iter()
                .all(|parity| parity[usize::from(chunk.index) - data].is_some())
        });
        let rows: Vec<_> = assignment
            .chunks
            .iter()
            .map(|(chunk, _)| usize::from(chunk.index) - data)
            .collect();

        let of_base = |parity: &Vec<Option<_>>| {
            Term::of_chunks(
                Matrix::identity(rows.len()),
                rows.iter().filter_map(|&row| parity[row]),
            )
        };
        let mut terms: Vec<_> = parities.iter().map(of_base).collect();
        for &member in toggled {
            terms.extend(self.share_of(member, holder, &rows).ok()?);
        }
        let formula = Formula::sum(coding.name(holder), 0..self.width, rows.len(), terms);
        (!rows.is_empty()).then(|| (assignment, vec![formula]))
    }

    /// The parity of `base` at `holder`, if it means the same in the new generation.
    fn parity_of(
        &self,
        base: &Stripe,
        holder: NodeId,
    ) -> Option<Vec<Option<crate::node::ChunkRef>>> {
        let (old, new) = (self.layout.coding_of(base).ok()?, self.coding);
        let old_holder = old.topology().find(new.name(holder)).ok()?;
        let means_the_same = |segment: &Segment| {
            let home = new.topology().find(&segment.home_name);
            home.is_ok_and(|home| {
                old.contribution(segment.home, old_holder) == new.contribution(home, holder)
            })
        };
        let is_same_code = (old.version, &old.shape) == (new.version, &new.shape);
        if !is_same_code && !base.segments.iter().all(means_the_same) {
            return None;
        }
        let view = View {
            coding: &old,
            stripe: base,
            health: self.health,
        };
        let parity = base
            .chunks
            .iter()
            .filter(|chunk| chunk.node == old_holder && !old.is_data(chunk));
        Some(
            parity
                .map(|chunk| view.readable(chunk, &(0..self.width)))
                .collect(),
        )
    }

    /// What a segment adds to `rows` of the parity of `holder`. Only its share crosses the link.
    fn share_of(
        &self,
        (source, segment): Member<'_>,
        holder: NodeId,
        rows: &[usize],
    ) -> Result<Option<Term>> {
        let coding = self.coding;
        let home = coding
            .topology()
            .find(&segment.home_name)
            .map_err(|_| Cause::Moved)?;
        let (at_home, at_holder) = (segment.home_name.as_str(), coding.name(holder));
        let stored: Vec<u8> = (0..segment.bytes.div_ceil(segment.chunk_bytes))
            .map(|index| index as u8)
            .collect();
        let of_stored =
            |matrix: &Matrix| matrix.select_columns(&(0..stored.len()).collect::<Vec<_>>());
        let data = |columns| {
            let view = View {
                coding: &*self.layout.coding_of(source)?,
                stripe: source,
                health: self.health,
            };
            view.formula(self.mesh, segment.home, &stored, columns, at_home)
                .map(|(_, formula)| formula)
        };
        if home == holder {
            let own = of_stored(&coding.own_parity(home).select_rows(rows.iter().copied()));
            // Past the segment's end, a recovery gives zeros only if all its inputs reach as far.
            return Ok(Some(Term::of_formula(own, data(0..self.width)?, at_holder)));
        }
        let Some((share, absorb)) = coding.share(home, holder) else {
            return Ok(None);
        };
        let columns = 0..segment.chunk_bytes.min(self.width);
        let share = Formula::sum(
            at_home,
            columns.clone(),
            share.rows(),
            [Term::of_formula(of_stored(share), data(columns)?, at_home)],
        );
        Ok(Some(Term::of_formula(
            absorb.select_rows(rows.iter().copied()),
            share,
            at_holder,
        )))
    }
}
