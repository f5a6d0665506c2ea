//! Accepts connections, and stops cleanly.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hiercode_store::Store;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::connection::Handler;
use crate::listener::{ACCEPT_RETRY_DELAY, Listener};
use crate::{StartError, router};

const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
/// How long requests in flight may go on after a stop.
const STOP_GRACE: Duration = Duration::from_secs(10);

/// A store behind a socket.
pub struct Server {
    listener: Listener,
    served: Lane,
    refused: Lane,
    stopping: CancellationToken,
}

/// Why a server stops.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The process is to end.
    Signal,
    /// The cluster has been restarted without this daemon, which opens its store anew.
    Rejoin,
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
        // Losing the majority just now is no reason to give up.
        let keys = async || Store::allowing_stale_reads(store.access_keys()).await.0;
        if config.admin.is_none() && !keys().await?.is_empty() {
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
        let refused = lane(
            limits.refused_connections,
            router::overloaded(),
            REFUSAL_TIMEOUT,
        );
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
    /// Gives the listener back if it is to be used again.
    pub async fn run(mut self, stop: impl Future<Output = Ending>) -> Option<Listener> {
        let mut stop = pin!(stop);
        let mut connections = JoinSet::new();
        let ending = loop {
            tokio::select! {
                ending = &mut stop => break ending,
                Some(_) = connections.join_next() => {}
                accepted = self.listener.socket.accept() => match accepted {
                    Ok(stream) => self.admit(stream, &mut connections),
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        sleep(ACCEPT_RETRY_DELAY).await;
                    }
                },
            }
        };
        let listener = Some(self.listener).filter(|_| ending == Ending::Rejoin);
        self.stopping.cancel();
        let finished = async { while connections.join_next().await.is_some() {} };
        if timeout(STOP_GRACE, finished).await.is_err() {
            tracing::warn!("cutting off {} unfinished requests", connections.len());
            connections.shutdown().await;
        }
        listener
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
