//! The commands with which an operator looks after a running store.

mod apply;
mod catalog;
mod drives;
mod inspect;
mod status;
mod upkeep;
pub mod words;

use super::client::Endpoint;
use crate::failure::Outcome;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a running store's nodes, drives, space and safety
    #[command(after_help = "Exits with 1 if data cannot be read.")]
    Status(status::Args),
    /// Show where an object's chunks lie, and the level that a read needs now
    #[command(after_help = "Exits with 1 if the object cannot be read.")]
    Inspect(inspect::Args),
    /// Take drives out, to unmount them or to rehearse a failure; nothing on them changes
    Fail(drives::Args),
    /// Undo `fail` or `drain`
    Revive(drives::Args),
    /// Take blank drives into use in place of lost ones
    Replace(drives::Args),
    /// Move every chunk off drives, working or dead, so that they can be unmounted
    #[command(after_help = "Exits with 1 if chunks are left; run it again to resume.")]
    Drain(drives::Args),
    /// Fold, drop, compact and free space until nothing is left to do
    #[command(after_help = "Exits with 1 if a step failed.")]
    Settle(Remote),
    /// Rebuild missing and damaged chunks, and wait until that is done
    #[command(after_help = "Exits with 1 unless the repair queue is empty and every drive is up.")]
    Heal(Remote),
    /// Check every block of every chunk, and queue what is bad for repair
    #[command(after_help = "Exits with 1 if damage is beyond repair, or a check failed.")]
    Scrub(Remote),
    /// Show what a new topology would change, and with --yes change it online
    #[command(after_help = "Exits with 1 if stripes are left to migrate; run it again to resume.")]
    Apply(apply::Args),
}

#[derive(clap::Args)]
pub struct Remote {
    #[command(flatten)]
    endpoint: Endpoint,
    #[command(flatten)]
    format: Format,
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Status(args) => args.run(),
            Self::Inspect(args) => args.run(),
            Self::Fail(args) => args.fail(),
            Self::Revive(args) => args.revive(),
            Self::Replace(args) => args.replace(),
            Self::Drain(args) => args.drain(),
            Self::Settle(remote) => upkeep::settle(&remote),
            Self::Heal(remote) => upkeep::heal(&remote),
            Self::Scrub(remote) => upkeep::scrub(&remote),
            Self::Apply(args) => args.run(),
        }
    }
}
