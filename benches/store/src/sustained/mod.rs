//! Load that never stops, so that upkeep is timed with it. No timed case calls `settle`.

mod clients;
mod lone;
mod report;
mod watch;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::Result;
use crate::load::{KIB, MIB, SITES};
use clients::Work;
use watch::Limits;

/// Short, so that the store is still nearly empty at the end.
const EMPTY_STORE_SECONDS: u64 = 5;

/// Keeps a new store busy for each case, and follows its rate and the space on its drives.
#[derive(Parser)]
struct Options {
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "large,small,paced,flood,lone"
    )]
    cases: Vec<Case>,
    /// Run each case for this long instead
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: Option<u64>,
    /// The homes that the objects take in turn, or "none"
    #[arg(long, value_delimiter = ',', default_values = SITES)]
    homes: Vec<String>,
    /// Stop a case early when the disk has less than this left
    #[arg(long, default_value_t = 8)]
    keep_free_gb: u32,
    /// Do not count syncs during the timed runs
    #[arg(long)]
    no_syncs: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Case {
    /// Four clients upload objects of 8 MiB for 45 s
    #[value(alias = "a")]
    Large,
    /// Four clients upload objects of 4 KiB for 45 s
    #[value(alias = "b")]
    Small,
    /// 20 MB/s of overwrites on 200 objects of 1 MiB for 60 s
    #[value(alias = "c")]
    Paced,
    /// Eight clients overwrite 400 objects of 1 MiB at full speed for 100 s
    #[value(alias = "d")]
    Flood,
    /// The syncs of a lone PUT of 4 KiB
    Lone,
}

pub fn run(arguments: &[String]) -> Result {
    let options = Options::parse_from(arguments);
    let homes: Vec<_> = options
        .homes
        .iter()
        .map(|home| (home != "none").then_some(&**home))
        .collect();
    if let Some(stray) = homes.iter().flatten().find(|home| !SITES.contains(home)) {
        return Err(format!("there is no node {stray:?}; there are {SITES:?}").into());
    }
    let limits = Limits {
        keep_free_bytes: u64::from(options.keep_free_gb) * 1_000_000_000,
        is_interrupted: Arc::new(AtomicBool::new(false)),
    };
    // Dying at once would leave tens of gigabytes behind. A second signal does end it at once.
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, limits.is_interrupted.clone())?;
        signal_hook::flag::register(signal, limits.is_interrupted.clone())?;
    }
    let work = |name, clients, bytes, seconds| Work {
        name,
        clients,
        bytes,
        duration: Duration::from_secs(options.seconds.unwrap_or(seconds)),
        homes: &homes,
        overwritten_keys: None,
        bytes_per_second: None,
    };
    let mut rows = Vec::new();
    let mut measure = |work: Work| -> Result {
        println!("### {}\n", work.name);
        let outcome = watch::run(&work, &limits, !options.no_syncs)?;
        report::print_course(&work, &outcome);
        rows.push(report::row(&work, &outcome));
        Ok(())
    };
    for case in &options.cases {
        match case {
            Case::Large => measure(work("uploads of 8 MiB", 4, 8 * MIB, 45))?,
            Case::Small => measure(work("uploads of 4 KiB", 4, 4 * KIB, 45))?,
            Case::Paced => measure(Work {
                overwritten_keys: Some(200),
                bytes_per_second: Some(20e6),
                ..work("overwrites at 20 MB/s", 4, MIB, 60)
            })?,
            Case::Flood => {
                let flood = work("overwrites at full speed", 8, MIB, 100);
                measure(Work {
                    name: "new keys of 1 MiB, empty store",
                    duration: flood.duration.min(Duration::from_secs(EMPTY_STORE_SECONDS)),
                    ..flood
                })?;
                measure(Work {
                    overwritten_keys: Some(400),
                    ..flood
                })?;
            }
            // The other figures stand without perf.
            Case::Lone => lone::run().unwrap_or_else(|error| println!("Not counted: {error}\n")),
        }
        limits.check_interrupt()?;
    }
    report::print_summary(&rows);
    // The benchmarks that follow do not watch the flag.
    limits
        .is_interrupted
        .store(true, std::sync::atomic::Ordering::Relaxed);
    Ok(())
}
