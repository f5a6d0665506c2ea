//! `hiercode design`.

use std::path::PathBuf;

use hiercode_planner::design::{Design, DesignError, Goal, Stage};
use hiercode_topology::{Draft, MAX_LEVEL};
use serde_json::{Value, json};

use super::progress;
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    /// A topology file whose nodes give `data`, or `drives`, or both
    file: PathBuf,
    /// Any this many nodes can be lost at once
    #[arg(long, value_name = "N", default_value_t = 1)]
    survive_nodes: usize,
    /// Every node repairs this many drives alone
    #[arg(long, value_name = "T", default_value_t = 2)]
    local_drives: usize,
    /// Add cycles up to this level, where they meet the goal or save storage
    #[arg(long, value_name = "L", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=MAX_LEVEL as i64))]
    levels: u8,
    #[command(flatten)]
    format: Format,
}

impl Args {
    pub fn run(self) -> Outcome {
        let draft = files::load(&self.file, Draft::parse)?;
        let goal = Goal::new(self.survive_nodes, self.local_drives).with_levels(self.levels.into());
        let design = progress::watching(Stage::Sizes, |on_stage| {
            Design::search_with_progress(&draft, goal, on_stage)
        });
        let design = design.map_err(|error| match error {
            DesignError::Draft(error) => Failure::diagnostic(error),
            DesignError::TooLarge(_) => Failure::input(error),
            _ => Failure::job(error),
        })?;
        output::note(design.reasoning().join("\n"));
        self.format
            .print(&as_json(&design), |_| design.text.clone())
    }
}

fn as_json(design: &Design) -> Value {
    let nodes = design.topology.nodes().iter().map(|node| {
        let mut shown = json!({"name": node.name(), "data": node.data(), "parity": node.parity(), "shared": node.shared()});
        if let Some(label) = node.label() {
            shown["label"] = label.into();
        }
        shown
    });
    json!({
        "overhead": design.topology.overhead(),
        "least_overhead": design.least_overhead,
        "optimal": design.is_optimal(),
        "cycles_added": design.cycles_added,
        "seed": design.topology.seed(),
        "nodes": Value::from_iter(nodes),
        "topology": design.text,
    })
}
