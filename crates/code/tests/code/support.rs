//! Codes, stripes and checks that all tests use.

use std::fs;
use std::sync::Arc;

use hiercode_code::{ChunkId, Code, Level, Recovery, Request, Stripe};
use hiercode_topology::{NodeId, Topology};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

pub const CHUNK_BYTES: usize = 8;

pub fn vector_file(name: &str) -> String {
    let path = format!("{}/tests/vectors/{name}", env!("CARGO_MANIFEST_DIR"));
    fs::read_to_string(path).expect("the vectors are in place")
}

pub fn try_code(toml: &str) -> Option<Code> {
    let topology = Topology::parse("test.toml", toml.as_bytes()).ok()?;
    Some(Code::new(Arc::new(topology)))
}

pub fn code_of(toml: &str) -> Code {
    try_code(toml).expect("the topology is valid")
}

pub fn named_code(name: &str) -> Code {
    code_of(&vector_file(&format!("{name}.toml")))
}

pub struct Dice(TestRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        let seed = [seed.to_le_bytes(); 4].concat();
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.next_u32() as usize % limit
    }

    pub fn pick<T>(&mut self, items: impl IntoIterator<Item = T>, count: usize) -> Vec<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        let picks = (0..count.min(items.len())).map(|_| items.swap_remove(self.below(items.len())));
        picks.collect()
    }

    /// An encoded stripe of random data, but for the `zero` chunks.
    pub fn stripe(&mut self, code: &Code, chunk_bytes: usize, zero: &[ChunkId]) -> Stripe {
        let mut stripe = Stripe::new(code, chunk_bytes);
        for node in code.topology().ids() {
            self.0.fill_bytes(stripe.data_mut(node));
        }
        for chunk in zero {
            let start = usize::from(chunk.index) * chunk_bytes;
            stripe.data_mut(chunk.node)[start..][..chunk_bytes].fill(0);
        }
        code.encode_stripe(&mut stripe);
        stripe
    }
}

pub fn reach(code: &Code, at: NodeId, level: Level) -> Vec<NodeId> {
    match level {
        Level::Cooperation(level) => code.topology().reach(at, level.into()),
        Level::Global => code.topology().ids().collect(),
    }
}

/// Plans a recovery, and checks that it reads only what it may and gives the stripe's bytes.
pub fn checked_recovery(code: &Code, request: &Request, stripe: &Stripe) -> Option<Arc<Recovery>> {
    let recovery = code.recover(request);
    assert_eq!(code.level(request), recovery.as_ref().map(|r| r.level()));
    let recovery = recovery?;
    let reach = reach(code, request.at, recovery.level());
    for chunk in recovery.reads() {
        assert!(reach.contains(&chunk.node));
        assert!(!request.erased.contains(&chunk) && !request.zero.contains(&chunk));
    }

    let blank = |count, byte| vec![vec![byte; stripe.chunk_bytes()]; count];
    let expected: Vec<_> = request.wanted.iter().map(|&id| stripe.chunk(id)).collect();
    let mut at_once = blank(expected.len(), 0xAA);
    recovery.apply(|id| stripe.chunk(id), &mut slices_mut(&mut at_once));
    assert_eq!(at_once, expected);

    let mut by_parts = blank(expected.len(), 0);
    for part in recovery.parts() {
        assert_eq!((&part.finish * &part.combine).rank(), part.rows());
        let read = |&index| stripe.chunk(ChunkId::new(part.node, index));
        let chunks: Vec<_> = part.chunks.iter().map(read).collect();
        let mut rows = blank(part.rows(), 0xAA);
        part.combine_transform()
            .apply(&chunks, &mut slices_mut(&mut rows));
        part.finish_transform()
            .accumulate(&slices(&rows), &mut slices_mut(&mut by_parts));
    }
    assert_eq!(by_parts, expected);
    Some(recovery)
}

pub fn slices(chunks: &[Vec<u8>]) -> Vec<&[u8]> {
    chunks.iter().map(Vec::as_slice).collect()
}

pub fn slices_mut(chunks: &mut [Vec<u8>]) -> Vec<&mut [u8]> {
    chunks.iter_mut().map(Vec::as_mut_slice).collect()
}
