//! Traffic between the daemons of a cluster.
//!
//! A connection opens with [`GREETING`], which tells it from an S3 client's on the same port. Then
//! comes TLS 1.3, in which both ends prove that they know the cluster's secret, and inside that
//! HTTP/2, with one `POST` for each message of the store.
//!
//! It uses hyper's `h2` directly, because hyper's own windows are fixed or can only grow: on a slow
//! link with a deep queue, chunks would then hold up pings and the catalog's log.

mod answer;
mod channel;
mod client;
mod conversation;
mod frames;
mod gauge;
mod port;
mod secret;
#[cfg(test)]
mod tests;
mod window;

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};

pub use self::client::PeerClient;
pub use self::port::NodePorts;
pub use self::secret::{ClusterSecret, ShortSecret};

/// Neither HTTP nor TLS starts with a zero.
const GREETING: &[u8] = b"\0hiercode peer 1\n";
/// Offered in the TLS handshake. The first release offers nothing, and speaks HTTP/1.1.
const HTTP2: &[u8] = b"h2";
const PATH: &str = "/_hiercode/peer";
/// Above the chunks of the widest node, with their shares.
const MAX_MESSAGE_BYTES: usize = 512 << 20;
/// On one connection. Further ones wait.
const MAX_MESSAGES_IN_FLIGHT: usize = 4096;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection is closed when its other end has been silent for this long.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

trait Socket: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Socket for T {}
