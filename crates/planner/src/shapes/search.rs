//! Tries sets of holders, and gives each the narrowest shares that a count of rows allows.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hiercode_topology::{NodeId, Shape, Topology};

use super::proof::{are_linked, most_rows_held, recoveries_owed};

/// Every subset of this many neighbours is tried.
const MAX_HOLDERS: usize = 8;

/// Shapes with enough rows, which only rank can prove.
pub fn candidates(
    topology: &Topology,
    homes: &[NodeId],
    max_data: u8,
    any_nodes: usize,
) -> Vec<Shape> {
    let search = Search {
        topology,
        homes,
        max_data,
        any_nodes,
    };
    let pool = search.best_holders();
    let subset = |mask: u32| {
        let members = (0..).zip(&pool).filter(|&(bit, _)| mask >> bit & 1 == 1);
        Vec::from_iter(members.map(|(_, &holder)| holder))
    };
    (0..1 << pool.len())
        .filter_map(|mask| search.narrowest(&subset(mask)))
        .collect()
}

struct Search<'a> {
    topology: &'a Topology,
    homes: &'a [NodeId],
    max_data: u8,
    any_nodes: usize,
}

impl Search<'_> {
    /// The neighbours that lend parity to most homes, over the cheapest links, in node order.
    fn best_holders(&self) -> Vec<NodeId> {
        let topology = self.topology;
        let mut costs: BTreeMap<NodeId, Vec<f64>> = BTreeMap::new();
        for &home in self.homes {
            for (other, link) in topology.network().links_of(home) {
                let lends = link.cooperates() && topology.node(other).shared() > 0;
                if lends && !self.homes.contains(&other) {
                    costs.entry(other).or_default().push(link.cost());
                }
            }
        }
        let mut ranked = Vec::from_iter(costs);
        ranked.sort_by(|(_, a), (_, b)| {
            let by_cost = a.iter().sum::<f64>().total_cmp(&b.iter().sum());
            b.len().cmp(&a.len()).then(by_cost)
        });
        let mut best = Vec::from_iter(ranked.iter().take(MAX_HOLDERS).map(|&(node, _)| node));
        best.sort_unstable();
        best
    }

    /// Gives `None` if these holders are too few, or if one of them is not needed.
    fn narrowest(&self, holders: &[NodeId]) -> Option<Shape> {
        let most = |holder| most_rows_held(self.topology, holder) as u8;
        let level = |width: u8| Shape {
            max_data: self.max_data,
            holders: Vec::from_iter(holders.iter().map(|&node| (node, width.min(most(node))))),
        };
        let widest = holders.iter().map(|&node| most(node)).max().unwrap_or(0);
        let mut shape = (0..=widest)
            .map(level)
            .find(|shape| self.has_enough_rows(shape))?;
        for index in (0..holders.len()).rev() {
            while self.has_enough_rows(&shape) {
                shape.holders[index].1 = shape.holders[index].1.checked_sub(1)?;
            }
            shape.holders[index].1 += 1;
        }
        Some(shape)
    }

    fn has_enough_rows(&self, shape: &Shape) -> bool {
        let topology = self.topology;
        let suffices_for = |home| {
            let sizes = shape.sizes(topology, home);
            let holders = shape.holders.iter();
            let linked = holders.filter(|&&(holder, _)| are_linked(topology, home, holder));
            let widths = descending(linked.map(|&(_, width)| width.into()));
            let owed = recoveries_owed(topology, home, sizes);
            sizes.parity + widths.iter().sum::<usize>() >= owed
                && self.outlasts_lost_nodes(&[sizes.data], &widths)
        };
        let data = (self.homes.iter()).map(|&home| shape.sizes(topology, home).data);
        let widths = shape.holders.iter().map(|&(_, width)| width.into());
        self.homes.iter().all(|&home| suffices_for(home))
            && self.outlasts_lost_nodes(&descending(data), &descending(widths))
    }

    /// Whether the rows that are left match the data that is lost, whichever the lost nodes are.
    fn outlasts_lost_nodes(&self, data: &[usize], widths: &[usize]) -> bool {
        (1..=self.any_nodes.min(data.len())).all(|lost_homes| {
            let left: usize = widths.iter().skip(self.any_nodes - lost_homes).sum();
            left >= data[..lost_homes].iter().sum()
        })
    }
}

fn descending(counts: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut counts = Vec::from_iter(counts);
    counts.sort_unstable_by_key(|&count| Reverse(count));
    counts
}
