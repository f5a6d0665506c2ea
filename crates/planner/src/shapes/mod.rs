//! Codes for stripes that have only some of a topology's nodes as homes.
//!
//! Such a stripe costs less in a [`Shape`] than in the topology's own code, where every neighbour
//! keeps spare parity around very few held rows.

mod proof;
mod ratio;
mod search;

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use hiercode_code::Code;
use hiercode_topology::{NodeId, Shape, Share, Topology};

use crate::plan::Survival;
use crate::ties::Ties;

/// With more homes than this, the topology's own code is about as lean as any shape.
const MAX_HOMES: usize = 16;
const MAX_SHAPES_KEPT: usize = 12;
const MAX_SHAPES_TRIED: usize = 48;
const MAX_ANSWERS_CACHED: usize = 4096;

/// Finds and proves the shapes of one topology, and remembers them.
///
/// Sets of homes are given in node order. Where a shape is optional, `None` is the topology's own code.
pub struct Shapes {
    topology: Arc<Topology>,
    /// How many lost nodes the plan promises to survive, unless the topology is too dense to tell.
    any_nodes: Option<usize>,
    found: Cache<u8, Arc<[Shape]>>,
    proved: Cache<Shape, bool>,
}

/// Answers by a set of homes and one more thing.
type Cache<K, V> = Mutex<HashMap<(Vec<NodeId>, K), V>>;

impl Shapes {
    /// This searches for the fatal sets of nodes, as a [`Plan`](crate::plan::Plan) does.
    pub fn new(code: &Code) -> Self {
        let ties = Ties::of(code.topology()).ok();
        Self {
            topology: code.topology().clone(),
            any_nodes: ties.map(|ties| Survival::search(code, &ties).any_nodes),
            found: Cache::default(),
            proved: Cache::default(),
        }
    }

    /// Shapes that keep the plan's promises for these homes, with fewer chunks than the topology's
    /// own code. The leanest come first.
    pub fn of(&self, homes: &[NodeId], max_data: u8) -> Arc<[Shape]> {
        let Some(any_nodes) = self.any_nodes.filter(|_| homes.len() <= MAX_HOMES) else {
            return Arc::default();
        };
        remembered(&self.found, (homes.to_vec(), max_data), || {
            let mut shapes = search::candidates(&self.topology, homes, max_data, any_nodes);
            let limit = self.chunks(None, homes);
            shapes.retain(|shape| self.chunks(Some(shape), homes) < limit);
            shapes.sort_by_cached_key(|shape| self.chunks(Some(shape), homes));
            let tried = shapes.into_iter().take(MAX_SHAPES_TRIED);
            let proved = tried.filter(|shape| self.admits(shape, homes));
            proved.take(MAX_SHAPES_KEPT).collect()
        })
    }

    /// Whether a stripe of this shape and these homes keeps the plan's promises.
    pub fn admits(&self, shape: &Shape, homes: &[NodeId]) -> bool {
        self.any_nodes.is_some_and(|any_nodes| {
            remembered(&self.proved, (homes.to_vec(), shape.clone()), || {
                proof::keeps_promises(&self.topology, shape, homes, any_nodes)
            })
        })
    }

    /// How many chunks a stripe stores.
    pub fn chunks(&self, shape: Option<&Shape>, homes: &[NodeId]) -> usize {
        let topology = &*self.topology;
        let mut touched = BTreeSet::from_iter(homes.iter().copied());
        match shape {
            Some(shape) => touched.extend(proof::holders_in_use(topology, shape, homes)),
            None => {
                let shares = homes.iter().flat_map(|&home| topology.shares(home));
                touched.extend(shares.flat_map(Share::holders));
            }
        }
        let sizes = |&node: &NodeId| match shape {
            Some(shape) => shape.sizes(topology, node),
            None => topology.node(node).sizes(),
        };
        let data: usize = homes.iter().map(|home| sizes(home).data).sum();
        data + touched.iter().map(|node| sizes(node).parity).sum::<usize>()
    }

    /// Raw bytes stored for each byte of data, once upkeep is done, if the nodes are the homes of
    /// these amounts, in the topology's order. Gives `None` if they add up to nothing.
    pub fn expected_ratio(&self, amounts: &[f64]) -> Option<f64> {
        ratio::expected(&self.topology, amounts, |homes| {
            self.chunks(self.of(homes, Shape::WIDE).first(), homes)
        })
    }
}

/// Works without holding the lock, so that a slow search holds up nobody else.
fn remembered<K: Eq + std::hash::Hash, V: Clone>(
    cache: &Cache<K, V>,
    key: (Vec<NodeId>, K),
    work_out: impl FnOnce() -> V,
) -> V {
    let lock = || cache.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(answer) = lock().get(&key) {
        return answer.clone();
    }
    let (answer, mut answers) = (work_out(), lock());
    if answers.len() >= MAX_ANSWERS_CACHED {
        answers.clear();
    }
    answers.insert(key, answer.clone());
    answer
}
