//! Benchmarks of the store as clients see it. `benches/store/run` sets them up.

mod compare;
mod disk;
mod http;
mod load;
mod scale;
mod server;
mod signature;
mod single;
mod space;
mod upkeep;
mod wan;

use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Benchmark = (&'static str, fn() -> Result);

const BENCHMARKS: [Benchmark; 5] = [
    ("compare", compare::run),
    ("single", single::run),
    ("upkeep", upkeep::run),
    ("space", space::run),
    ("scale", scale::run),
];

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    // It needs root and has flags of its own, so it runs alone and only when it is named.
    if wanted.first().is_some_and(|name| name == "wan") {
        return report("wan", wan::run(&wanted));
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
