//! Sends messages to other daemons, on two connections to each.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::{BoxFuture, FutureExt, Shared};
use hiercode_store::Transport;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::channel::Channel;
use super::{ClusterSecret, GREETING, HANDSHAKE_TIMEOUT, HTTP2, SILENCE_TIMEOUT};

/// TCP tries ever more rarely during a cut, so after one a new connection is quicker than the old.
const URGENT_SILENCE_TIMEOUT: Duration = Duration::from_secs(3);
/// For the same reason, a new try is quicker than a long one.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(2500);

/// One try at connecting, whose outcome all who wait for it share.
type Dial = Shared<BoxFuture<'static, Result<Arc<Channel>, Arc<io::Error>>>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Urgent,
    Bulk,
}

/// The store's way to the other daemons.
pub struct PeerClient {
    connector: TlsConnector,
    dials: Mutex<HashMap<(String, Class), Dial>>,
}

impl PeerClient {
    /// A client that talks only to daemons with the same secret.
    pub fn new(secret: &ClusterSecret) -> Self {
        Self {
            connector: secret.connector.clone(),
            dials: Mutex::default(),
        }
    }

    async fn ask(&self, address: &str, class: Class, message: Bytes) -> io::Result<Bytes> {
        let asking = async {
            let mut dial = self.dial(address, class, None);
            if let Some(Ok(kept)) = dial.peek() {
                match kept.exchange(message.clone()).await {
                    Ok(response) => return Ok(response),
                    // The daemon may have restarted, which ends all of its connections.
                    Err(_) => dial = self.dial(address, class, Some(&dial)),
                }
            }
            let copy = |error: Arc<io::Error>| io::Error::new(error.kind(), error);
            dial.await.map_err(copy)?.exchange(message).await
        };
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{address}: {error}"));
        match asking.await.map_err(named)? {
            response if response.status().is_success() => Ok(response.into_body()),
            refusal => Err(named(io::Error::other(String::from_utf8_lossy(
                refusal.body(),
            )))),
        }
    }

    /// The connection that is open or being opened, unless it is the one that has `failed`.
    fn dial(&self, address: &str, class: Class, failed: Option<&Dial>) -> Dial {
        let is_of_use = |dial: &Dial| match dial.peek() {
            Some(Ok(channel)) => {
                !channel.is_closed() && !failed.is_some_and(|failed| failed.ptr_eq(dial))
            }
            Some(Err(_)) => false,
            None => true,
        };
        let (mut dials, key) = (self.dials.lock(), (address.to_owned(), class));
        match dials.get(&key) {
            Some(dial) if is_of_use(dial) => return dial.clone(),
            // What has ended this one has hit the other too, which would take longer to notice.
            Some(_) if class == Class::Urgent => drop(dials.remove(&(key.0.clone(), Class::Bulk))),
            _ => {}
        }
        let connecting = connect(self.connector.clone(), key.0.clone(), class);
        let dial = async {
            let channel = timeout(HANDSHAKE_TIMEOUT, connecting).await;
            Ok(Arc::new(channel.map_err(io::Error::from)??))
        };
        let dial = dial.boxed().shared();
        // It goes on even if every message that waits for it is given up.
        tokio::spawn(dial.clone());
        dials.insert(key, dial.clone());
        dial
    }
}

#[async_trait::async_trait]
impl Transport for PeerClient {
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        self.ask(address, Class::Bulk, message).await
    }

    async fn send_urgently(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        self.ask(address, Class::Urgent, message).await
    }
}

async fn connect(connector: TlsConnector, address: String, class: Class) -> io::Result<Channel> {
    let mut socket = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    socket.set_nodelay(true)?;
    socket.write_all(GREETING).await?;
    // An address is not sent as a server name, and the key alone is checked.
    let name = ServerName::from(socket.peer_addr()?.ip());
    let secured = connector.connect(name, socket).await.map_err(explain)?;
    match (secured.get_ref().1.alpn_protocol(), class) {
        (Some(HTTP2), Class::Urgent) => Channel::http2(secured, URGENT_SILENCE_TIMEOUT).await,
        (Some(HTTP2), Class::Bulk) => Channel::http2(secured, SILENCE_TIMEOUT).await,
        _ => Channel::http1(secured).await,
    }
}

fn explain(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(_)) => {
            io::Error::other("its daemon has another HIERCODE_CLUSTER_SECRET")
        }
        Some(_) => io::Error::other("what listens there is no daemon of a cluster"),
        None => error,
    }
}
