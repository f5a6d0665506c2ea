//! The time to plan a recovery that is not in the cache.

use std::collections::{BTreeMap, HashSet};
use std::hint::black_box;

use fastrand::Rng;
use hiercode_code::{Code, Request};
use hiercode_topology::NodeId;

use crate::{median, quantile, thread_seconds};

const PATTERNS: usize = 5_000;

pub fn print_table() {
    println!("A new recovery plan with its transforms, in µs:\n");
    println!("| topology | level | patterns | median | 99th percentile |\n|---|---|--:|--:|--:|");
    for name in ["four-sites", "twelve-nodes"] {
        for (level, micros) in times_by_level(&crate::code(name)) {
            let (patterns, slow) = (micros.len(), quantile(micros.clone(), 0.99));
            println!(
                "| `{name}` | {level} | {patterns} | {:.0} | {slow:.0} |",
                median(micros)
            );
        }
    }
}

fn times_by_level(code: &Code) -> BTreeMap<String, Vec<f64>> {
    let mut random = Rng::with_seed(3);
    let mut seen = HashSet::new();
    let mut times: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    while seen.len() < PATTERNS {
        let request = random_request(code, &mut random);
        if !seen.insert(request.clone()) {
            continue;
        }
        let start = thread_seconds();
        let recovery = code.recover(&request);
        for part in recovery.iter().flat_map(|recovery| recovery.parts()) {
            black_box((part.combine_transform(), part.finish_transform()));
        }
        let micros = (thread_seconds() - start) * 1e6;
        let level = recovery.map_or("lost".into(), |recovery| recovery.level().to_string());
        times.entry(level).or_default().push(micros);
    }
    times
}

/// One node has lost from one chunk to all of them, and every other chunk is lost one time in ten.
fn random_request(code: &Code, random: &mut Rng) -> Request {
    let topology = code.topology();
    let at = NodeId::new(random.usize(..topology.nodes().len()));
    let count = random.usize(1..=topology.node(at).chunks());
    let own = random.choose_multiple(code.chunks(at), count);
    let others = topology
        .ids()
        .filter(|&id| id != at)
        .flat_map(|id| code.chunks(id));
    (Request::data_of(code, at).erasing(own)).erasing(others.filter(|_| random.usize(..10) == 0))
}
