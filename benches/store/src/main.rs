//! Benchmarks of the store as clients see it. `benches/store/run` sets them up.

mod compare;
mod disk;
mod http;
mod load;
mod scale;
mod server;
mod single;
mod space;
mod upkeep;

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
    if let Some(unknown) = wanted
        .iter()
        .find(|&wanted| BENCHMARKS.iter().all(|(name, _)| name != wanted))
    {
        eprintln!(
            "there is no benchmark {unknown:?}; there are {:?}",
            BENCHMARKS.map(|(name, _)| name)
        );
        return ExitCode::from(2);
    }
    for (name, run) in BENCHMARKS
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        println!("\n## {name}\n");
        if let Err(error) = run() {
            eprintln!("{name} failed: {error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
