//! `hiercode serve`.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use hiercode_server::{Config, Domain, Limits, Listener, Server, StartError, TlsFiles};
use hiercode_store::{ErrorKind, Store};
use hiercode_topology::Topology;

use super::cluster::{ClusterArgs, Setup};
use super::environment::{self, ACCESS_KEY, METRICS_TOKEN, SECRET_KEY};
use super::process::{self, LogLevel};
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output;

const DEFAULT_LISTEN: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 9000);
const MAX_DURATION: Duration = Duration::from_secs(3650 * 24 * 60 * 60);

#[derive(clap::Args)]
#[command(after_help = "\
Without keys the server is open, and listens only on loopback.

Environment:
  HIERCODE_ACCESS_KEY, HIERCODE_SECRET_KEY  The admin key. With it, every request must be signed.
  HIERCODE_METRICS_TOKEN                    A bearer token that may read /_hiercode/metrics.
  HIERCODE_CLUSTER_SECRET                   With --node: what all daemons of the cluster share.")]
pub struct Args {
    /// The topology file
    file: PathBuf,
    /// The folder for the catalog, and for drives that the topology gives no path
    #[arg(long, value_name = "DIR", default_value = "hiercode-data")]
    #[arg(value_parser = files::folder())]
    data_dir: PathBuf,
    /// Refuse to make a new store, as when the volume under --data-dir is not mounted
    #[arg(long)]
    existing: bool,
    /// Where to serve S3; port 0 picks a free one [default: 127.0.0.1:9000, or the node's address]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: Option<SocketAddr>,
    /// Take BUCKET.NAME as the host of a bucket; repeat it, or use commas, for several names
    #[arg(
        long = "domain",
        value_name = "NAME",
        env = "HIERCODE_DOMAIN",
        value_delimiter = ','
    )]
    domains: Vec<Domain>,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key", value_parser = files::openable())]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert", value_parser = files::openable())]
    tls_key: Option<PathBuf>,
    /// Abort multipart uploads that are this old
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = duration)]
    upload_expiry: Duration,
    /// The pause between two scrubs, each of which checks every block
    #[arg(long, value_name = "TIME", default_value = "14d", value_parser = duration)]
    scrub_interval: Duration,
    /// Fold, compact, free, heal and scrub only when a command says so
    #[arg(long)]
    no_upkeep: bool,
    #[command(flatten)]
    limits: LimitArgs,
    /// What to log on stderr; debug has a line for each request
    #[arg(
        long,
        value_name = "LEVEL",
        env = "HIERCODE_LOG",
        default_value = "info"
    )]
    log_level: LogLevel,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Use no catalog, and only let `rebuild-catalog` on another node read this node's drives
    #[arg(long, requires = "node", help_heading = "Cluster")]
    drives_only: bool,
}

#[derive(clap::Args)]
struct LimitArgs {
    /// Answer further connections with 503 SlowDown
    #[arg(long, value_name = "N", default_value_t = Limits::default().connections, value_parser = count)]
    max_connections: usize,
    /// Answer further uploads in flight with 503 SlowDown
    #[arg(long, value_name = "N", default_value_t = Limits::default().uploads, value_parser = count)]
    max_uploads: usize,
    /// Close connections that are idle or stalled for this long
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = duration)]
    idle_timeout: Duration,
}

impl Args {
    pub fn run(self) -> Outcome {
        let topology = files::load(&self.file, Topology::parse)?;
        let mut setup = self.cluster.setup(topology, &self.data_dir)?;
        setup.config.must_exist = self.existing;
        setup.config.upload_expiry = self.upload_expiry;
        setup.config.scrub_interval = self.scrub_interval;
        process::start_logging(self.log_level);
        process::raise_open_file_limit();
        let runtime = tokio::runtime::Runtime::new().map_err(Failure::job)?;
        if self.drives_only {
            return runtime.block_on(setup.serve_drives(self.listen));
        }
        self.cluster.require_shared_catalog()?;
        let config = self.server_config(&setup)?;
        runtime.block_on(serve(setup, config, !self.no_upkeep))
    }

    fn server_config(&self, setup: &Setup) -> Outcome<Config> {
        let mut config = Config::new(match (self.listen, &setup.member) {
            (Some(listen), _) => listen,
            (None, Some(member)) => member.address()?,
            (None, None) => DEFAULT_LISTEN.into(),
        });
        config.admin = environment::admin_key()?;
        config.domains = self.domains.clone();
        if let Some(token) = environment::secret(METRICS_TOKEN)? {
            config.set_metrics_token(&token);
        }
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        config.tls = files.map(|(certificate, key)| TlsFiles { certificate, key });
        config.limits.connections = self.limits.max_connections;
        config.limits.uploads = self.limits.max_uploads;
        config.limits.idle_timeout = self.limits.idle_timeout;
        Ok(config)
    }
}

async fn serve(mut setup: Setup, config: Config, runs_upkeep: bool) -> Outcome {
    let has_keys = config.admin.is_some();
    let in_the_clear = config.tls.is_none() && !config.address.ip().is_loopback();
    let listener = setup.listen(config).await?;
    if in_the_clear {
        tracing::warn!("objects and new keys cross the network unencrypted; see --tls-cert");
    }

    let mut stop = pin!(process::stop_signal().map_err(Failure::job)?);
    let store = tokio::select! {
        store = setup.open_store() => store?,
        () = &mut stop => return Ok(()),
    };
    let outcome = serve_until_stopped(listener, &store, has_keys, runs_upkeep, stop).await;
    drop(setup);
    store.close().await;
    outcome
}

async fn serve_until_stopped(
    listener: Listener,
    store: &Store,
    has_keys: bool,
    runs_upkeep: bool,
    stop: impl Future<Output = ()>,
) -> Outcome {
    let server = Server::new(listener, store.clone())
        .await
        .map_err(start_failure)?;
    if runs_upkeep {
        store.start_upkeep();
    }
    output::print(greeting(&server.url(), has_keys, store.is_new()))?;
    let logged_stop = async {
        stop.await;
        tracing::info!("stopping");
    };
    server.run(logged_stop).await;
    Ok(())
}

fn greeting(url: &str, has_keys: bool, is_new: bool) -> String {
    let novelty = if is_new {
        "This is a NEW, EMPTY store: there was none to open.\n"
    } else {
        ""
    };
    let (preamble, curl) = if has_keys {
        let alias = format!(
            "  s3curl() {{ curl --aws-sigv4 aws:amz:us-east-1:s3 -u \"${ACCESS_KEY}:${SECRET_KEY}\" \
             -H x-amz-content-sha256:UNSIGNED-PAYLOAD \"$@\"; }}\n"
        );
        (format!("Requests must be signed. Try:\n{alias}"), "s3curl")
    } else {
        (
            "There are no keys, so anyone on this machine has full access. Try:\n".into(),
            "curl",
        )
    };
    format!(
        "listening on {url}\n\n{novelty}{preamble}  \
         {curl} -X PUT {url}/demo\n  \
         {curl} -X PUT --data-binary 'Hello, world' {url}/demo/hello.txt\n  \
         {curl} -i {url}/demo/hello.txt\n  \
         {curl} '{url}/demo?list-type=2'\n\n\
         The status page is at {url}/_hiercode/"
    )
}

pub fn start_failure(error: StartError) -> Failure {
    match error {
        StartError::Store(error) => store_failure(error),
        StartError::Bind(..) => Failure::job(error),
        _ => Failure::input(error),
    }
}

pub fn store_failure(error: hiercode_store::Error) -> Failure {
    match error.kind() {
        ErrorKind::BadInput => Failure::input(error),
        _ => Failure::job(error),
    }
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let resolved = text.to_socket_addrs().ok();
    // Clients that are given `localhost` all reach 127.0.0.1, but not all reach ::1.
    let chosen = resolved.and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    chosen.ok_or_else(|| "expected a host and a port, such as 127.0.0.1:9000".into())
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = humantime::parse_duration(text).ok();
    let sensible = parsed.filter(|duration| !duration.is_zero() && *duration <= MAX_DURATION);
    sensible.ok_or_else(|| "expected a time such as 30s, 12h or 7d, of at most 3650d".into())
}

fn count(text: &str) -> Result<usize, String> {
    let sensible = text
        .parse()
        .ok()
        .filter(|count| (1..=1_000_000).contains(count));
    sensible.ok_or_else(|| "expected a number from 1 to 1000000".into())
}
