use hiercode_gf::{Gf16, Matrix};
use proptest::prelude::{ProptestConfig, prop, prop_assert, prop_assert_eq, proptest};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use super::*;
use crate::testing::{any_network, cases, grid, subsets};
use crate::{CostModel, Request};

/// A stripe of a store on a line of four with K = 2, where a piece is one packet.
const LINE_STRIPE_BYTES: usize = 256 << 10;

struct Fixture {
    folder: TempDir,
    store: Store,
    file: Vec<u8>,
}

impl Fixture {
    fn new(encoder: &Encoder, file_bytes: usize) -> Self {
        let mut file = vec![0; file_bytes];
        ChaCha8Rng::seed_from_u64(1).fill(&mut file[..]);
        let folder = TempDir::new().unwrap();
        let id = file_bytes as u64;
        encoder.encode(&file[..], folder.path(), id, drop).unwrap();
        let store = Store::open(folder.path()).unwrap();
        Self {
            folder,
            store,
            file,
        }
    }

    fn line(file_bytes: usize) -> Self {
        Self::new(&Encoder::new(&grid(1, 4), 2), file_bytes)
    }

    fn path(&self, node: usize) -> PathBuf {
        self.store.piece_path(NodeId::new(node))
    }

    fn lose(&self, node: usize) {
        fs::remove_dir_all(self.path(node).parent().unwrap()).unwrap();
    }

    fn edit(&self, node: usize, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.path(node)).unwrap();
        change(&mut bytes);
        fs::write(self.path(node), bytes).unwrap();
    }

    fn repair(&self, node: usize, seed: u64) -> Result<Repaired> {
        self.store.repair(NodeId::new(node), seed, drop)
    }

    /// Fails the test if the decode succeeds with wrong bytes.
    fn decode(&self, nodes: &[usize]) -> Result<Decoded> {
        let from: Vec<NodeId> = nodes.iter().copied().map(NodeId::new).collect();
        let mut file = Vec::new();
        let decoded = Store::open(self.folder.path())?.decode(&from, &mut file, drop)?;
        assert!(file == self.file, "wrong bytes from {nodes:?}");
        Ok(decoded)
    }

    fn assert_every_set_decodes(&self) {
        let nodes = self.store.network.names().len();
        for set in subsets(nodes, self.store.manifest.scheme.any) {
            assert_eq!(self.decode(&set).unwrap().damaged, []);
        }
    }
}

fn named(damaged: &[Damage]) -> Vec<&str> {
    damaged.iter().map(|damage| &*damage.node).collect()
}

#[test]
fn after_200_repairs_on_the_grid_every_set_of_four_decodes() {
    let grid = grid(2, 3);
    let fixture = Fixture::new(&Encoder::new(&grid, 4), 5_001);
    let mut rng = ChaCha8Rng::seed_from_u64(200);
    for round in 1..=200 {
        let failed = rng.random_range(0..6);
        fixture.lose(failed);
        let repaired = fixture.repair(failed, rng.random()).unwrap();
        let request = Request::new(&grid, NodeId::new(failed), 4, repaired.size as f64);
        let plan = request.plan().unwrap();
        let sent = (repaired.flows.iter()).map(|link| (&link.from, &link.to, link.bytes as f64));
        let planned = (plan.flows.iter()).map(|flow| (&flow.from, &flow.to, flow.amount));
        assert_eq!(Vec::from_iter(sent), Vec::from_iter(planned));
        if round % 25 == 0 {
            fixture.assert_every_set_decodes();
        }
    }
}

#[test]
fn files_around_the_length_of_a_stripe_survive_repair() {
    let stripe = LINE_STRIPE_BYTES;
    for file_bytes in [0, 1, 5, stripe - 1, stripe, stripe + 1, 2 * stripe + 77] {
        let fixture = Fixture::line(file_bytes);
        assert_eq!(fixture.store.manifest.scheme.full_stripe_bytes(), stripe);
        fixture.lose(0);
        let repaired = fixture.repair(0, 1).unwrap();
        assert!(repaired.flows.iter().all(|l| l.bytes == l.planned_bytes));
        assert_eq!(fixture.decode(&[0, 3]).unwrap().damaged, []);
    }
}

#[test]
fn a_flip_of_any_byte_is_named_and_never_decoded() {
    let fixture = Fixture::line(21);
    for offset in 0..fs::read(fixture.path(1)).unwrap().len() {
        fixture.edit(1, |bytes| bytes[offset] ^= 0x40);
        let error = fixture.decode(&[1, 2]).unwrap_err();
        assert!(error.to_string().contains("node `n1`"), "{error}");
        fixture.edit(1, |bytes| bytes[offset] ^= 0x40);
    }
}

#[test]
fn each_kind_of_damage_is_named_and_repaired() {
    let (fixture, other) = (Fixture::line(100), Fixture::line(101));
    let good = fs::read(fixture.path(0)).unwrap();
    for (bytes, fault) in [
        (Vec::new(), Fault::Truncated),
        (good[..good.len() - 1].to_vec(), Fault::Truncated),
        ([&good[..], b"\n"].concat(), Fault::Overlong),
        (vec![0; good.len()], Fault::BadHeader),
        (fs::read(other.path(0)).unwrap(), Fault::Foreign),
        (
            fs::read(fixture.path(1)).unwrap(),
            Fault::Misplaced("n1".into()),
        ),
    ] {
        fs::write(fixture.path(0), bytes).unwrap();
        let node = "n0".to_owned();
        let decoded = fixture.decode(&[0, 1, 2, 3]).unwrap();
        assert_eq!(decoded.damaged, [Damage { node, fault }]);
        fixture.repair(0, 1).unwrap();
        assert_eq!(fixture.store.verify(drop).damaged, []);
    }
}

#[test]
fn a_block_from_before_a_repair_does_not_pass() {
    let fixture = Fixture::line(100);
    let old = fs::read(fixture.path(0)).unwrap();
    fixture.repair(0, 1).unwrap();
    let block = old.len() - 58;
    fixture.edit(0, |bytes| bytes[block..].copy_from_slice(&old[block..]));
    let fault = &fixture.decode(&[0, 1, 2]).unwrap().damaged[0].fault;
    assert_eq!(*fault, Fault::BadBlock(block as u64));
}

#[test]
fn pieces_damaged_in_different_stripes_still_decode() {
    let fixture = Fixture::line(2 * LINE_STRIPE_BYTES);
    for (node, offset) in [(0, 9_000), (1, 9_000), (2, 200_000), (3, 200_000)] {
        fixture.edit(node, |bytes| bytes[offset] ^= 1);
    }
    assert_eq!(fixture.decode(&[0, 1, 2, 3]).unwrap().damaged.len(), 4);
}

#[test]
fn a_damaged_node_relays_but_lends_nothing() {
    let fixture = Fixture::line(1_000);
    fixture.lose(1);
    fixture.edit(2, |bytes| *bytes.last_mut().unwrap() ^= 1);
    let repaired = fixture.repair(1, 1).unwrap();
    assert_eq!(
        (named(&repaired.damaged), repaired.cost),
        (vec!["n2"], 1500.0)
    );
    fixture.repair(2, 2).unwrap();
    fixture.assert_every_set_decodes();
}

#[test]
fn a_repair_with_too_few_survivors_changes_nothing() {
    let fixture = Fixture::line(1_000);
    let before = fs::read(fixture.path(0)).unwrap();
    fixture.lose(1);
    fixture.lose(2);
    let Err(Error::Lost { damaged, .. }) = fixture.repair(0, 1) else {
        panic!("one survivor is not enough");
    };
    assert_eq!(named(&damaged), ["n1", "n2"]);
    assert_eq!(fs::read(fixture.path(0)).unwrap(), before);
}

#[test]
fn a_draw_that_breaks_a_set_is_drawn_again() {
    // With 3,432 sets, about one draw in twenty fails.
    let fixture = Fixture::new(&Encoder::new(&grid(1, 15), 8), 64);
    let redrawn = (0..200).find(|&seed| fixture.repair(0, seed).unwrap().draws > 1);
    assert!(redrawn.is_some());
    assert_eq!(fixture.store.verify(drop).dependent_set, None);
}

#[test]
fn when_draws_run_out_whole_pieces_are_sent_and_the_excess_is_reported() {
    let fixture = Fixture::new(&Encoder::new(&grid(2, 3), 4), 4_800);
    let repaired = fixture.store.repair_within(0, 0, 1, drop).unwrap();
    assert_eq!((repaired.cost, repaired.optimal_cost), (4_800.0, 4_000.0));
    fixture.assert_every_set_decodes();
}

#[test]
fn survivors_that_are_not_independent_are_named() {
    let fixture = Fixture::line(0);
    let mut twin = PieceReader::open(&fixture.path(1)).unwrap().header;
    twin.node = "n2".into();
    fs::write(fixture.path(2), twin.to_bytes().0).unwrap();
    assert_eq!(
        fixture.store.verify(drop).dependent_set.unwrap(),
        ["n1", "n2"]
    );
    assert!(fixture.decode(&[1, 2]).is_err() && fixture.decode(&[1, 2, 3]).is_ok());
    assert!(fixture.repair(0, 1).unwrap_err().to_string().contains("n1"));
    fixture.repair(1, 1).unwrap();
    fixture.assert_every_set_decodes();
}

#[test]
fn two_stores_of_equal_weight_are_not_guessed_between() {
    let (fixture, other) = (Fixture::line(100), Fixture::line(101));
    for node in [0, 1] {
        fs::copy(other.path(node), fixture.path(node)).unwrap();
    }
    let error = fixture.decode(&[0, 1]).unwrap_err();
    assert!(error.to_string().contains("mixes two stores"));
}

#[test]
fn pieces_of_format_version_1_decode() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/v1");
    let store = Store::open(&folder).unwrap();
    let mut file = Vec::new();
    let nodes: Vec<NodeId> = store.network().ids().collect();
    let decoded = store.decode(&nodes, &mut file, drop).unwrap();
    assert_eq!(file, b"Any four of six pieces give this line back.\n");
    assert_eq!(decoded.used, ["a", "c", "e", "f"]);
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 32, ..cases(24) })]

    #[test]
    fn repairs_keep_every_set_decodable_on_any_network(
        (network, any) in any_network(6),
        quadratic: bool,
        packets in 1..5usize,
        failures in prop::collection::vec(0..60usize, 6),
    ) {
        let model = if quadratic { CostModel::Quadratic } else { CostModel::Linear };
        let encoder = Encoder::new(&network, any).cost(model).packets(Some(packets));
        let fixture = Fixture::new(&encoder, 333);
        for (seed, failure) in (0..).zip(failures) {
            let failed = failure % network.names().len();
            let reachable = network.costs_from(NodeId::new(failed)).iter().flatten().count() - 1;
            let repaired = fixture.repair(failed, seed);
            prop_assert_eq!(repaired.is_ok(), reachable >= any);
            for link in repaired.iter().flat_map(|repaired| &repaired.flows) {
                prop_assert_eq!(link.bytes, link.planned_bytes);
            }
        }
        fixture.assert_every_set_decodes();
    }

    #[test]
    fn the_rank_check_agrees_with_the_rank_of_each_set(seed: u64, any in 1..4usize) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // Few distinct symbols, so that some sets are dependent.
        let mut symbol = |_, _| Gf16([0, 1, 0x100, 0xbeef][rng.random_range(0..4)]);
        let piece = |node| (node, Matrix::from_fn(2, 2 * any, &mut symbol));
        let pieces: Vec<rank::Piece> = (0..4).map(piece).collect();
        let is_dependent = |set: Vec<usize>| {
            let rows = set.iter().flat_map(|&node| [0, 1].map(|row| pieces[node].1.row(row)));
            Matrix::from_rows(2 * any, rows).rank() < 2 * any
        };
        match rank::dependent_among(&pieces, any) {
            Some(set) => prop_assert!(set.len() == any && is_dependent(set.iter().collect())),
            None => prop_assert!(!subsets(4, any).any(is_dependent)),
        }
    }
}
