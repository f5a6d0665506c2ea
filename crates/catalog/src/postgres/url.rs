//! Reads a connection URL. No message quotes it, because it may hold a password.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{self, SslMode};

use super::link::describe;
use super::tls::{Tls, TlsOptions};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const DEFAULT_POOL_SIZE: usize = 8;
const MAX_POOL_SIZE: usize = 256;
/// For a connection that dies alone, as when a firewall forgets it.
const TCP_SILENCE: Duration = Duration::from_secs(10);

/// Why a URL cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadUrl(pub(super) String);

pub struct Url {
    pub hosts: Vec<Host>,
    pub tls: Tls,
    pub connect_timeout: Duration,
    pub pool_size: usize,
}

pub struct Host {
    /// Its name and port, for messages.
    pub name: String,
    pub config: Config,
}

/// The parameters that the driver does not know, or knows only in part.
#[derive(Default)]
struct OwnOptions {
    tls: TlsOptions,
    pool_size: Option<String>,
}

impl Url {
    pub fn parse(url: &str) -> Result<Self, BadUrl> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(BadUrl(
                "expected a URL such as postgres://USER@HOST:5432/DATABASE".into(),
            ));
        }
        let query_start = url.find('?').unwrap_or(url.len());
        // Otherwise a part of the password could be taken for a host, and be shown as one.
        if url.matches('@').count() > 1 || url[query_start..].contains('@') {
            return Err(BadUrl(
                "in a password or a parameter, write @ as %40 and ? as %3F".into(),
            ));
        }
        let (base, query) = url.split_at(query_start);
        let (own, for_driver) = OwnOptions::take_from(query.trim_start_matches('?'));
        let mut all: Config = format!("{base}?{for_driver}")
            .parse()
            .map_err(|error| BadUrl(describe(&error)))?;
        if let (None, Ok(password)) = (all.get_password(), std::env::var("PGPASSWORD")) {
            all.password(password);
        }
        let tls = Tls::new(&own.tls)?;
        Ok(Self {
            hosts: hosts(&mut all, tls.mode)?,
            tls,
            connect_timeout: *all
                .get_connect_timeout()
                .unwrap_or(&DEFAULT_CONNECT_TIMEOUT),
            pool_size: own.pool_size()?,
        })
    }
}

impl OwnOptions {
    /// Also gives the rest of the query.
    fn take_from(query: &str) -> (Self, String) {
        let (mut own, mut rest) = (Self::default(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let option = match name {
                "sslmode" => &mut own.tls.mode,
                "sslrootcert" => &mut own.tls.roots,
                "sslcert" => &mut own.tls.certificate,
                "sslkey" => &mut own.tls.key,
                "pool_size" => &mut own.pool_size,
                _ => {
                    rest.push(pair);
                    continue;
                }
            };
            *option = Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
        }
        (own, rest.join("&"))
    }

    fn pool_size(&self) -> Result<usize, BadUrl> {
        let size = self.pool_size.as_ref();
        size.map_or(Some(DEFAULT_POOL_SIZE), |size| size.parse().ok())
            .filter(|size| (1..=MAX_POOL_SIZE).contains(size))
            .ok_or_else(|| BadUrl(format!("pool_size must be from 1 to {MAX_POOL_SIZE}")))
    }
}

/// One configuration for each host, so that all can be tried at once.
fn hosts(all: &mut Config, ssl_mode: SslMode) -> Result<Vec<Host>, BadUrl> {
    if all.get_hosts().is_empty() {
        for address in all.get_hostaddrs().to_vec() {
            all.host(address.to_string());
        }
    }
    if all.get_hosts().is_empty() {
        all.host(DEFAULT_SOCKET_FOLDER);
    }
    let (hosts, ports) = (all.get_hosts(), all.get_ports());
    // A `port` parameter comes after the default ports of the hosts before the path.
    let ports = match ports.split_at_checked(hosts.len()) {
        Some((_, overriding @ [_, ..])) => overriding,
        _ => ports,
    };
    if ports.len() > 1 && ports.len() != hosts.len() {
        return Err(BadUrl("give one port, or one for each host".into()));
    }
    let host = |(index, host): (usize, &config::Host)| {
        let port = *ports.get(index).or(ports.first()).unwrap_or(&DEFAULT_PORT);
        let mut config = without_hosts(all);
        config.port(port);
        if let Some(&address) = all.get_hostaddrs().get(index) {
            config.hostaddr(address);
        }
        let name = match host {
            config::Host::Tcp(name) => {
                config.host(name).ssl_mode(ssl_mode);
                format!("{name}:{port}")
            }
            config::Host::Unix(folder) => {
                config.host_path(folder).ssl_mode(SslMode::Disable);
                format!("{}/.s.PGSQL.{port}", folder.display())
            }
        };
        Host { name, config }
    };
    Ok(hosts.iter().enumerate().map(host).collect())
}

fn without_hosts(all: &Config) -> Config {
    let mut config = Config::new();
    config
        .application_name(all.get_application_name().unwrap_or("hiercode"))
        .channel_binding(all.get_channel_binding())
        .keepalives_idle(TCP_SILENCE / 2)
        .keepalives_interval(TCP_SILENCE / 4)
        .tcp_user_timeout(TCP_SILENCE);
    all.get_user().map(|user| config.user(user));
    all.get_password().map(|secret| config.password(secret));
    all.get_dbname().map(|database| config.dbname(database));
    all.get_options().map(|options| config.options(options));
    config
}
