//! The HTTP side of hiercode: S3, and the routes under `/_hiercode/`.
//!
//! A [`Daemon`] opens a store and serves it. The other items configure one, or are the messages of
//! its admin routes.
//!
//! ```no_run
//! use hiercode_server::{Config, Credentials, Daemon};
//!
//! # async fn serve(store: hiercode_store::Config) -> Result<(), Box<dyn std::error::Error>> {
//! let daemon = Daemon::new(store);
//! let mut config = Config::new(daemon.default_address()?);
//! config.admin = Some(Credentials::new("admin", "a long random secret")?);
//!
//! daemon.serve(config, |ready| {
//!     println!("listening on {}", ready.url);
//!     Ok(())
//! }).await
//! # }
//! ```

mod access;
mod admin;
mod body;
mod checksum;
mod clock;
mod config;
mod connection;
mod daemon;
mod errands;
mod errors;
mod headers;
mod hosts;
mod listener;
mod peers;
mod request_id;
mod router;
mod s3;
mod server;
mod signing;
mod start_error;
mod tls;

pub use admin::Problem;
pub use admin::jobs::JobEvent;
pub use admin::keys::{KeyInfo, NewKey, Permission};
pub use admin::operations::{DriveList, NewTopology};
pub use config::{Config, Limits, TlsFiles};
pub use daemon::{Daemon, Member, Ready, catalog_at};
pub use hosts::{Domain, InvalidDomain};
pub use listener::resolve;
pub use peers::{ClusterSecret, ShortSecret};
pub use signing::{Credentials, SigningError};
pub use start_error::StartError;
