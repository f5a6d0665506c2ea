//! What `serve` and `rebuild-catalog` need for PostgreSQL, and for one node of a cluster.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::Postgres;
use hiercode_server::{ClusterSecret, Listener, NodePorts, PeerClient, StartError};
use hiercode_store::{Cluster, Config, Drives, ErrorKind, Store};
use hiercode_topology::Topology;
use tokio::time::sleep;

use super::serve::{address, start_failure, store_failure};
use super::{environment, process};
use crate::failure::{Failure, Outcome};
use crate::output::{self, printable};

const CLUSTER_SECRET: &str = "HIERCODE_CLUSTER_SECRET";
const SECRET_ADVICE: &str = "Give every daemon the same one, such as `openssl rand -hex 32` makes.";
const RETRY_DELAY: Duration = Duration::from_millis(500);
/// The other daemons take this long to notice a new one, and until then write without it.
const INTRODUCTION: Duration = Duration::from_millis(800);

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Use only this node's drives, and reach the other nodes at their `address`
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Keep the catalog in PostgreSQL: postgres://USER@HOST[,HOST...]/DATABASE
    #[arg(
        long,
        value_name = "URL",
        env = "HIERCODE_CATALOG",
        hide_env_values = true
    )]
    catalog: Option<String>,
}

/// The store that the flags describe.
pub struct Setup {
    pub config: Config,
    pub member: Option<Member>,
    is_on_postgres: bool,
}

/// This process's place in a cluster.
pub struct Member {
    node: String,
    address: String,
    ports: NodePorts,
}

impl ClusterArgs {
    pub fn setup(&self, topology: Topology, data_dir: &Path) -> Outcome<Setup> {
        let mut config = Config::embedded(topology, data_dir);
        if let Some(url) = &self.catalog {
            let database: Postgres = (url.trim().parse()).map_err(|error| {
                Failure::input(format!("cannot use the catalog's URL: {error}"))
            })?;
            config.catalog = Arc::new(database);
        }
        let member = self.node.as_ref().map(|node| join(&mut config, node));
        Ok(Setup {
            member: member.transpose()?,
            config,
            is_on_postgres: self.catalog.is_some(),
        })
    }

    pub fn require_shared_catalog(&self) -> Outcome {
        if self.node.is_some() && self.catalog.is_none() {
            return Err(Failure::input(
                "the nodes of a cluster share a catalog, so --node needs --catalog postgres://…",
            ));
        }
        Ok(())
    }
}

fn join(config: &mut Config, name: &str) -> Outcome<Member> {
    let topology = &config.topology;
    let node = topology.node(topology.find(name).map_err(Failure::input)?);
    let address = node.address().ok_or_else(|| {
        Failure::input(format!(
            "node {} has no address\n\
             In a cluster each [[node]] needs one, such as address = \"10.0.0.1:9000\".",
            node.name()
        ))
    })?;
    let secret = environment::secret(CLUSTER_SECRET)?
        .ok_or_else(|| Failure::input(format!("--node needs {CLUSTER_SECRET}\n{SECRET_ADVICE}")))?;
    let secret = ClusterSecret::new(&secret).map_err(|error| {
        Failure::input(format!(
            "cannot use {CLUSTER_SECRET}: {error}\n{SECRET_ADVICE}"
        ))
    })?;
    config.cluster = Some(Cluster {
        node: node.name().to_owned(),
        transport: Arc::new(PeerClient::new(&secret)),
    });
    Ok(Member {
        node: node.name().to_owned(),
        address: address.to_owned(),
        ports: NodePorts::new(&secret),
    })
}

impl Member {
    pub fn address(&self) -> Outcome<SocketAddr> {
        address(&self.address).map_err(|_| self.cannot_listen("its name does not resolve"))
    }

    /// Whether a socket at `listen` gets what is sent to the node's address. With a wildcard that
    /// address need not be this machine's own, as behind NAT.
    fn is_reached_at(&self, listen: SocketAddr) -> bool {
        let has_same_port = self.address.ends_with(&format!(":{}", listen.port()));
        (listen.ip().is_unspecified() && has_same_port) || address(&self.address) == Ok(listen)
    }

    fn listen_alone(&mut self, listen: Option<SocketAddr>) -> Outcome {
        let address = match listen.filter(|&listen| self.is_reached_at(listen)) {
            Some(listen) => listen,
            None => self.address()?,
        };
        self.ports
            .bind(address)
            .map_err(|error| self.cannot_listen(error))
    }

    fn cannot_listen(&self, reason: impl std::fmt::Display) -> Failure {
        Failure::job(format!(
            "cannot listen on {}, the address of node {}: {reason}\n\
             Check that this is the node's machine and that its daemon is not running already. \
             Behind NAT, give --listen 0.0.0.0 with the same port.",
            self.address, self.node
        ))
    }
}

impl Setup {
    /// Binds the S3 server's socket. Peers are answered on it too, and on one of their own unless
    /// that is enough.
    pub async fn listen(&mut self, config: hiercode_server::Config) -> Outcome<Listener> {
        let listen = config.address;
        let bound = Listener::bind(config).await;
        let Some(member) = &mut self.member else {
            return bound.map_err(start_failure);
        };
        let is_shared = member.is_reached_at(listen);
        let mut listener = bound.map_err(|error| match error {
            StartError::Bind(_, cause) if is_shared => member.cannot_listen(cause),
            other => start_failure(other),
        })?;
        member.ports.share(&mut listener);
        if !is_shared {
            member.listen_alone(None)?;
        }
        Ok(listener)
    }

    /// Waits for as long as PostgreSQL is away, or the node has not been applied yet.
    pub async fn open_store(&self) -> Outcome<Store> {
        let mut last_reason = String::new();
        loop {
            let reason = match Store::open(self.config.clone()).await {
                Ok(store) => return Ok(self.introduce(store).await),
                Err(error) if self.is_on_postgres && error.kind() == ErrorKind::Unavailable => {
                    printable(&error.to_string())
                }
                Err(error) => return Err(store_failure(error)),
            };
            if reason != last_reason {
                tracing::warn!("waiting: {reason}");
            }
            if let Some(member) = &self.member {
                member.ports.wait_for(reason.clone());
            }
            last_reason = reason;
            sleep(RETRY_DELAY).await;
        }
    }

    async fn introduce(&self, store: Store) -> Store {
        if let Some(member) = &self.member {
            member.ports.serve_store(store.clone());
            sleep(INTRODUCTION).await;
        }
        store
    }

    /// Opens the drives without a catalog. In a cluster the other daemons can read them too.
    pub async fn open_drives(&mut self, listen: Option<SocketAddr>) -> Outcome<Arc<Drives>> {
        let drives = Drives::open(self.config.clone()).await;
        let drives = Arc::new(drives.map_err(store_failure)?);
        if let Some(member) = &mut self.member {
            member.listen_alone(listen)?;
            member.ports.serve_drives(drives.clone());
            sleep(INTRODUCTION).await;
        }
        Ok(drives)
    }

    pub async fn serve_drives(mut self, listen: Option<SocketAddr>) -> Outcome {
        let stop = process::stop_signal().map_err(Failure::job)?;
        self.open_drives(listen).await?;
        output::print(
            "The drives are ready for `hiercode rebuild-catalog --node` on another node.",
        )?;
        stop.await;
        Ok(())
    }
}
