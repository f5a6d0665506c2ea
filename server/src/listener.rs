//! The socket of the S3 server.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;

use crate::{Config, StartError, tls};

const BACKLOG_CONNECTIONS: u32 = 4096;
pub const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

/// A bound socket. Binding comes first, so that a mistake is found before a store is created.
pub struct Listener {
    pub socket: Arrivals,
    pub tls: Option<TlsAcceptor>,
    pub config: Config,
}

impl Listener {
    /// Checks the configuration and binds its address.
    pub fn bind(mut config: Config) -> Result<Self, StartError> {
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

/// Where the S3 server gets its connections.
pub enum Arrivals {
    Socket(TcpListener),
    /// From a port that peers use too, once they have been told apart from clients.
    Sorted(mpsc::Receiver<TcpStream>),
}

impl Arrivals {
    pub async fn accept(&mut self) -> io::Result<TcpStream> {
        match self {
            Self::Socket(socket) => socket.accept().await.map(|(stream, _)| stream),
            Self::Sorted(clients) => match clients.recv().await {
                Some(stream) => Ok(stream),
                None => std::future::pending().await,
            },
        }
    }
}

/// The address to listen on for `HOST:PORT`, if that resolves.
pub fn resolve(text: &str) -> Option<SocketAddr> {
    // Clients that are given `localhost` all reach 127.0.0.1, but not all reach ::1.
    text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6)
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
