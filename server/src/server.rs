//! Binds, accepts connections, and stops cleanly.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hiercode_store::Store;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use crate::connection::Handler;
use crate::peers::Arrivals;
use crate::{Config, router, tls};

const BACKLOG_CONNECTIONS: u32 = 4096;
/// Connections past the limit that are told so. Any more are closed unanswered.
const REFUSED_CONNECTIONS: usize = 256;
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
pub const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);
/// How long requests in flight may go on after a stop.
const STOP_GRACE: Duration = Duration::from_secs(10);

/// Why a server cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// There is no admin key, and the address is not a loopback one.
    #[error(
        "a server without keys is open to anyone, so it will not listen on {0}\n\
         Set HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY, or listen on 127.0.0.1."
    )]
    OpenBeyondLoopback(SocketAddr),
    /// There is no admin key, but the store has been used with keys.
    #[error(
        "this store has access keys, so it will not be served without the admin key\n\
         Set HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY."
    )]
    OpenDespiteKeys,
    /// A certificate or its key cannot be used.
    #[error("cannot use {} for TLS: {reason}", path.display())]
    Tls {
        /// The file at fault.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The address is taken, or is not this machine's.
    #[error("cannot listen on {0}: {1}\nChoose another address with --listen.")]
    Bind(SocketAddr, io::Error),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] hiercode_store::Error),
}

/// A bound socket. Binding comes first, so that a mistake is found before a store is created.
pub struct Listener {
    pub(crate) socket: Arrivals,
    pub(crate) tls: Option<TlsAcceptor>,
    config: Config,
}

impl Listener {
    /// Checks the configuration and binds its address.
    pub async fn bind(mut config: Config) -> Result<Self, StartError> {
        let address = config.address;
        if config.admin.is_none() && !address.ip().to_canonical().is_loopback() {
            return Err(StartError::OpenBeyondLoopback(address));
        }
        let tls = config.tls.as_ref().map(tls::acceptor).transpose()?;
        let unusable = |error| StartError::Bind(address, error);
        let socket = listen(address).map_err(unusable)?;
        config.address = socket.local_addr().map_err(unusable)?;
        Ok(Self {
            socket: Arrivals::Socket(socket),
            tls,
            config,
        })
    }
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG_CONNECTIONS)
}

/// A store behind a socket.
pub struct Server {
    listener: Listener,
    served: Lane,
    refused: Lane,
    stopping: CancellationToken,
}

/// A bounded number of connections that are all treated alike.
struct Lane {
    places: Arc<Semaphore>,
    handler: Arc<Handler>,
}

impl Server {
    /// Puts `store` behind `listener`. Nothing is answered before [`Server::run`].
    pub async fn new(listener: Listener, store: Store) -> Result<Self, StartError> {
        let config = &listener.config;
        if config.admin.is_none() && !store.access_keys().await?.is_empty() {
            return Err(StartError::OpenDespiteKeys);
        }
        let stopping = CancellationToken::new();
        let lane = |connections: usize, router: Router, idle_timeout: Duration| Lane {
            places: Arc::new(Semaphore::new(connections)),
            handler: Arc::new(Handler {
                router,
                tls: listener.tls.clone(),
                idle_timeout,
                stopping: stopping.clone(),
            }),
        };
        let limits = config.limits;
        let routes = router::routes(store, config);
        let served = lane(limits.connections, routes, limits.idle_timeout);
        let refused = lane(REFUSED_CONNECTIONS, router::overloaded(), REFUSAL_TIMEOUT);
        Ok(Self {
            listener,
            served,
            refused,
            stopping,
        })
    }

    /// The server's address as a URL, with the port that it really has.
    pub fn url(&self) -> String {
        let config = &self.listener.config;
        format!("{}://{}", config.scheme(), config.address)
    }

    /// Serves until `stop` completes, then gives requests in flight ten seconds to finish.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                () = &mut stop => break,
                Some(_) = connections.join_next() => {}
                accepted = self.listener.socket.accept() => match accepted {
                    Ok(stream) => self.admit(stream, &mut connections),
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        sleep(ACCEPT_RETRY_DELAY).await;
                    }
                },
            }
        }
        drop(self.listener);
        self.stopping.cancel();
        let finished = async { while connections.join_next().await.is_some() {} };
        if timeout(STOP_GRACE, finished).await.is_err() {
            tracing::warn!("cutting off {} unfinished requests", connections.len());
            connections.shutdown().await;
        }
    }

    fn admit(&self, stream: TcpStream, connections: &mut JoinSet<()>) {
        for lane in [&self.served, &self.refused] {
            if let Ok(place) = lane.places.clone().try_acquire_owned() {
                let handler = lane.handler.clone();
                connections.spawn(async move {
                    handler.serve(stream).await;
                    drop(place);
                });
                return;
            }
        }
    }
}
