//! `import`, `design`, `plan` and `drill`: the commands that make and judge a topology file.

mod design;
mod drill;
mod homes;
mod import;
mod plan;
mod progress;

use std::path::Path;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::Topology;

use crate::failure::Outcome;
use crate::files;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what a topology stores, what it survives, and how it compares
    Plan(plan::Args),
    /// Erase chunks of a trial stripe, and see how each node recovers
    Drill(drill::Args),
    /// Choose the sizes of a topology for the least storage that meets a goal
    Design(design::Args),
    /// Make a topology file of a network in GML, GraphML, DOT, JSON or CSV
    Import(import::Args),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Plan(args) => args.run(),
            Self::Drill(args) => args.run(),
            Self::Design(args) => args.run(),
            Self::Import(args) => args.run(),
        }
    }
}

fn load(file: &Path) -> Outcome<Code> {
    let topology = files::load(file, Topology::parse)?;
    Ok(Code::new(Arc::new(topology)))
}

/// A node's name for a table, with its label if it has one.
fn titled(name: &str, label: Option<&str>) -> String {
    match label.filter(|&label| label != name) {
        Some(label) => format!("{name} “{label}”"),
        None => name.to_owned(),
    }
}

/// Reads `0.02` or `2%`.
fn fraction(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let fraction = number
        .trim()
        .parse::<f64>()
        .ok()
        .map(|number| number / whole);
    fraction
        .filter(|fraction| (0.0..=1.0).contains(fraction))
        .ok_or("give a fraction from 0 to 1, such as 0.02, or a percentage, such as 2%")
}
