//! What data costs that is spread unevenly over its homes.

use hiercode_topology::{NodeId, Topology};

/// The data is cut into layers, like water over an uneven floor. The lowest has every home that
/// holds anything, and the highest only the deepest. `chunks` gives the size of a stripe by its homes.
pub fn expected(
    topology: &Topology,
    amounts: &[f64],
    chunks: impl Fn(&[NodeId]) -> usize,
) -> Option<f64> {
    let held = || (topology.ids().zip(amounts)).filter(|&(_, &amount)| amount > 0.0);
    let depth = |(node, amount): (NodeId, &f64)| (amount / topology.node(node).data() as f64, node);
    let mut depths = Vec::from_iter(held().map(depth));
    depths.sort_by(|a, b| b.0.total_cmp(&a.0));

    let (mut homes, mut chunks_apart, mut stored) = (Vec::new(), 0, 0.0);
    for (index, &(top, home)) in depths.iter().enumerate() {
        homes.insert(homes.partition_point(|&other| other < home), home);
        chunks_apart += chunks(&[home]);
        let thickness = top - depths.get(index + 1).map_or(0.0, |&(next, _)| next);
        if thickness > 0.0 {
            stored += thickness * chunks(&homes).min(chunks_apart) as f64;
        }
    }
    let total: f64 = held().map(|(_, amount)| amount).sum();
    (total > 0.0).then(|| stored / total)
}
