//! Networks for tests.

use hiercode_topology::Network;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Nodes `n0`, `n1`, … with these links and costs.
pub fn network(nodes: usize, links: impl IntoIterator<Item = (usize, usize, f64)>) -> Network {
    let node = |index| format!("[[node]]\nname = 'n{index}'\n");
    let link = |(a, b, cost)| format!("[[link]]\nbetween = ['n{a}', 'n{b}']\ncost = {cost:?}\n");
    let file: String = ((0..nodes).map(node).chain(links.into_iter().map(link))).collect();
    Network::parse("test.toml", file.as_bytes()).unwrap()
}

/// Rows of `width` nodes, with unit costs.
pub fn grid(height: usize, width: usize) -> Network {
    let nodes = height * width;
    let is_link = |&(a, b): &(usize, usize)| b == a + width || (b == a + 1 && b % width != 0);
    network(
        nodes,
        pairs(nodes).filter(is_link).map(|(a, b)| (a, b, 1.0)),
    )
}

pub fn pairs(nodes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..nodes).flat_map(|b| (0..b).map(move |a| (a, b)))
}

pub fn subsets(nodes: usize, size: usize) -> impl Iterator<Item = Vec<usize>> {
    (0u32..1 << nodes)
        .filter(move |bits| bits.count_ones() as usize == size)
        .map(move |bits| (0..nodes).filter(|node| bits >> node & 1 == 1).collect())
}

/// A network that may be disconnected, with costs that tie or lie far apart, and a K for it.
pub fn any_network(max_nodes: usize) -> impl Strategy<Value = (Network, usize)> {
    let cost = prop_oneof![
        4 => Just(1.0),
        3 => (1..5).prop_map(f64::from),
        2 => 0.5..2.0,
        1 => (-12..12).prop_map(|power| 10f64.powi(power)),
    ];
    (2..=max_nodes).prop_flat_map(move |nodes| {
        let link = prop::option::weighted(0.55, cost.clone());
        let costs = prop::collection::vec(link, pairs(nodes).count());
        let build = move |costs: Vec<Option<f64>>| {
            let links = pairs(nodes).zip(costs);
            network(
                nodes,
                links.filter_map(|((a, b), cost)| Some((a, b, cost?))),
            )
        };
        (costs.prop_map(build), 1..nodes)
    })
}

pub fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(8),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}
