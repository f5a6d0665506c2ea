//! Shapes against the plan's promises, with the code's own recovery as the judge.

use std::sync::Arc;

use hiercode_code::{ChunkId, Code, Level, Request};
use hiercode_planner::plan::Plan;
use hiercode_planner::shapes::Shapes;
use hiercode_topology::{NodeId, Shape, Topology};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{code, complete, shipped};

fn first_nodes(count: usize) -> Vec<NodeId> {
    (0..count).map(NodeId::new).collect()
}

#[test]
fn each_home_and_the_holder_take_eight_chunks_on_four_sites() {
    let shapes = Shapes::new(&code(&shipped("four-sites")));
    let leanest = |homes, max_data| {
        let homes = first_nodes(homes);
        shapes.chunks(shapes.of(&homes, max_data).first(), &homes)
    };
    assert_eq!(
        [1, 2, 3, 4].map(|homes| leanest(homes, Shape::WIDE)),
        [16, 24, 32, 40]
    );
    assert_eq!(leanest(1, 1), 6);
}

#[test]
fn uneven_homes_cost_a_holder_for_each_stripe_of_the_deepest() {
    let shapes = Shapes::new(&code(&shipped("four-sites")));
    for (amounts, chunks) in [
        ([100., 0., 0., 0.], 1600.),
        ([10., 70., 10., 10.], 1360.),
        ([50., 0., 0., 50.], 1200.),
        ([40., 30., 20., 10.], 1120.),
        ([25.; 4], 1000.),
    ] {
        let ratio = shapes.expected_ratio(&amounts).unwrap();
        assert!((ratio - chunks / 600.).abs() < 1e-9, "{amounts:?}: {ratio}");
    }
    assert_eq!(shapes.expected_ratio(&[0.; 4]), None);
}

#[test]
fn a_shape_that_survives_less_than_the_plan_is_refused() {
    let shape = |holders: &[(usize, u8)]| Shape {
        max_data: Shape::WIDE,
        holders: Vec::from_iter((holders.iter()).map(|&(node, width)| (NodeId::new(node), width))),
    };
    let four = Shapes::new(&code(&shipped("four-sites")));
    assert!(four.admits(&shape(&[(3, 6)]), &first_nodes(3)));
    // Too few rows, a holder that is a home, more chunks than drives, and no such node.
    for holder in [(3, 5), (2, 6), (3, 9), (4, 6)] {
        assert!(!four.admits(&shape(&[holder]), &first_nodes(3)));
    }
    // Any two nodes can be lost: a home with a holder, or two homes.
    let five = Shapes::new(&code(&shipped("five-sites")));
    assert!(!five.admits(&shape(&[(4, 6)]), &first_nodes(1)));
    let three_holders = shape(&[(2, 3), (3, 3), (4, 3)]);
    assert!(five.admits(&three_holders, &first_nodes(1)));
    assert!(!five.admits(&three_holders, &first_nodes(2)));
}

/// Unequal nodes on any graph, at times with a cycle.
fn random_topology(random: &mut ChaCha8Rng) -> Topology {
    loop {
        let nodes = random.random_range(1..=7);
        let has_cycle = nodes >= 4 && random.random_bool(0.4);
        let mut text = format!("seed = {}\n", random.random_range(0..3));
        for node in 0..nodes {
            let (data, shared) = (random.random_range(1..=6), random.random_range(0..=5));
            let parity = (shared + random.random_range(0..=3)).max(1);
            text += &format!(
                "[[node]]\nname = 'n{node}'\ndata = {data}\nparity = {parity}\nshared = {shared}\n"
            );
        }
        let density = random.random_range(0.4..1.3);
        for (a, b) in complete(nodes) {
            let cooperates = random.random::<f64>() < density && !(has_cycle && a < 2 && b < 4);
            text += &format!("[[link]]\nbetween = ['n{a}', 'n{b}']\ncooperate = {cooperates}\n");
        }
        if has_cycle {
            text += "[[cycle]]\nlevel = 2\nsenders = ['n0', 'n1']\nholders = ['n2', 'n3']\n";
        }
        if let Ok(topology) = Topology::parse("random", text.as_bytes()) {
            return topology;
        }
    }
}

/// A stripe of a shape.
struct Shaped<'a> {
    code: Code,
    homes: &'a [NodeId],
}

impl Shaped<'_> {
    fn stored(&self, node: NodeId) -> Vec<ChunkId> {
        let unstored = match self.homes.contains(&node) {
            true => 0,
            false => self.code.data_chunks(node).len(),
        };
        self.code.chunks(node).skip(unstored).collect()
    }

    fn any_chunks(&self, node: NodeId, count: usize, random: &mut ChaCha8Rng) -> Vec<ChunkId> {
        let mut chunks = self.stored(node);
        chunks.shuffle(random);
        chunks.truncate(count);
        chunks
    }

    fn level(&self, node: NodeId, erased: Vec<ChunkId>) -> Option<Level> {
        let others = (self.code.topology().ids()).filter(|node| !self.homes.contains(node));
        let zero = others.flat_map(|node| self.code.data_chunks(node));
        let request = Request::new(node, self.stored(node));
        self.code.level(&request.zeroing(zero).erasing(erased))
    }
}

fn check(full: &Code, any_nodes: usize, shape: &Shape, homes: &[NodeId], random: &mut ChaCha8Rng) {
    let topology = full.topology();
    let code = Code::new(Arc::new(topology.shaped(shape).expect("it fits the field")));
    let stripe = Shaped { code, homes };
    let alone = |node| topology.hierarchy(node)[0];
    let holders = shape.holders.iter().map(|&(holder, _)| holder);
    for node in homes.iter().copied().chain(holders) {
        assert!(stripe.stored(node).len() <= topology.node(node).chunks());
        let erased = stripe.any_chunks(node, alone(node), random);
        assert_eq!(stripe.level(node, erased), Some(Level::LOCAL));
    }
    for &home in homes {
        for share in stripe.code.shares(home) {
            let mut allowed = full.shares(home).iter();
            assert!(allowed.any(|allowed| allowed.holders() == share.holders()));
        }
        for (level, count) in (0..).zip(topology.hierarchy(home)) {
            let lost_at = |node| if node == home { count } else { alone(node) };
            let erased = (topology.ids()).flat_map(|at| stripe.any_chunks(at, lost_at(at), random));
            let needed = stripe.level(home, erased.collect());
            assert!(needed.is_some_and(|needed| needed <= Level::Cooperation(level)));
        }
        let masks = 0..1_u32 << topology.nodes().len();
        for mask in masks.filter(|mask| mask.count_ones() as usize == any_nodes) {
            let lost = topology.ids().filter(|node| mask >> node.index() & 1 == 1);
            let erased = lost.flat_map(|node| stripe.stored(node));
            assert!(stripe.level(home, erased.collect()).is_some());
        }
    }
}

/// Gives how many shapes there were.
fn check_some_homes(full: &Code, random: &mut ChaCha8Rng) -> usize {
    let shapes = Shapes::new(full);
    let any_nodes = Plan::new(full).expect("a plan").survival.any_nodes;
    let mut count = 0;
    for max_data in [Shape::WIDE, Shape::WIDE, 1, 2] {
        let mut homes = Vec::from_iter(full.topology().ids());
        homes.shuffle(random);
        homes.truncate(random.random_range(1..=4));
        homes.sort_unstable();
        for shape in shapes.of(&homes, max_data).iter() {
            assert!(shapes.chunks(Some(shape), &homes) < shapes.chunks(None, &homes));
            check(full, any_nodes, shape, &homes, random);
            // A drop leaves a stripe in its shape.
            check(full, any_nodes, shape, &homes[1..], random);
            count += 1;
        }
    }
    count
}

#[test]
fn the_shipped_topologies_have_shapes_that_keep_their_promises() {
    for name in ["four-sites", "five-sites", "uneven", "twelve-nodes"] {
        let (full, mut random) = (code(&shipped(name)), ChaCha8Rng::seed_from_u64(1));
        let count: usize = (0..2).map(|_| check_some_homes(&full, &mut random)).sum();
        assert!(count > 0, "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_shape_survives_less_than_the_plan_promises(seed: u64) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let full = Code::new(Arc::new(random_topology(&mut random)));
        check_some_homes(&full, &mut random);
    }
}
