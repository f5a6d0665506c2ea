//! Chooses a stripe's shape, and so its holders.

use hiercode_topology::{NodeId, Shape};

use super::Stripes;
use crate::health::Health;
use crate::layout::Layout;

/// The node with most data of its own is this much less likely to be a holder than one with none.
const BUSIEST_HOME_ONE_IN: f64 = 50.0;

impl Stripes {
    /// One of the leanest shapes whose holders have a drive up for each chunk, if any has.
    ///
    /// The first of `preferred` that is as lean wins. Otherwise the holders take turns.
    pub fn choose_shape<'a>(
        &self,
        layout: &Layout,
        health: &Health,
        (homes, max_data): (&[NodeId], u8),
        preferred: impl IntoIterator<Item = &'a Shape>,
    ) -> Option<Shape> {
        let (shapes, coding) = (layout.shapes(), &layout.current);
        let chunks = |shape: &Shape| shapes.chunks(Some(shape), homes);
        let has_drives = |shape: &&Shape| {
            shape.holders.iter().all(|&(holder, _)| {
                let drives = health.writable(coding.name(holder));
                drives.count() >= shape.sizes(coding.topology(), holder).parity
            })
        };
        let found = shapes.of(homes, max_data);
        let least = chunks(found.iter().find(has_drives)?);
        let is_leanest = |shape: &&Shape| chunks(shape) <= least && has_drives(shape);
        let mut preferred = preferred.into_iter().filter(is_leanest);
        if let Some(shape) = preferred.find(|shape| shapes.admits(shape, homes)) {
            return Some(shape.clone());
        }
        let weighed = (found.iter().filter(is_leanest))
            .map(|shape| (self.appeal(layout, health, shape, homes), shape));
        let weighed = Vec::from_iter(weighed);
        let total: f64 = weighed.iter().map(|(weight, _)| weight).sum();
        let mut point = self.loads.next_turn(homes[0]) * total;
        let drawn = weighed.iter().find(|(weight, _)| {
            point -= weight;
            point < 0.0
        });
        drawn.or(weighed.first()).map(|&(_, shape)| shape.clone())
    }

    /// A shape's turns grow with its holders' free space and fall with the cost of their links.
    /// Homes favour the nodes with least data, so that their stripes meet there and fold for free.
    fn appeal(&self, layout: &Layout, health: &Health, shape: &Shape, homes: &[NodeId]) -> f64 {
        let topology = layout.current.topology();
        let depth = |node| self.loads.depth(topology.node(node)) as f64;
        let deepest = topology.ids().map(depth).fold(1.0, f64::max);
        let of_holder = |&(holder, _): &(NodeId, u8)| {
            let drives = health.writable(topology.node(holder).name());
            let room_bytes: f64 = drives.map(|drive| drive.room_bytes as f64).sum();
            let lack = (1.0 - depth(holder) / deepest).max(1.0 / BUSIEST_HOME_ONE_IN);
            let links = (homes.iter()).filter_map(|&home| topology.network().link(home, holder));
            let cost: f64 = links.map(|link| link.cost()).sum();
            room_bytes.max(1.0) * lack / cost
        };
        let holders = shape.holders.iter().map(of_holder);
        holders.reduce(f64::min).unwrap_or(1.0)
    }
}
