//! A daemon's sockets. They answer from the moment they are bound, so that neither peers nor
//! clients hang while the store waits for its catalog, and peers never compete with clients for
//! the server's connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hiercode_store::{Drives, Seat, Store};
use http::header::CONNECTION;
use parking_lot::RwLock;
use s3s::s3_error;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::answer::Answerer;
use super::conversation::{authenticate, converse};
use super::{ClusterSecret, GREETING, HANDSHAKE_TIMEOUT};
use crate::connection::Handler;
use crate::errors;
use crate::listener::{ACCEPT_RETRY_DELAY, Arrivals, Listener, listen};

/// Connections that are neither a proven peer's nor in the S3 server's care.
const MAX_STRANGERS: usize = 2048;
/// A peer speaks at once, so whoever is silent for longer is a client.
const FIRST_BYTE_TIMEOUT: Duration = Duration::from_secs(2);
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

/// The sockets of one daemon of a cluster. Dropping it closes them.
pub struct NodePorts {
    answerer: Arc<RwLock<Answerer>>,
    acceptor: TlsAcceptor,
    accepting: JoinSet<()>,
}

struct Port {
    answerer: Arc<RwLock<Answerer>>,
    acceptor: TlsAcceptor,
    s3: Option<mpsc::Sender<TcpStream>>,
    s3_tls: Option<TlsAcceptor>,
}

impl NodePorts {
    /// No sockets yet.
    pub fn new(secret: &ClusterSecret) -> Self {
        let starting = Answerer::Waiting("it has only just started".into());
        Self {
            answerer: Arc::new(RwLock::new(starting)),
            acceptor: secret.acceptor.clone(),
            accepting: JoinSet::new(),
        }
    }

    /// Answers peers, and only them, at `address`.
    pub fn bind(&mut self, address: SocketAddr) -> io::Result<()> {
        listen(address).map(|socket| self.open(socket, None, None))
    }

    /// Answers peers on the S3 server's socket too.
    pub fn share(&mut self, listener: &mut Listener) {
        let (s3, clients) = mpsc::channel(1);
        let arrivals = std::mem::replace(&mut listener.socket, Arrivals::Sorted(clients));
        if let Arrivals::Socket(socket) = arrivals {
            self.open(socket, Some(s3), listener.tls.clone());
        }
    }

    /// Tells peers why the daemon is not ready.
    pub fn wait_for(&self, reason: String) {
        *self.answerer.write() = Answerer::Waiting(reason);
    }

    /// Lets peers read the drives, for a rebuild of the catalog.
    pub fn serve_drives(&self, drives: Arc<Drives>) {
        *self.answerer.write() = Answerer::Drives(drives);
    }

    /// Passes peers to `seat`, and still turns clients away.
    pub fn serve_seat(&self, seat: Seat) {
        *self.answerer.write() = Answerer::Seat(seat);
    }

    /// Passes peers to `store`, and clients to the S3 server.
    pub fn serve_store(&self, store: Store) {
        *self.answerer.write() = Answerer::Store(store);
    }

    fn open(
        &mut self,
        socket: TcpListener,
        s3: Option<mpsc::Sender<TcpStream>>,
        s3_tls: Option<TlsAcceptor>,
    ) {
        let port = Port {
            answerer: self.answerer.clone(),
            acceptor: self.acceptor.clone(),
            s3,
            s3_tls,
        };
        self.accepting.spawn(Arc::new(port).keep_accepting(socket));
    }
}

impl Port {
    async fn keep_accepting(self: Arc<Self>, socket: TcpListener) {
        let strangers = Arc::new(Semaphore::new(MAX_STRANGERS));
        let mut connections = JoinSet::new();
        while let Ok(place) = strangers.clone().acquire_owned().await {
            match socket.accept().await {
                Ok((stream, _)) => drop(connections.spawn(self.clone().sort(stream, place))),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(ACCEPT_RETRY_DELAY).await;
                }
            }
            while connections.try_join_next().is_some() {}
        }
    }

    async fn sort(self: Arc<Self>, stream: TcpStream, place: OwnedSemaphorePermit) {
        let mut first = [0];
        let peeked = timeout(FIRST_BYTE_TIMEOUT, stream.peek(&mut first)).await;
        if !matches!(peeked, Ok(Ok(1))) || first[0] != GREETING[0] {
            return self.pass_on(stream).await;
        }
        let proof = timeout(HANDSHAKE_TIMEOUT, authenticate(stream, &self.acceptor)).await;
        drop(place);
        match proof.unwrap_or_else(|late| Err(late.into())) {
            Ok(secured) => converse(secured, self.answerer.clone()).await,
            Err(error) => tracing::debug!("a peer did not prove the secret: {error}"),
        }
    }

    async fn pass_on(&self, client: TcpStream) {
        let is_ready = matches!(*self.answerer.read(), Answerer::Store(_));
        let refusal = match &self.s3 {
            Some(s3) if is_ready => return drop(s3.send(client).await),
            Some(_) => "This daemon has not opened the store yet; its log says why.",
            None => "This port is only for the other daemons of the cluster.",
        };
        let refuse = move || async move {
            let response = errors::response(s3_error!(ServiceUnavailable, "{refusal}"));
            ([(CONNECTION, "close")], response)
        };
        let handler = Handler {
            router: Router::new().fallback(refuse),
            tls: self.s3_tls.clone(),
            idle_timeout: REFUSAL_TIMEOUT,
            stopping: CancellationToken::new(),
        };
        handler.serve(client).await;
    }
}
