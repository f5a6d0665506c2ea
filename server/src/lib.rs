//! The HTTP side of hiercode: S3, and the routes under `/_hiercode/`.
//!
//! ```no_run
//! use hiercode_server::{Config, Credentials, Listener, Server};
//!
//! # async fn serve(store: hiercode_store::Store) -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = Config::new("127.0.0.1:9000".parse()?);
//! config.admin = Some(Credentials::new("admin", "a long random secret")?);
//!
//! let listener = Listener::bind(config).await?;
//! let server = Server::new(listener, store).await?;
//! println!("listening on {}", server.url());
//! server.run(std::future::pending()).await;
//! # Ok(())
//! # }
//! ```

mod access;
mod admin;
mod body;
mod checksum;
mod clock;
mod config;
mod connection;
mod errands;
mod errors;
mod headers;
mod hosts;
mod peers;
mod request_id;
mod router;
mod s3;
mod server;
mod signing;
mod tls;

pub use admin::Problem;
pub use admin::jobs::JobEvent;
pub use admin::keys::{KeyInfo, NewKey, Permission};
pub use admin::operations::{DriveList, NewTopology};
pub use config::{Config, Limits, TlsFiles};
pub use hosts::{Domain, InvalidDomain};
pub use peers::{ClusterSecret, NodePorts, PeerClient, ShortSecret};
pub use server::{Listener, Server, StartError};
pub use signing::{Credentials, SigningError};
