use hiercode_planner::plan::{Plan, Service, WarningKind};
use hiercode_topology::{Network, NodeId};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{code, complete, graph, ring};

/// Any one neighbour can rebuild a node.
const SIZES: &str = "data = 1, parity = 2, shared = 1";

fn plan(nodes: usize, links: &[(usize, usize)]) -> Plan {
    Plan::new(&code(&graph(SIZES, nodes, links))).expect("a sparse topology")
}

fn service(nodes: usize, links: &[(usize, usize)]) -> Service {
    plan(nodes, links).service.expect("a small network")
}

fn star(nodes: usize) -> Vec<(usize, usize)> {
    (1..nodes).map(|leaf| (leaf - 1, nodes - 1)).collect()
}

#[test]
fn the_service_needs_a_majority_that_links_join() {
    let survived = [1, 2, 3, 4, 5, 9].map(|nodes| service(nodes, &complete(nodes)).any_nodes);
    assert_eq!(survived, [0, 0, 1, 1, 2, 2]);
    assert_eq!(service(5, &ring(5, 0)).any_nodes, 1);

    let of_star = service(7, &star(7));
    assert_eq!(of_star.voters, ["n0", "n1", "n2", "n3", "n6"]);
    assert_eq!(of_star.any_nodes, 0);
    assert_eq!(of_star.fatal_set, ["n6"]);

    let halves = plan(4, &[(0, 1), (2, 3)]).summary().join("\n");
    assert!(halves.contains("The service cannot start"), "{halves}");
}

#[test]
fn the_fewest_nodes_that_stop_the_service_match_brute_force() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..120 {
        let (nodes, density) = (2 + round % 8, random.random_range(0.2..0.8));
        let mut links = complete(nodes);
        links.retain(|_| random.random_bool(density));
        let network = Network::parse("test.toml", graph(SIZES, nodes, &links).as_bytes()).unwrap();
        let ids = |names: &[String]| Vec::from_iter(names.iter().flat_map(|n| network.find(n)));
        let found = service(nodes, &links);
        let voters = ids(&found.voters);
        let stops = |lost: &[NodeId]| {
            let alive = || voters.iter().filter(|voter| !lost.contains(voter));
            alive().all(|&from| {
                let is_reached = |&&to: &&_| network.path_avoiding(from, to, lost, &[]).is_some();
                2 * alive().filter(is_reached).count() <= voters.len()
            })
        };
        let set =
            |mask: u32| Vec::from_iter(network.ids().filter(|id| mask >> id.index() & 1 == 1));
        let sets = (0..1 << nodes).map(set);
        let mut smaller = sets.filter(|set| set.len() < found.fatal_set.len());
        assert!(stops(&ids(&found.fatal_set)), "{links:?}");
        assert_eq!(smaller.find(|set| stops(set)), None, "{links:?}");
    }
}

#[test]
fn a_service_that_stops_before_data_is_lost_is_warned_of_with_its_mend() {
    let mend = |nodes, links: &[_]| {
        let mut warnings = plan(nodes, links).warnings.into_iter();
        let warning = warnings.find(|warning| warning.kind == WarningKind::ServiceStopsFirst)?;
        Some(warning.message.split_once(". ")?.1.to_owned())
    };
    assert!(mend(2, &complete(2)).unwrap().starts_with("One more node"));
    assert!(mend(4, &star(4)).unwrap().starts_with("Add links"));
    assert!(mend(8, &complete(8)).unwrap().starts_with("No cluster"));
    assert_eq!(mend(3, &complete(3)), None);
}

#[test]
fn a_network_too_large_to_rank_says_so() {
    let text = graph("data = 1, parity = 1", 3300, &ring(3300, 0));
    let plan = Plan::new(&code(&text)).expect("a sparse topology");
    assert!(plan.service.is_none());
    assert!(plan.summary().last().unwrap().contains("too large"));
}
