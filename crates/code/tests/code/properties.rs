//! The code's promises, on random compatible topologies.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_code::{ChunkId, Code, Level, Request, Stripe};
use hiercode_gf::{Field, Gf8, Matrix, Transform};
use hiercode_topology::NodeId;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::random::Sketch;
use crate::support::{CHUNK_BYTES, Dice, checked_recovery, code_of, reach, slices, slices_mut};

/// Decides levels by the rank of the dense generator matrix, with no use of the structure.
struct Oracle<'a> {
    code: &'a Code,
    /// Each chunk as a combination of all data chunks that are not zero.
    rows: BTreeMap<ChunkId, Vec<Gf8>>,
    columns: usize,
}

impl<'a> Oracle<'a> {
    fn new(code: &'a Code, zero: &[ChunkId]) -> Self {
        let ids = code.topology().ids();
        let data = ids.clone().flat_map(|id| code.data_chunks(id));
        let data: Vec<_> = data.filter(|chunk| !zero.contains(chunk)).collect();
        let columns = data.len();
        let mut units = Stripe::new(code, columns);
        for (column, chunk) in data.iter().enumerate() {
            units.data_mut(chunk.node)[usize::from(chunk.index) * columns + column] = 1;
        }
        code.encode_stripe(&mut units);
        let row = |chunk| (chunk, units.chunk(chunk).iter().copied().map(Gf8).collect());
        let rows = ids.flat_map(|id| code.chunks(id)).map(row).collect();
        Self {
            code,
            rows,
            columns,
        }
    }

    fn rank<'c>(&self, chunks: impl Iterator<Item = &'c ChunkId>) -> usize {
        Matrix::from_rows(self.columns, chunks.map(|chunk| &self.rows[chunk])).rank()
    }

    fn level(&self, request: &Request) -> Option<Level> {
        let depth = self.code.topology().depth(request.at) as u8;
        let mut levels = (0..=depth).map(Level::Cooperation).chain([Level::Global]);
        levels.find(|&level| {
            let reach = reach(self.code, request.at, level);
            let in_reach = self.rows.keys().filter(|chunk| reach.contains(&chunk.node));
            let known = in_reach.filter(|chunk| !request.erased.contains(chunk));
            self.rank(known.clone()) == self.rank(known.chain(&request.wanted))
        })
    }
}

/// Erases `own` chunks of `at`, and from every other node as many as it can repair alone.
fn worst_case(code: &Code, dice: &mut Dice, at: NodeId, own: usize) -> Request {
    let mut request = Request::data_of(code, at);
    for id in code.topology().ids() {
        let count = if id == at {
            own
        } else {
            code.topology().hierarchy(id)[0]
        };
        request.erased.extend(dice.pick(code.chunks(id), count));
    }
    request
}

/// Some chunks of some nodes: for each node, all of them, none, or a random number.
fn some_chunks<I>(code: &Code, dice: &mut Dice, chunks: impl Fn(NodeId) -> I) -> Vec<ChunkId>
where
    I: ExactSizeIterator<Item = ChunkId>,
{
    let rarity = 3 + dice.below(6);
    let mut picked = Vec::new();
    for chunks in code.topology().ids().map(chunks) {
        let count = match dice.below(rarity) {
            0 => chunks.len(),
            1 | 2 => dice.below(chunks.len() + 1),
            _ => 0,
        };
        picked.extend(dice.pick(chunks, count));
    }
    picked
}

fn check_against_oracle(code: &Code, dice: &mut Dice, zero: &[ChunkId], nodes: usize) {
    let oracle = Oracle::new(code, zero);
    let stripe = dice.stripe(code, CHUNK_BYTES, zero);
    let erased = some_chunks(code, dice, |id| code.chunks(id));
    let damaged: BTreeSet<_> = erased.iter().map(|chunk| chunk.node).collect();
    for at in dice.pick(damaged, nodes) {
        let count = 1 + dice.below(code.chunks(at).len());
        for wanted in [
            code.data_chunks(at).collect(),
            dice.pick(code.chunks(at), count),
        ] {
            let request = Request::new(at, wanted)
                .erasing(erased.clone())
                .zeroing(zero.to_vec());
            let recovery = checked_recovery(code, &request, &stripe);
            let level = recovery.as_ref().map(|recovery| recovery.level());
            assert_eq!(level, oracle.level(&request), "{request:?}");
            for chunk in recovery.iter().flat_map(|recovery| recovery.reads()) {
                assert!(oracle.rows[&chunk].iter().any(|entry| !entry.is_zero()));
            }
        }
    }
}

fn setting(seed: u64) -> (Code, Dice) {
    let mut dice = Dice::new(seed);
    (Sketch::random(&mut dice).code(), dice)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_level_recovers_what_the_hierarchy_promises(seed: u64) {
        let (code, mut dice) = setting(seed);
        let stripe = dice.stripe(&code, CHUNK_BYTES, &[]);
        for at in code.topology().ids() {
            for (level, promised) in (0..).zip(code.topology().hierarchy(at)) {
                let request = worst_case(&code, &mut dice, at, promised);
                let recovery = checked_recovery(&code, &request, &stripe);
                prop_assert!(recovery.is_some_and(|r| r.level() <= Level::Cooperation(level)));
            }
        }
    }

    #[test]
    fn each_lambda_holds_when_only_some_nodes_answer(seed: u64) {
        let (code, mut dice) = setting(seed);
        let topology = code.topology();
        let stripe = dice.stripe(&code, CHUNK_BYTES, &[]);
        for at in topology.ids() {
            for level in 1..=topology.depth(at) {
                let helpers = topology.helpers(at, level);
                let beyond = topology.ids().filter(|id| *id != at && !helpers.contains(id));
                let (answering, silent): (Vec<_>, Vec<_>) = beyond.partition(|_| dice.below(2) == 0);
                let request = worst_case(&code, &mut dice, at, topology.lambda(at, level, &answering))
                    .erasing(silent.into_iter().flat_map(|id| code.chunks(id)));
                let recovery = checked_recovery(&code, &request, &stripe);
                prop_assert!(recovery.is_some_and(|r| r.level() <= Level::Cooperation(level as u8)));
            }
        }
    }

    #[test]
    fn levels_are_those_of_the_dense_generator(seed: u64) {
        let (code, mut dice) = setting(seed);
        check_against_oracle(&code, &mut dice, &[], 4);
        for _ in 0..3 {
            let zero = some_chunks(&code, &mut dice, |id| code.data_chunks(id));
            check_against_oracle(&code, &mut dice, &zero, 4);
        }
    }

    #[test]
    fn survival_of_whole_nodes_is_that_of_the_dense_generator(seed: u64) {
        let (code, mut dice) = setting(seed);
        let oracle = Oracle::new(&code, &[]);
        for count in [1, 1, 2, 2, 3] {
            let lost = dice.pick(code.topology().ids(), count);
            let kept = oracle.rows.keys().filter(|chunk| !lost.contains(&chunk.node));
            prop_assert_eq!(code.survives(&lost), oracle.rank(kept) == oracle.columns);
        }
    }

    #[test]
    fn appending_a_node_changes_no_chunk(seed: u64) {
        let mut dice = Dice::new(seed);
        let mut sketch = Sketch::random(&mut dice);
        let before = sketch.code();
        sketch.append_node(&mut dice);
        let after = sketch.code();

        let old = dice.stripe(&before, CHUNK_BYTES, &[]);
        let mut new = Stripe::new(&after, CHUNK_BYTES);
        for id in before.topology().ids() {
            new.data_mut(id).copy_from_slice(old.data(id));
        }
        after.encode_stripe(&mut new);
        for chunk in before.topology().ids().flat_map(|id| before.chunks(id)) {
            prop_assert_eq!(old.chunk(chunk), new.chunk(chunk));
        }
    }

    #[test]
    fn parity_is_own_parity_plus_absorbed_shares(seed: u64, chunk_bytes in 1..35_000usize) {
        let (code, mut dice) = setting(seed);
        let topology = code.topology();
        let stripe = dice.stripe(&code, chunk_bytes, &[]);
        let blank = |count| vec![vec![0; chunk_bytes]; count];
        let mut parity: Vec<_> = topology.nodes().iter().map(|node| blank(node.parity())).collect();
        for home in topology.ids() {
            let data: Vec<_> = stripe.data(home).chunks(chunk_bytes).collect();
            code.own_parity(home).accumulate(&data, &mut slices_mut(&mut parity[home.index()]));
            for share in code.shares(home) {
                let mut rows = blank(share.width());
                share.transform().apply(&data, &mut slices_mut(&mut rows));
                for &holder in share.holders() {
                    Transform::new(&code.absorb(holder, share.level(), share.width()))
                        .accumulate(&slices(&rows), &mut slices_mut(&mut parity[holder.index()]));
                }
            }
        }
        for (id, parity) in topology.ids().zip(parity) {
            let encoded = code.chunks(id).skip(topology.node(id).data());
            prop_assert!(encoded.map(|chunk| stripe.chunk(chunk)).eq(slices(&parity)));
        }
    }
}

/// A ring of nodes that repair nothing alone, so that damage spreads far.
fn ring(nodes: usize) -> Code {
    let mut toml = "defaults = { data = 2, parity = 2, shared = 2 }\n".to_owned();
    for node in 0..nodes {
        let next = (node + 1) % nodes;
        toml += &format!("[[node]]\nname='n{node}'\n[[link]]\nbetween=['n{node}','n{next}']\n");
    }
    code_of(&toml)
}

#[test]
fn damage_that_spreads_over_many_nodes_has_the_dense_generators_levels() {
    let code = ring(41);
    let oracle = Oracle::new(&code, &[]);
    let mut dice = Dice::new(3);
    let stripe = dice.stripe(&code, CHUNK_BYTES, &[]);
    let all_data = code.topology().ids().flat_map(|id| code.data_chunks(id));
    let mut levels = BTreeSet::new();
    for further in [None, Some(1), Some(20)] {
        let parity = further
            .into_iter()
            .flat_map(|node| code.chunks(NodeId::new(node)));
        let request =
            Request::data_of(&code, NodeId::new(0)).erasing(all_data.clone().chain(parity));
        let level = checked_recovery(&code, &request, &stripe).map(|recovery| recovery.level());
        assert_eq!(level, oracle.level(&request));
        levels.insert(level);
    }
    assert_eq!(levels, BTreeSet::from([None, Some(Level::Global)]));
}

#[test]
fn a_node_may_use_all_256_points() {
    let code = code_of("node = [{ name = 'big', data = 200, parity = 56 }]");
    let at = NodeId::new(0);
    let mut dice = Dice::new(4);
    let stripe = dice.stripe(&code, CHUNK_BYTES, &[]);
    for (lost, survives) in [(56, true), (57, false)] {
        let request = Request::new(at, code.chunks(at)).erasing(dice.pick(code.chunks(at), lost));
        assert_eq!(
            checked_recovery(&code, &request, &stripe).is_some(),
            survives
        );
    }
}

#[test]
fn stripes_encoded_together_equal_those_encoded_alone() {
    let (code, mut dice) = setting(5);
    let alone: Vec<_> = (0..5).map(|bytes| dice.stripe(&code, bytes, &[])).collect();
    let mut together: Vec<_> = (0..5).map(|bytes| Stripe::new(&code, bytes)).collect();
    let ids = code.topology().ids();
    for (from, to) in alone.iter().zip(&mut together) {
        ids.clone()
            .for_each(|id| to.data_mut(id).copy_from_slice(from.data(id)));
    }
    code.encode_stripes(&mut together);
    for chunk in ids.flat_map(|id| code.chunks(id)) {
        assert!(
            alone
                .iter()
                .zip(&together)
                .all(|(a, b)| a.chunk(chunk) == b.chunk(chunk))
        );
    }
}
