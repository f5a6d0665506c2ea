//! Times the decoders against each other, and the fountain against its size, in memory.
//!
//! `cargo bench -p hiercode-spray [-- decoders | fountain]`

use std::time::Instant;

use hiercode_spray::{
    Collector, Decoder, Field, Fountain, NodeId, Packet, Source, SourceId, StorageNode,
    sufficient_degree,
};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SEED: u64 = 1;

fn main() {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    let is_wanted = |name| filter.as_deref().is_none_or(|wanted| wanted == name);
    if is_wanted("decoders") {
        compare_decoders();
    }
    if is_wanted("fountain") {
        scale_fountain();
    }
}

fn compare_decoders() {
    println!("field     sources  packet bytes  elimination  Wiedemann  ratio");
    for (field, sources, packet_bytes) in [
        (Field::Gf16, 100, 64 << 10),
        (Field::Gf16, 1000, 64),
        (Field::Gf16, 1000, 64 << 10),
        (Field::Gf8, 1000, 64 << 10),
    ] {
        let collector = decentralized(field, sources, packet_bytes);
        let (elimination, _) = time_decoding(&collector, Decoder::Elimination, 3);
        let (wiedemann, recovered) = time_decoding(&collector, Decoder::Wiedemann, 1);
        assert_eq!(recovered, sources);
        let ratio = wiedemann / elimination;
        println!(
            "{field:8} {sources:8} {packet_bytes:13} {elimination:10.3} s {wiedemann:8.3} s {ratio:6.1}"
        );
    }
}

fn scale_fountain() {
    println!("decoder      sources  recovered     time  per source");
    for sources in [10_000, 30_000, 100_000] {
        let collector = fountain(sources, 1024);
        for decoder in [Decoder::Peeling, Decoder::Elimination] {
            let (seconds, recovered) = time_decoding(&collector, decoder, 5);
            let (name, micros) = (format!("{decoder:?}"), 1e6 * seconds / sources as f64);
            println!("{name:11} {sources:8} {recovered:10} {seconds:6.3} s {micros:8.2} µs");
        }
    }
}

/// The best time in seconds, and the packets recovered.
fn time_decoding(collector: &Collector, decoder: Decoder, runs: usize) -> (f64, usize) {
    let (mut best_seconds, mut recovered) = (f64::INFINITY, 0);
    for _ in 0..runs {
        let start = Instant::now();
        recovered = collector.decode(decoder).len();
        best_seconds = best_seconds.min(start.elapsed().as_secs_f64());
    }
    (best_seconds, recovered)
}

fn random_sources(count: usize, packet_bytes: usize) -> impl Iterator<Item = (Source, Packet)> {
    let mut generator = ChaCha8Rng::seed_from_u64(SEED);
    (0..count as u64).map(move |id| {
        let mut data = vec![0; packet_bytes];
        generator.fill_bytes(&mut data);
        let source = Source::new(SourceId(id), SEED);
        (source, source.packet(&data))
    })
}

/// The answers of the first k of 2k nodes.
fn decentralized(field: Field, sources: usize, packet_bytes: usize) -> Collector {
    let node = |id| StorageNode::new(NodeId(id), field, SEED);
    let mut asked: Vec<StorageNode> = (0..sources as u32).map(node).collect();
    let degree = sufficient_degree(sources, 2 * sources);
    for (source, packet) in random_sources(sources, packet_bytes) {
        for NodeId(id) in source.pick_nodes(2 * sources, degree) {
            if let Some(node) = asked.get_mut(id as usize) {
                node.receive(&packet);
            }
        }
    }
    asked.iter().map(|node| node.stored().clone()).collect()
}

/// The answers of (1 + ε/2)k + 1 nodes.
fn fountain(sources: usize, packet_bytes: usize) -> Collector {
    let (_, packets): (Vec<_>, Vec<_>) = random_sources(sources, packet_bytes).unzip();
    let fountain = Fountain::default();
    let answer = |id| {
        let mut node = StorageNode::new(NodeId(id), Field::Gf2, SEED);
        let picked = node.pick_sources(&fountain, sources);
        picked
            .into_iter()
            .for_each(|place| node.receive(&packets[place]));
        node.stored().clone()
    };
    (0..fountain.nodes_to_ask(sources) as u32)
        .map(answer)
        .collect()
}
