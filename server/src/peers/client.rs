//! Sends messages to other daemons, on connections that are kept for the next.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::time::Instant;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use hiercode_store::Transport;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::{ClusterSecret, GREETING, HANDSHAKE_TIMEOUT, IDLE_TIMEOUT, MAX_MESSAGE_BYTES, PATH};

const MAX_IDLE_PER_PEER: usize = 64;
const MAX_HEAD_BYTES: usize = 4 << 10;
const MAX_HEADERS: usize = 16;

type Connection = tokio_rustls::client::TlsStream<TcpStream>;

/// The store's way to the other daemons.
pub struct PeerClient {
    connector: TlsConnector,
    /// By address, the most recently used last.
    idle: Mutex<HashMap<String, Vec<(Connection, Instant)>>>,
}

struct Response {
    is_ok: bool,
    body: Bytes,
}

impl PeerClient {
    /// A client that talks only to daemons with the same secret.
    pub fn new(secret: &ClusterSecret) -> Self {
        Self {
            connector: secret.connector.clone(),
            idle: Mutex::default(),
        }
    }

    fn take_idle(&self, address: &str) -> Option<Connection> {
        let mut idle = self.idle.lock();
        let kept = idle.get_mut(address)?;
        kept.retain(|(_, since)| since.elapsed() < IDLE_TIMEOUT / 2);
        kept.pop().map(|(connection, _)| connection)
    }

    fn keep(&self, address: &str, connection: Connection, response: Response) -> io::Result<Bytes> {
        let mut idle = self.idle.lock();
        let kept = idle.entry(address.to_owned()).or_default();
        if kept.len() < MAX_IDLE_PER_PEER {
            kept.push((connection, Instant::now()));
        }
        if response.is_ok {
            Ok(response.body)
        } else {
            Err(io::Error::other(String::from_utf8_lossy(&response.body)))
        }
    }

    async fn connect(&self, address: &str) -> io::Result<Connection> {
        let mut socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        socket.write_all(GREETING).await?;
        // An address is not sent as a server name, and the key alone is checked.
        let name = ServerName::from(socket.peer_addr()?.ip());
        self.connector.connect(name, socket).await.map_err(explain)
    }
}

#[async_trait::async_trait]
impl Transport for PeerClient {
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        if let Some(mut kept) = self.take_idle(address) {
            match exchange(&mut kept, address, &message).await {
                Ok(response) => return self.keep(address, kept, response),
                // The daemon may have restarted, which ends all of its connections.
                Err(_) => drop(self.idle.lock().remove(address)),
            }
        }
        let anew = async {
            let mut connection = timeout(HANDSHAKE_TIMEOUT, self.connect(address)).await??;
            let response = exchange(&mut connection, address, &message).await?;
            self.keep(address, connection, response)
        };
        anew.await
            .map_err(|error| io::Error::new(error.kind(), format!("{address}: {error}")))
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

async fn exchange(
    connection: &mut Connection,
    address: &str,
    message: &[u8],
) -> io::Result<Response> {
    let head = format!(
        "POST {PATH} HTTP/1.1\r\nhost: {address}\r\ncontent-length: {}\r\n\r\n",
        message.len()
    );
    connection
        .write_all_buf(&mut Buf::chain(head.as_bytes(), message))
        .await?;
    connection.flush().await?;

    let mut received = BytesMut::with_capacity(MAX_HEAD_BYTES);
    let (is_ok, body_bytes) = loop {
        read_up_to(MAX_HEAD_BYTES, connection, &mut received).await?;
        if let Some(head) = take_head(&mut received)? {
            break head;
        }
    };
    received.reserve(body_bytes.saturating_sub(received.len()));
    while received.len() < body_bytes {
        read_up_to(body_bytes, connection, &mut received).await?;
    }
    Ok(Response {
        is_ok,
        body: received.freeze(),
    })
}

async fn read_up_to(
    total_bytes: usize,
    connection: &mut Connection,
    received: &mut BytesMut,
) -> io::Result<()> {
    let room = total_bytes - received.len();
    match connection.read_buf(&mut received.limit(room)).await? {
        0 => Err(ErrorKind::UnexpectedEof.into()),
        _ => Ok(()),
    }
}

/// Once the head is whole: whether it says 200, and the length of the body.
fn take_head(received: &mut BytesMut) -> io::Result<Option<(bool, usize)>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_bytes) = head.parse(received).map_err(io::Error::other)?
    else {
        return Ok(None);
    };
    let length = |header: &httparse::Header<'_>| {
        let is_length = header.name.eq_ignore_ascii_case("content-length");
        is_length.then(|| str::from_utf8(header.value).ok()?.parse().ok())?
    };
    let body_bytes = (head.headers.iter().find_map(length))
        .filter(|&bytes| bytes <= MAX_MESSAGE_BYTES)
        .ok_or_else(|| io::Error::other("its answer is too long"))?;
    let is_ok = head.code == Some(200);
    received.advance(head_bytes);
    Ok(Some((is_ok, body_bytes)))
}
