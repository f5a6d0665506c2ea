//! `hiercode serve`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use hiercode_server::{Config, Daemon, Domain, Limits, Ready, TlsFiles, resolve};
use hiercode_topology::Topology;

use super::cluster::ClusterArgs;
use super::environment::{self, ACCESS_KEY, METRICS_TOKEN, SECRET_KEY};
use super::limits;
use super::process::{self, LogLevel};
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output;

const DRIVES_ARE_READY: &str =
    "The drives are ready for `hiercode rebuild-catalog --node` on another node.";
const KEPT_LOG_ENTRIES: usize = hiercode_store::Config::KEPT_LOG_ENTRIES as usize;
/// One may be stuck on a drive that hangs.
const PATIENCE_WITH_THREADS: Duration = Duration::from_secs(3);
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
    /// Rebuild the chunks of a drive that has been out for this long on its node's other drives
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = duration)]
    heal_after: Duration,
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
    /// While cut off from the other nodes, answer reads from what this one last knew
    #[arg(
        long,
        requires = "node",
        conflicts_with = "catalog",
        help_heading = "Cluster"
    )]
    stale_reads: bool,
    /// How many changes a replica keeps for nodes that are away; after more they get a whole copy
    #[arg(long, value_name = "N", default_value_t = KEPT_LOG_ENTRIES, value_parser = count)]
    #[arg(env = "HIERCODE_KEPT_LOG_ENTRIES", help_heading = "Cluster")]
    kept_log_entries: usize,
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
        let mut store = hiercode_store::Config::embedded(topology, &self.data_dir);
        store.must_exist = self.existing;
        store.kept_log_entries = self.kept_log_entries as u64;
        store.upload_expiry = self.upload_expiry;
        store.scrub_interval = self.scrub_interval;
        store.heal_after = self.heal_after;
        let topology = store.topology.clone();
        let daemon = self.cluster.daemon(store)?;
        process::start_logging(self.log_level);
        let own = topology
            .nodes()
            .iter()
            .filter(|node| self.cluster.runs(node.name()));
        let drives = own.map(|node| node.drive_count()).sum();
        let mut wanted = Limits::default();
        wanted.connections = self.limits.max_connections;
        wanted.uploads = self.limits.max_uploads;
        wanted.idle_timeout = self.limits.idle_timeout;
        let limits = limits::check(drives, wanted)?;
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let builder = builder
            .enable_all()
            .max_blocking_threads(limits::threads(drives));
        let runtime = builder.build().map_err(Failure::job)?;
        let outcome = if self.drives_only {
            let announce = || output::print(DRIVES_ARE_READY);
            runtime.block_on(daemon.serve_drives(self.listen, announce))
        } else {
            let config = self.server_config(&daemon, limits)?;
            runtime.block_on(daemon.serve(config, |ready| output::print(greeting(&ready))))
        };
        runtime.shutdown_timeout(PATIENCE_WITH_THREADS);
        outcome
    }

    fn server_config(&self, daemon: &Daemon, limits: Limits) -> Outcome<Config> {
        let mut config = Config::new(self.listen.map_or_else(|| daemon.default_address(), Ok)?);
        config.runs_upkeep = !self.no_upkeep;
        config.allows_stale_reads = self.stale_reads;
        config.admin = environment::admin_key()?;
        config.domains = self.domains.clone();
        if let Some(token) = environment::secret(METRICS_TOKEN)? {
            config.set_metrics_token(&token);
        }
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        config.tls = files.map(|(certificate, key)| TlsFiles { certificate, key });
        config.limits = limits;
        Ok(config)
    }
}

fn greeting(ready: &Ready) -> String {
    let url = &ready.url;
    let novelty = if ready.is_new {
        "This is a NEW, EMPTY store: there was none to open.\n"
    } else {
        ""
    };
    let (preamble, curl) = if ready.has_keys {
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

fn address(text: &str) -> Result<SocketAddr, String> {
    resolve(text).ok_or_else(|| "expected a host and a port, such as 127.0.0.1:9000".into())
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
