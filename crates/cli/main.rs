//! The `hiercode` command: it parses arguments, calls the libraries and prints.

mod coding;
mod destination;
mod failure;
mod files;
mod output;
mod planning;
mod plot;
mod regen;
mod serving;
mod spray;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::Outcome;

/// Topology-aware erasure codes, and an S3 object store built on them.
#[derive(Parser)]
#[command(name = "hiercode", version)]
#[command(after_help = "Wherever a file is read or written, - stands for stdin or stdout.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Planning(planning::Command),
    #[command(flatten)]
    Serving(serving::Command),
    #[command(flatten)]
    Coding(coding::Command),
    #[command(flatten)]
    Regen(regen::Command),
    #[command(flatten)]
    Spray(spray::Command),
    /// Print a completion script for a shell
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Planning(command) => command.run(),
        Command::Serving(command) => command.run(),
        Command::Coding(command) => command.run(),
        Command::Regen(command) => command.run(),
        Command::Spray(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
    };
    outcome.map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "hiercode", &mut script);
    output::print(String::from_utf8_lossy(&script).trim_end())
}
