//! Runs the contestants of a case in turn, round after round, and compares them round by round.

use std::hint::black_box;
use std::slice;

use crate::arena::{Arena, GAPS_BYTES, Setting};
use crate::cases::{self, Case, Work};
use crate::{median, thread_seconds};

/// One way to do the work on one layout, with its speed in GB/s of input for each round.
struct Runner {
    work: Work,
    gap_bytes: usize,
    speeds: Vec<f64>,
}

pub fn print_table(setting: &Setting) {
    println!("{}, one thread, GB/s of input:\n", setting.title);
    println!("| work | hiercode | ISA-L | ratio | reed-solomon-erasure |");
    println!("|---|--:|--:|--:|--:|");
    for case in cases::all() {
        let mut arena = Arena::new(setting, case.inputs, case.outputs);
        check(&case, &mut arena);
        let sides = [
            slice::from_ref(&case.ours),
            &case.isal,
            case.reed_solomon_erasure.as_slice(),
        ];
        let [ours, isal, flat] = race(setting, &mut arena, sides);
        let ratio = median(ours.iter().zip(&isal).map(|(ours, isal)| ours / isal));
        let [ours, isal, flat] = [ours, isal, flat].map(shown);
        println!("| {} | {ours} | {isal} | {ratio:.2} | {flat} |", case.name);
    }
    let [copy] = race(
        setting,
        &mut Arena::new(setting, 6, 6),
        [&[cases::memcpy()]],
    );
    println!("\nmemcpy of 6 chunks: {} GB/s", shown(copy));
}

fn shown(speeds: Vec<f64>) -> String {
    match speeds.is_empty() {
        true => String::new(),
        false => format!("{:.1}", median(speeds)),
    }
}

/// Everyone must give the same bytes and checksums.
fn check(case: &Case, arena: &mut Arena) {
    for gap_bytes in GAPS_BYTES {
        let (inputs, mut outputs) = arena.next_stripe(gap_bytes);
        let mut result_of = |work: &Work| {
            outputs.iter_mut().for_each(|chunk| chunk.fill(0xAA));
            (work(&inputs, &mut outputs), outputs.concat())
        };
        let ours = result_of(&case.ours);
        for peer in case.isal.iter().chain(&case.reed_solomon_erasure) {
            assert!(result_of(peer) == ours, "{}: the results differ", case.name);
        }
    }
}

/// For each side, the speeds of its fastest runner.
fn race<const SIDES: usize>(
    setting: &Setting,
    arena: &mut Arena,
    sides: [&[Work]; SIDES],
) -> [Vec<f64>; SIDES] {
    let mut sides = sides.map(|works| {
        let runners = works.iter().flat_map(|work| {
            GAPS_BYTES.map(|gap_bytes| Runner {
                work: work.clone(),
                gap_bytes,
                speeds: Vec::new(),
            })
        });
        runners.collect::<Vec<_>>()
    });
    let mut order: Vec<&mut Runner> = sides.iter_mut().flatten().collect();
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..setting.rounds {
        random.shuffle(&mut order);
        order
            .iter_mut()
            .for_each(|runner| runner.sample(setting, arena));
    }
    sides.map(|runners| {
        let typical = |speeds: &Vec<f64>| median(speeds.iter().copied());
        let speeds = runners.into_iter().map(|runner| runner.speeds);
        speeds
            .max_by(|a, b| typical(a).total_cmp(&typical(b)))
            .unwrap_or_default()
    })
}

impl Runner {
    fn sample(&mut self, setting: &Setting, arena: &mut Arena) {
        let stripes = setting.sample_bytes.div_ceil(arena.input_bytes());
        let start = thread_seconds();
        for _ in 0..stripes {
            let (inputs, mut outputs) = arena.next_stripe(self.gap_bytes);
            black_box((self.work)(&inputs, black_box(&mut outputs)));
        }
        let bytes = (stripes * arena.input_bytes()) as f64;
        self.speeds.push(bytes / (thread_seconds() - start) / 1e9);
    }
}
