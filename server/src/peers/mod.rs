//! Traffic between the daemons of a cluster.
//!
//! A connection opens with [`GREETING`], which tells it from an S3 client's on the same port. Then
//! comes TLS 1.3, in which both ends prove that they know the cluster's secret, and inside that
//! HTTP/1.1, with one `POST` for each message of the store.

mod answer;
mod client;
mod port;
mod secret;

use std::time::Duration;

pub use self::client::PeerClient;
pub use self::port::NodePorts;
pub use self::secret::{ClusterSecret, ShortSecret};

/// Neither HTTP nor TLS starts with a zero.
const GREETING: &[u8] = b"\0hiercode peer 1\n";
const PATH: &str = "/_hiercode/peer";
/// Above the chunks of the widest node, with their shares.
const MAX_MESSAGE_BYTES: usize = 512 << 20;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// The answering side closes a connection that has been idle for this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
