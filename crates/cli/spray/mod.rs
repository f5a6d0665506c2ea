//! The commands of the decentralized and fountain codes.

mod collect;
mod scatter;
mod sim;
mod spool;

use std::sync::Mutex;

use hiercode_spray::files::Skipped;
use hiercode_spray::{Error, Progress};
use indicatif::ProgressBar;

use crate::failure::{Failure, Outcome};
use crate::output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Code many files into one entry for each storage node, with no coordination between them
    ///
    /// With the decentralized code, almost any k entries restore all k files. With the fountain
    /// code, a few more than k entries restore nearly all files, in linear time.
    #[command(after_help = "Example:\n  hiercode spray *.csv --nodes 30 --out nodes")]
    Spray(scatter::Args),
    /// Restore sprayed files from any of their entries
    ///
    /// If the entries do not suffice, it writes each file that they determine, says about how many
    /// more it needs, and exits 1. Damaged, repeated and foreign entries are named and skipped.
    #[command(after_help = "Example:\n  hiercode collect nodes/node-1*.spray --out restored")]
    Collect(collect::Args),
    /// Run the decentralized and fountain codes on simulated networks
    #[command(subcommand)]
    Sim(sim::Command),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Spray(args) => args.run(),
            Self::Collect(args) => args.run(),
            Self::Sim(command) => command.run(),
        }
    }
}

/// Runs `job` with a progress bar for each of its stages.
fn with_progress<T>(job: impl FnOnce(&dyn Progress) -> Result<T, Error>) -> Outcome<T> {
    job(&Bars::default()).map_err(|error| match error {
        Error::Invalid(_) => Failure::input(error),
        _ => Failure::job(error),
    })
}

#[derive(Default)]
struct Bars(Mutex<Option<ProgressBar>>);

impl Progress for Bars {
    fn start(&self, stage: &'static str, total: u64) {
        if let Ok(mut bar) = self.0.lock() {
            // The old bar clears its line first.
            *bar = None;
            bar.insert(output::step_progress(stage, total)).tick();
        }
    }

    fn advance(&self, units: u64) {
        if let Ok(Some(bar)) = self.0.lock().as_deref() {
            bar.inc(units);
        }
    }
}

fn note_skipped(skipped: &[Skipped]) {
    for Skipped { path, reason, .. } in skipped {
        output::note(output::printable(&format!(
            "skipped {}: {reason}",
            path.display()
        )));
    }
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

fn files(count: usize) -> String {
    counted(count, "file", "files")
}

fn entries(count: usize) -> String {
    counted(count, "entry", "entries")
}

/// The first few of `names`, on one line.
fn some_of<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const SHOWN: usize = 10;
    let hidden = names.len().saturating_sub(SHOWN);
    let shown: Vec<String> = names
        .take(SHOWN)
        .map(|name| output::printable(name))
        .collect();
    match hidden {
        0 => shown.join(", "),
        _ => format!("{} and {hidden} more (--json lists all)", shown.join(", ")),
    }
}
