//! `hiercode drill`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use hiercode_code::{ChunkId, Code};
use hiercode_planner::drill::{Drill, Losses, Trials, parse_erasure};
use hiercode_planner::words::{self, rounded};

use super::fraction;
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};

const MAX_TRIALS: u64 = 1_000_000_000;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("chances").multiple(true).requires("trials"))]
pub struct Args {
    /// The topology file
    file: PathBuf,
    /// Chunks to erase, such as ams:0,1,2 or ams:0-2 or ams:all; may be repeated
    #[arg(long, value_name = "NODE:CHUNKS")]
    erase: Vec<String>,
    /// Damage this many stripes at random, and count the levels that they need
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=MAX_TRIALS))]
    trials: Option<u64>,
    /// In each trial, the chance that a chunk is erased (0.05 or 5%)
    #[arg(long, value_name = "P", value_parser = fraction, group = "chances")]
    drive_loss: Option<f64>,
    /// In each trial, the chance that a whole node is erased
    #[arg(long, value_name = "P", value_parser = fraction, group = "chances")]
    node_loss: Option<f64>,
    /// The same seed gives the same bytes and the same trials
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    format: Format,
}

impl Args {
    pub fn run(self) -> Outcome {
        let code = super::load(&self.file)?;
        let mut erased = BTreeSet::new();
        for text in &self.erase {
            erased.extend(parse_erasure(&code, text).map_err(Failure::input)?);
        }
        match self.trials {
            Some(trials) => self.run_trials(&code, trials, erased),
            None => self.run_once(&code, &erased),
        }
    }

    fn run_once(&self, code: &Code, erased: &BTreeSet<ChunkId>) -> Outcome {
        let drill = Drill::run(code, erased, self.seed).map_err(Failure::job)?;
        self.format
            .print(&drill, |drill| drill_for_people(code, drill))?;
        match drill.lost()[..] {
            [] => Ok(()),
            ref lost => Err(Failure::job(format!(
                "the data of {} is lost",
                words::list(lost)
            ))),
        }
    }

    fn run_trials(&self, code: &Code, trials: u64, always: BTreeSet<ChunkId>) -> Outcome {
        if self.drive_loss.or(self.node_loss).is_none() {
            return Err(Failure::input(
                "--trials needs --drive-loss, --node-loss or both",
            ));
        }
        let mut losses = Losses::default();
        losses.drive_loss = self.drive_loss.unwrap_or(0.0);
        losses.node_loss = self.node_loss.unwrap_or(0.0);
        losses.seed = self.seed;
        losses.always = always;
        let progress = output::step_progress("trials", trials);
        let trials = Trials::run(code, trials, losses, || progress.inc(1));
        progress.finish_and_clear();
        self.format.print(&trials, trials_for_people)
    }
}

fn drill_for_people(code: &Code, drill: &Drill) -> String {
    let mut table = output::table([
        "node",
        "erased",
        "level",
        "chunks sent",
        "over links",
        "nodes asked",
    ]);
    for (node, given) in drill.nodes.iter().zip(code.topology().nodes()) {
        table.add_row([
            super::titled(&node.name, given.label()),
            node.erased.len().to_string(),
            node.level.to_string(),
            node.chunks_sent.to_string(),
            node.link_chunks.to_string(),
            words::list(&node.asked),
        ]);
    }
    let recovered = drill.nodes.len() - drill.lost().len();
    format!(
        "{}\n\nThe data of {recovered} of {} was decoded, and matches byte for byte.",
        table.trim_fmt(),
        words::count(drill.nodes.len(), "node"),
    )
}

fn trials_for_people(trials: &Trials) -> String {
    let reads: u64 = trials.levels.iter().map(|count| count.reads).sum();
    let share =
        |part: u64, whole: u64| format!("{part} ({:.2}%)", 100.0 * part as f64 / whole as f64);
    let mut table = output::table(["level", "reads of a node", "trials with this as the worst"]);
    for count in &trials.levels {
        table.add_row([
            count.level.to_string(),
            share(count.reads, reads),
            share(count.trials, trials.trials),
        ]);
    }
    let [low, high] = trials.loss_interval;
    let range = match low > 0.0 {
        true => format!("from {} to {}", rounded(low), rounded(high)),
        false => format!("below {}", rounded(high)),
    };
    format!(
        "{}\n\nThe chance that a trial loses data is {range}, with 95% confidence.",
        table.trim_fmt()
    )
}
