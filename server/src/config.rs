//! What an operator chooses about a server.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use s3s::auth::SecretKey;

use crate::{Credentials, Domain};

/// Where a server listens, and whom it lets in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The address to listen on. Port 0 picks a free one.
    pub address: SocketAddr,
    /// The key that may do everything. Without it the server is open, on loopback only.
    pub admin: Option<Credentials>,
    /// The names under which the host of a request names its bucket.
    pub domains: Vec<Domain>,
    /// Serves HTTPS instead of HTTP.
    pub tls: Option<TlsFiles>,
    /// Bounds on what clients can tie up.
    pub limits: Limits,
    /// Whether the store folds, compacts, frees, heals and scrubs without being told to.
    pub runs_upkeep: bool,
    /// Whether a daemon that is cut off from the other replicas answers reads from its own.
    pub allows_stale_reads: bool,
    pub(crate) metrics_token: Option<SecretKey>,
}

impl Config {
    /// An open server on plain HTTP, with the default limits.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            admin: None,
            domains: Vec::new(),
            tls: None,
            limits: Limits::default(),
            runs_upkeep: true,
            allows_stale_reads: false,
            metrics_token: None,
        }
    }

    pub(crate) fn scheme(&self) -> &'static str {
        self.tls.as_ref().map_or("http", |_| "https")
    }

    /// Lets requests with this bearer token read `/_hiercode/metrics` unsigned.
    pub fn set_metrics_token(&mut self, token: &str) {
        self.metrics_token = Some(token.into());
    }
}

/// The PEM files of a server's certificate.
#[derive(Debug, Clone)]
pub struct TlsFiles {
    /// The certificate, followed by any intermediate ones.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
}

/// Bounds on what clients can tie up.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Limits {
    /// Open connections. Further ones are answered with 503 SlowDown.
    pub connections: usize,
    /// How many are so answered at once. Any more are closed unanswered.
    pub refused_connections: usize,
    /// Uploads and copies in flight. Further ones are answered with 503 SlowDown.
    pub uploads: usize,
    /// How long a connection may be idle or stalled.
    pub idle_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1024,
            refused_connections: 256,
            uploads: 256,
            idle_timeout: Duration::from_secs(60),
        }
    }
}
