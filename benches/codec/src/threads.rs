//! Two threads against one, each encoding a `four-sites` stripe of its own in cache.

use std::thread;
use std::time::{Duration, Instant};

use crate::arena::{Arena, CACHED, GAPS_BYTES};
use crate::{cases, isal, median};

/// Long enough that starting the threads, and moving them onto cores of their own, hardly counts.
const SAMPLE_TIME: Duration = Duration::from_millis(200);

type Encode<'a> = &'a (dyn Fn(&[&[u8]], &mut [&mut [u8]]) + Sync);

pub fn print_table() {
    let code = crate::code("four-sites");
    let matrix = cases::generator(&code);
    let encoder = isal::Encoder::new(&matrix);
    let sides: [(&str, Encode); 2] = [
        ("hiercode", &|inputs, outputs| code.encode(inputs, outputs)),
        ("ISA-L", &|inputs, outputs| encoder.apply(inputs, outputs)),
    ];
    let mut arenas = [(); 2].map(|()| Arena::new(&CACHED, matrix.columns(), matrix.rows()));
    let round =
        |_| sides.map(|(_, encode)| [1, 2].map(|threads| speed(encode, &mut arenas[..threads])));
    let rounds: Vec<_> = (0..CACHED.rounds).map(round).collect();

    println!(
        "A `four-sites` stripe of {}, GB/s of input:\n",
        CACHED.title
    );
    println!("| | one thread | two threads | ratio |\n|---|--:|--:|--:|");
    for (side, (name, _)) in sides.iter().enumerate() {
        let figure = |of: fn([f64; 2]) -> f64| median(rounds.iter().map(|round| of(round[side])));
        let (one, two) = (figure(|[one, _]| one), figure(|[_, two]| two));
        println!(
            "| {name} | {one:.1} | {two:.1} | {:.2} |",
            figure(|[one, two]| two / one)
        );
    }
}

/// The GB/s of one thread for each arena, together.
fn speed(encode: Encode, arenas: &mut [Arena]) -> f64 {
    let start = Instant::now();
    let work = |arena: &mut Arena| {
        let mut bytes = 0;
        while start.elapsed() < SAMPLE_TIME {
            let (inputs, mut outputs) = arena.next_stripe(GAPS_BYTES[1]);
            encode(&inputs, &mut outputs);
            bytes += arena.input_bytes();
        }
        bytes
    };
    let bytes: usize = thread::scope(|scope| {
        let threads: Vec<_> = arenas
            .iter_mut()
            .map(|arena| scope.spawn(|| work(arena)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("no thread panics"))
            .sum()
    });
    bytes as f64 / start.elapsed().as_secs_f64() / 1e9
}
