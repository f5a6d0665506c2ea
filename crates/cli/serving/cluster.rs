//! The flags that `serve` and `rebuild-catalog` share, and the daemon that they describe.

use hiercode_server::{ClusterSecret, Daemon, Member, StartError};
use hiercode_store::{Config, ErrorKind};

use super::environment;
use crate::failure::{Failure, Outcome};

const CLUSTER_SECRET: &str = "HIERCODE_CLUSTER_SECRET";
const SECRET_ADVICE: &str = "Give every daemon the same one, such as `openssl rand -hex 32` makes.";

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Run only this node and its replica of the catalog, and reach the others at their `address`
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Keep the catalog in PostgreSQL instead: postgres://USER@HOST[,HOST...]/DATABASE
    #[arg(
        long,
        value_name = "URL",
        env = "HIERCODE_CATALOG",
        hide_env_values = true
    )]
    catalog: Option<String>,
}

impl ClusterArgs {
    pub fn runs(&self, node: &str) -> bool {
        self.node.as_ref().is_none_or(|own| own == node)
    }

    pub fn daemon(&self, store: Config) -> Outcome<Daemon> {
        daemon(store, self.node.as_deref(), self.catalog.as_deref())
    }
}

pub fn daemon(store: Config, node: Option<&str>, postgres: Option<&str>) -> Outcome<Daemon> {
    let topology = store.topology.clone();
    let mut daemon = Daemon::new(store);
    if let Some(url) = postgres {
        daemon.use_postgres(url.trim())?;
    }
    if let Some(node) = node {
        daemon.join(Member::find(&topology, node)?, &cluster_secret()?);
    }
    Ok(daemon)
}

fn cluster_secret() -> Outcome<ClusterSecret> {
    let secret = environment::secret(CLUSTER_SECRET)?
        .ok_or_else(|| Failure::input(format!("--node needs {CLUSTER_SECRET}\n{SECRET_ADVICE}")))?;
    ClusterSecret::new(&secret).map_err(|error| {
        Failure::input(format!(
            "cannot use {CLUSTER_SECRET}: {error}\n{SECRET_ADVICE}"
        ))
    })
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Store(error) => store_failure(error),
            StartError::Bind(..) | StartError::BindNode { .. } | StartError::Signals(_) => {
                Self::job(error)
            }
            StartError::OpenBeyondLoopback(_)
            | StartError::OpenDespiteKeys
            | StartError::Tls { .. }
            | StartError::CatalogUrl(_)
            | StartError::UnknownNode(_)
            | StartError::NoAddress(_) => Self::input(error),
        }
    }
}

pub fn store_failure(error: hiercode_store::Error) -> Failure {
    match error.kind() {
        ErrorKind::BadInput => Failure::input(error),
        _ => Failure::job(error),
    }
}
