//! Whether a shape keeps what the plan of its topology promises.
//!
//! Each node's d_0 follows from the sizes. The rest is shown by rank.

use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::{NodeId, Shape, Sizes, Topology};

use crate::judge::{Damage, Judge};

/// A shape that needs more sets of lost nodes tried than this is not used.
const MAX_SETS: usize = 1024;

pub fn keeps_promises(
    topology: &Topology,
    shape: &Shape,
    homes: &[NodeId],
    any_nodes: usize,
) -> bool {
    let Some(shaped) = topology.shaped(shape) else {
        return false;
    };
    let may_hold = |&(holder, width): &(NodeId, u8)| {
        topology.node(holder).shared() > 0
            && !homes.contains(&holder)
            && usize::from(width) <= most_rows_held(topology, holder)
    };
    if !shape.holders.iter().all(may_hold) {
        return false;
    }
    let code = Code::new(Arc::new(shaped));
    let (shaped, judge) = (code.topology(), Judge::new(&code));
    let touched =
        Vec::from_iter((homes.iter().copied()).chain(holders_in_use(topology, shape, homes)));
    let losing = |node: NodeId, count: usize| {
        let unstored = match homes.contains(&node) {
            true => 0,
            false => shaped.node(node).data(),
        };
        let stored = code.chunks(node).skip(unstored);
        Damage {
            node,
            chunks: stored.take(count).map(|chunk| chunk.index).collect(),
        }
    };
    // Level 1 gives all that the topology gives at any level. Its matrices are parts of one Cauchy
    // matrix, so that one choice of lost chunks stands for all.
    let keeps_hierarchy = |&home: &NodeId| {
        let owed = recoveries_owed(topology, home, shaped.node(home).sizes());
        let hit = |&node: &NodeId| match node == home {
            true => losing(node, owed),
            false => losing(node, topology.hierarchy(node)[0]),
        };
        shaped.hierarchy(home).last() >= Some(&owed)
            && !judge.is_fatal(&Vec::from_iter(touched.iter().map(hit)))
    };
    let survives = |lost: &Vec<NodeId>| {
        let damage = lost.iter().map(|&node| losing(node, usize::MAX));
        lost.is_empty() || !judge.is_fatal(&Vec::from_iter(damage))
    };
    homes.iter().all(keeps_hierarchy)
        && sets_of(&touched, any_nodes.min(touched.len()))
            .is_some_and(|sets| sets.iter().all(survives))
}

/// How many of its chunks a home with these sizes must be sure to recover.
pub fn recoveries_owed(topology: &Topology, home: NodeId, sizes: Sizes) -> usize {
    let highest = topology.hierarchy(home).pop().unwrap_or(0);
    highest.min(sizes.data + sizes.parity)
}

/// The widest share that leaves a holder its spare parity, with a drive for each chunk.
pub fn most_rows_held(topology: &Topology, holder: NodeId) -> usize {
    topology.node(holder).chunks() - topology.hierarchy(holder)[0]
}

pub fn are_linked(topology: &Topology, home: NodeId, holder: NodeId) -> bool {
    topology.neighbours(home).contains(&holder)
}

/// The holders that get a share from one of `homes`.
pub fn holders_in_use(
    topology: &Topology,
    shape: &Shape,
    homes: &[NodeId],
) -> impl Iterator<Item = NodeId> {
    let holders = shape.holders.iter().map(|&(holder, _)| holder);
    holders.filter(|&holder| homes.iter().any(|&home| are_linked(topology, home, holder)))
}

/// Every choice of `size` nodes, unless there are too many.
fn sets_of(nodes: &[NodeId], size: usize) -> Option<Vec<Vec<NodeId>>> {
    let mut sets = vec![Vec::new()];
    for (index, &node) in nodes.iter().enumerate() {
        let unfinished = sets.iter().filter(|set| set.len() < size);
        let with_it = Vec::from_iter(unfinished.map(|set| [&set[..], &[node]].concat()));
        sets.extend(with_it);
        let nodes_left = nodes.len() - index - 1;
        sets.retain(|set| set.len() + nodes_left >= size);
        if sets.len() > MAX_SETS {
            return None;
        }
    }
    Some(sets)
}
