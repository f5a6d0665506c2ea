//! `serve`, and the commands that talk to a running server.

mod admin;
mod client;
mod cluster;
mod environment;
mod keys;
mod limits;
mod process;
mod rebuild;
mod serve;
mod takeover;

use crate::failure::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the object store, and serve it over S3
    Serve(serve::Args),
    #[command(flatten)]
    Admin(admin::Command),
    /// Restart a cluster from one node's replica of the catalog, when a majority is gone for good
    RecoverCatalog(takeover::Recover),
    /// Turn an embedded or a PostgreSQL catalog into a replicated one
    ImportCatalog(takeover::Import),
    /// Restore a lost catalog from the drives alone
    RebuildCatalog(rebuild::Args),
    /// Manage the access keys of a running server
    #[command(subcommand)]
    Key(keys::Command),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Serve(args) => args.run(),
            Self::Admin(command) => command.run(),
            Self::RebuildCatalog(args) => args.run(),
            Self::RecoverCatalog(args) => args.run(),
            Self::ImportCatalog(args) => args.run(),
            Self::Key(command) => command.run(),
        }
    }
}
