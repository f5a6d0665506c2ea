//! The codec against ISA-L, with reed-solomon-erasure and memcpy beside them.
//!
//! `cargo run --release -- [SECTION…]` prints Markdown tables. The sections are `cached`,
//! `streaming`, `threads` and `plans`; without any, all are run.

mod arena;
mod cases;
mod isal;
mod plans;
mod race;
mod threads;

use std::process::ExitCode;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_gf::Kernel;
use hiercode_topology::Topology;

const SECTIONS: [(&str, fn()); 4] = [
    ("cached", || race::print_table(&arena::CACHED)),
    ("streaming", || race::print_table(&arena::STREAMING)),
    ("threads", threads::print_table),
    ("plans", plans::print_table),
];

fn main() -> ExitCode {
    let names = SECTIONS.map(|(name, _)| name);
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!(
            "there is no section {unknown:?}; there are {}",
            names.join(", ")
        );
        return ExitCode::from(2);
    }
    println!("Kernel: {}", Kernel::best());
    for (name, print) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            println!();
            print();
        }
    }
    ExitCode::SUCCESS
}

fn code(name: &str) -> Code {
    let path = format!(
        "{}/../../topologies/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    );
    Code::new(Arc::new(
        Topology::load(path).expect("the topology is in the repository"),
    ))
}

/// The CPU time that this thread has had, which leaves out the turns of other processes.
fn thread_seconds() -> f64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// The value below which `fraction` of the samples lie.
fn quantile(samples: impl IntoIterator<Item = f64>, fraction: f64) -> f64 {
    let mut samples: Vec<f64> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() as f64 * fraction) as usize]
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    quantile(samples, 0.5)
}
