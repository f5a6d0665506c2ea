//! How much each home holds, so that data without a home can fill the gaps in stripes.

use std::collections::BTreeMap;
use std::f64::consts::GOLDEN_RATIO;
use std::sync::Arc;

use hiercode_catalog::{HomeUse, Segment};
use hiercode_topology::{Node, NodeId};
use parking_lot::Mutex;

/// The bytes at each home. An estimate: upkeep corrects it from the catalog.
#[derive(Default)]
pub struct Loads {
    homes: Mutex<BTreeMap<String, Bytes>>,
    turns: Mutex<BTreeMap<NodeId, f64>>,
}

#[derive(Default)]
struct Bytes {
    committed: u64,
    in_flight: u64,
}

/// Segments that are being written.
pub struct Load {
    loads: Arc<Loads>,
    segments: Vec<(String, u64)>,
}

impl Loads {
    /// The bytes on each of a node's data chunks. Stripes fill when this is equal on all nodes.
    pub fn depth(&self, node: &Node) -> u64 {
        self.homes.lock().get(node.name()).map_or(0, |bytes| {
            (bytes.committed + bytes.in_flight) / node.data() as u64
        })
    }

    /// A number from 0 up to 1. Those for one home spread evenly, however few are taken.
    pub fn next_turn(&self, home: NodeId) -> f64 {
        let mut turns = self.turns.lock();
        let turn = turns.entry(home).or_default();
        *turn = (*turn + GOLDEN_RATIO).fract();
        *turn
    }

    pub fn correct(&self, uses: &BTreeMap<String, HomeUse>) {
        let mut homes = self.homes.lock();
        homes.values_mut().for_each(|bytes| bytes.committed = 0);
        for (home, used) in uses {
            homes.entry(home.clone()).or_default().committed = used.live_bytes;
        }
    }

    pub fn add(self: &Arc<Self>, segments: &[Segment]) -> Load {
        let segments: Vec<_> = segments
            .iter()
            .map(|segment| (segment.home_name.clone(), u64::from(segment.bytes)))
            .collect();
        let mut homes = self.homes.lock();
        for (home, bytes) in &segments {
            homes.entry(home.clone()).or_default().in_flight += bytes;
        }
        Load {
            loads: self.clone(),
            segments,
        }
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        let mut homes = self.loads.homes.lock();
        for (home, bytes) in self.segments.drain(..) {
            let home = homes.entry(home).or_default();
            home.in_flight -= bytes;
            home.committed += bytes;
        }
    }
}
