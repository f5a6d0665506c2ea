//! `hiercode regen`: minimum-cost repair, planned and carried out.

mod destination;
mod plan;
mod progress;
mod store;

use hiercode_regen::{CostModel, Error};

use crate::failure::{Failure, Outcome};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Repair a node at least cost, where any K nodes must give a file back
    #[command(subcommand)]
    Regen(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// Find the cheapest traffic that rebuilds a failed node
    Plan(plan::Plan),
    /// Store a file as one piece in each node's folder
    Encode(store::Encode),
    /// Rebuild one node's piece along the cheapest plan
    Repair(store::Repair),
    /// Get the file back from any K pieces
    Decode(store::Decode),
    /// Check every piece, and that every K of them decode
    Verify(store::Verify),
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Cost {
    /// A link's cost times its traffic
    Linear,
    /// A link's cost times the square of its traffic
    Quadratic,
}

impl Command {
    pub fn run(self) -> Outcome {
        let Self::Regen(action) = self;
        match action {
            Action::Plan(plan) => plan.run(),
            Action::Encode(encode) => encode.run(),
            Action::Repair(repair) => repair.run(),
            Action::Decode(decode) => decode.run(),
            Action::Verify(verify) => verify.run(),
        }
    }
}

impl From<Cost> for CostModel {
    fn from(cost: Cost) -> Self {
        match cost {
            Cost::Linear => Self::Linear,
            Cost::Quadratic => Self::Quadratic,
        }
    }
}

fn failure(error: Error) -> Failure {
    use std::io::ErrorKind::{AlreadyExists, NotADirectory, NotFound, PermissionDenied};

    match &error {
        Error::Invalid(_) => Failure::input(error),
        Error::Io { source, .. }
            if [AlreadyExists, NotADirectory, NotFound, PermissionDenied]
                .contains(&source.kind()) =>
        {
            Failure::input(error)
        }
        _ => Failure::job(error),
    }
}

/// About five significant digits, without trailing zeros.
fn number(value: f64) -> String {
    if value != 0.0 && !(1e-4..1e15).contains(&value) {
        return format!("{value:.4e}");
    }
    let decimals = (4.0 - value.log10().floor()).clamp(0.0, 8.0) as usize;
    let rounded: f64 = format!("{value:.decimals$}").parse().unwrap_or(value);
    rounded.to_string()
}
