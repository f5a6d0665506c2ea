//! Benchmarks of the store as clients see it. `benches/store/run` sets them up.

mod compare;
mod disk;
mod homes;
mod http;
mod load;
mod scale;
mod server;
mod signature;
mod single;
mod space;
mod status;
mod sustained;
mod syncs;
mod upkeep;
mod wan;

use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Benchmark = (&'static str, fn() -> Result);

const BENCHMARKS: [Benchmark; 7] = [
    ("compare", compare::run),
    ("single", single::run),
    ("upkeep", upkeep::run),
    ("space", space::run),
    ("homes", || homes::run(&[])),
    ("sustained", || sustained::run(&[])),
    ("scale", scale::run),
];

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let has_flags = wanted.get(1).is_some_and(|word| word.starts_with('-'));
    // A benchmark with flags runs alone. `wan` needs root, so it runs only when it is named.
    match wanted.first().map(String::as_str) {
        Some("wan") => return report("wan", wan::run(&wanted)),
        Some("homes") if has_flags => return report("homes", homes::run(&wanted)),
        Some("sustained") if has_flags => return report("sustained", sustained::run(&wanted)),
        _ => {}
    }
    if let Some(unknown) = wanted
        .iter()
        .find(|&wanted| BENCHMARKS.iter().all(|(name, _)| name != wanted))
    {
        eprintln!(
            "there is no benchmark {unknown:?}; there are {:?}, and wan by itself",
            BENCHMARKS.map(|(name, _)| name)
        );
        return ExitCode::from(2);
    }
    for (name, run) in BENCHMARKS
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        println!("\n## {name}\n");
        if report(name, run()) == ExitCode::FAILURE {
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

fn report(name: &str, outcome: Result) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{name} failed: {error}");
            ExitCode::FAILURE
        }
    }
}
