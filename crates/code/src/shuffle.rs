//! The permutation of the points that a topology's seed gives each node.

use hiercode_topology::NodeId;

/// What each point of a node is replaced by. Stored chunks depend on every step of this.
pub(crate) fn permutation(seed: u32, node: NodeId) -> [u8; 256] {
    let mut points = std::array::from_fn(|point| point as u8);
    if seed != 0 {
        let mut state = (u64::from(seed) << 32) + node.index() as u64;
        for last in (1..points.len()).rev() {
            points.swap(last, (split_mix(&mut state) % (last as u64 + 1)) as usize);
        }
    }
    points
}

/// The next number of SplitMix64.
fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_node_has_a_permutation_of_its_own() {
        assert_eq!(permutation(1, NodeId::new(0))[..4], [242, 31, 230, 239]);
        assert_eq!(permutation(1, NodeId::new(1))[..4], [125, 251, 218, 139]);
        assert!(permutation(0, NodeId::new(1)).is_sorted());
    }
}
