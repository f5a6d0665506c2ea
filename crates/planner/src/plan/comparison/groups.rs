//! Groups of near nodes, each with parity of its own: the cheapest to write within a storage budget.
//!
//! The choice is a partition problem, so it is searched by simulated annealing from a fixed seed.

use std::collections::HashMap;

use hiercode_topology::NodeId;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::sites::{Protection, Sites};
use super::striped::{Placement, Striped};

/// Larger topologies are not searched.
const MAX_NODES: usize = 200;
const STEPS_FOR_EACH_NODE: usize = 400;
const MAX_STEPS: usize = 30_000;
/// The first temperature, as a part of the mean cost of one node's writes.
const HEAT: f64 = 0.5;
/// Differences below this are rounding.
const TOLERANCE: f64 = 1e-9;

type Group = Vec<NodeId>;

#[derive(Clone, Copy)]
struct Price {
    raw: f64,
    write_cost: f64,
}

struct Annealing<'a> {
    sites: &'a Sites<'a>,
    lost_nodes: usize,
    prices: HashMap<Group, Price>,
    rng: ChaCha8Rng,
}

/// Groups that store at most `raw_budget` and are cheaper to write than the network's `pieces`.
pub(super) fn search(
    sites: &Sites<'_>,
    pieces: &[Group],
    lost_nodes: usize,
    raw_budget: f64,
) -> Option<Vec<Group>> {
    let nodes = sites.topology.nodes().len();
    if !(2 * (lost_nodes + 1)..=MAX_NODES).contains(&nodes) {
        return None;
    }
    let mut annealing = Annealing {
        sites,
        lost_nodes,
        prices: HashMap::new(),
        rng: ChaCha8Rng::seed_from_u64(0),
    };
    let (mut groups, mut price) = (pieces.to_vec(), annealing.price(pieces));
    let (mut best, mut least_cost) = (None, price.write_cost);
    let steps = MAX_STEPS.min(STEPS_FOR_EACH_NODE * nodes);
    for step in 0..steps {
        let Some(trial) = annealing.regroup(&groups) else {
            continue;
        };
        let trial_price = annealing.price(&trial);
        let temperature = HEAT * least_cost / nodes as f64 * (1.0 - step as f64 / steps as f64);
        let allowed_rise = -temperature * annealing.rng.random::<f64>().ln();
        if trial_price.raw <= raw_budget + TOLERANCE
            && trial_price.write_cost <= price.write_cost + allowed_rise
        {
            (groups, price) = (trial, trial_price);
            if price.write_cost < least_cost * (1.0 - TOLERANCE) {
                (best, least_cost) = (Some(groups.clone()), price.write_cost);
            }
        }
    }
    best
}

impl Annealing<'_> {
    fn price(&mut self, groups: &[Group]) -> Price {
        let (mut raw, mut write_cost) = (0.0, 0.0);
        for group in groups {
            if !self.prices.contains_key(group) {
                let striped = Striped::new(self.sites, Placement::AtHome, group, self.lost_nodes);
                let write_cost = group.iter().map(|&home| striped.write(home).cost).sum();
                let raw = striped.raw();
                self.prices.insert(group.clone(), Price { raw, write_cost });
            }
            let price = self.prices[group];
            raw += price.raw;
            write_cost += price.write_cost;
        }
        Price { raw, write_cost }
    }

    /// Changes the groups at the two ends of a random link, unless one would become too small.
    fn regroup(&mut self, groups: &[Group]) -> Option<Vec<Group>> {
        let mut ends = self.sites.topology.links().choose(&mut self.rng)?.between();
        ends.rotate_left(self.rng.random_range(0..2));
        let [moving, staying] = ends;
        let is_touched = |group: &&Group| group.contains(&moving) || group.contains(&staying);
        let mut pool: Group = groups
            .iter()
            .filter(is_touched)
            .flatten()
            .copied()
            .collect();
        pool.sort_unstable();
        let joined = groups.iter().find(|group| group.contains(&staying))?;
        let (first, second): (Group, Group) = match self.rng.random_range(0..10) {
            0 => (pool, Vec::new()),
            1..5 => pool
                .iter()
                .partition(|&id| *id == moving || joined.contains(id)),
            _ => self.split(&pool)?,
        };
        let changed = [first, second]
            .into_iter()
            .filter(|group| !group.is_empty());
        let mut regrouped: Vec<Group> = changed.collect();
        if regrouped.iter().any(|group| group.len() <= self.lost_nodes) {
            return None;
        }
        regrouped.extend(groups.iter().filter(|group| !is_touched(group)).cloned());
        Some(regrouped)
    }

    /// Cuts the pool at a random place along the line between two of its nodes.
    fn split(&mut self, pool: &[NodeId]) -> Option<(Group, Group)> {
        let [a, b] = pool.choose_multiple_array(&mut self.rng)?;
        let place = |id: NodeId| self.sites.cost(a, id) - self.sites.cost(b, id);
        let mut first = pool.to_vec();
        first.sort_by(|&x, &y| place(x).total_cmp(&place(y)));
        let mut second = first.split_off(self.rng.random_range(1..pool.len()));
        first.sort_unstable();
        second.sort_unstable();
        Some((first, second))
    }
}
