//! At most one link for each pair of nodes.

use std::collections::HashMap;

use crate::graph::Link;
use crate::names::Name;
use crate::notes::Notes;
use crate::number::rounded;

/// Enough for any measurement, and few enough to hide the rounding of a mean.
const MEAN_DIGITS: usize = 12;

/// All the links between two nodes.
pub(crate) struct Pair {
    pub ends: [usize; 2],
    /// The costs of the links along `ends`, and of those against. One without a direction is along.
    ways: [Vec<f64>; 2],
}

impl Pair {
    /// Traffic takes the cheapest of parallel links, and flows both ways.
    pub fn cost(&self) -> f64 {
        match self.cheapest() {
            [Some(along), Some(against)] if along != against => {
                rounded(along.midpoint(against), MEAN_DIGITS)
            }
            [along, against] => along.or(against).expect("a pair has a link"),
        }
    }

    fn cheapest(&self) -> [Option<f64>; 2] {
        self.ways
            .each_ref()
            .map(|costs| costs.iter().copied().reduce(f64::min))
    }
}

pub(crate) fn merge(links: &[Link], costs: &[f64], names: &[Name], notes: &mut Notes) -> Vec<Pair> {
    let (mut pairs, mut positions, mut loops) = (Vec::new(), HashMap::new(), Vec::new());
    for (link, &cost) in links.iter().zip(costs) {
        let ends @ [a, b] = link.ends;
        if a == b {
            loops.push(names[a].name.clone());
            continue;
        }
        let position = *positions.entry([a.min(b), a.max(b)]).or_insert_with(|| {
            pairs.push(Pair {
                ends,
                ways: Default::default(),
            });
            pairs.len() - 1
        });
        let pair = &mut pairs[position];
        pair.ways[usize::from(link.facts.is_directed && ends != pair.ends)].push(cost);
    }
    notes.add_cases("Self-loops were dropped", loops);
    let mut note = |what, applies: fn(&Pair) -> bool| {
        let named = |pair: &Pair| pair.ends.map(|end| names[end].name.as_str()).join("–");
        notes.add_cases(what, pairs.iter().filter(|pair| applies(pair)).map(named));
    };
    note(
        "Parallel links were merged, keeping the lowest cost",
        |pair| pair.ways.iter().any(|costs| costs.len() > 1),
    );
    note(
        "Two-way links were merged",
        |pair| matches!(pair.cheapest(), [Some(along), Some(against)] if along == against),
    );
    note(
        "Two-way links were merged, at the mean of their two costs",
        |pair| matches!(pair.cheapest(), [Some(along), Some(against)] if along != against),
    );
    pairs
}

pub(crate) fn nodes_to_keep(
    pairs: &[Pair],
    names: &[Name],
    drop_isolated: bool,
    notes: &mut Notes,
) -> Vec<usize> {
    let mut is_linked = vec![false; names.len()];
    for end in pairs.iter().flat_map(|pair| pair.ends) {
        is_linked[end] = true;
    }
    let what = match drop_isolated {
        true => "Isolated nodes were dropped",
        false => "Isolated nodes cannot be protected; link them, or give --drop-isolated",
    };
    let isolated = names
        .iter()
        .zip(&is_linked)
        .filter(|&(_, &is_linked)| !is_linked);
    notes.add_cases(what, isolated.map(|(node, _)| node.name.clone()));
    (0..names.len())
        .filter(|&node| is_linked[node] || !drop_isolated)
        .collect()
}
