//! A daemon's life: it binds its sockets, opens the store, serves it, and stops on a signal.

mod member;
mod stop;

use std::ffi::OsStr;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{FutureExt, OptionFuture};
use hiercode_catalog::{Backend, Postgres, Sqlite};
use hiercode_store::{Cluster, Config as StoreConfig, Drives, ErrorKind, Seat, Store};
use tokio::time::sleep;

pub use self::member::Member;
use self::stop::stop_signal;
use crate::listener::Listener;
use crate::peers::{ClusterSecret, NodePorts, PeerClient};
use crate::server::{Ending, Server};
use crate::{Config, StartError};

const DEFAULT_ADDRESS: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 9000);
const RETRY_DELAY: Duration = Duration::from_millis(500);
/// The other daemons take this long to notice a new one, and until then write without it.
const INTRODUCTION: Duration = Duration::from_millis(800);

/// One process of a store: all of its nodes, or one node of a cluster.
///
/// Nothing is bound, opened or created until it serves or opens its drives.
pub struct Daemon {
    store: StoreConfig,
    membership: Option<(Member, NodePorts)>,
    is_on_postgres: bool,
}

/// What there is to tell about a daemon that is about to answer clients.
pub struct Ready {
    /// Where it serves, with the port that it really has.
    pub url: String,
    /// Whether requests must be signed.
    pub has_keys: bool,
    /// Whether there was no store to open, so that it made an empty one.
    pub is_new: bool,
}

/// The catalog at a `postgres://` URL, or in a SQLite file.
pub fn catalog_at(place: &OsStr) -> Result<Arc<dyn Backend>, StartError> {
    Ok(match place.to_str().filter(|text| text.contains("://")) {
        Some(url) => Arc::new(url.trim().parse::<Postgres>()?),
        None => Arc::new(Sqlite::new(place)),
    })
}

impl Daemon {
    /// A daemon that runs every node of `store`.
    pub fn new(store: StoreConfig) -> Self {
        Self {
            store,
            membership: None,
            is_on_postgres: false,
        }
    }

    /// Keeps the catalog in the PostgreSQL database at `url`.
    pub fn use_postgres(&mut self, url: &str) -> Result<(), StartError> {
        self.store.catalog = Arc::new(url.parse::<Postgres>()?);
        self.is_on_postgres = true;
        Ok(())
    }

    /// Runs only the node of `member`, and reaches the others through their daemons. Unless it has
    /// been given PostgreSQL, it keeps a replica of the catalog.
    pub fn join(&mut self, member: Member, secret: &ClusterSecret) {
        self.store.cluster = Some(Cluster {
            node: member.node.clone(),
            transport: Arc::new(PeerClient::new(secret)),
        });
        if !self.is_on_postgres {
            self.store.replicate_catalog();
        }
        self.membership = Some((member, NodePorts::new(secret)));
    }

    /// Where to serve unless the operator chooses: the node's address, or else 127.0.0.1:9000.
    pub fn default_address(&self) -> Result<SocketAddr, StartError> {
        match &self.membership {
            Some((member, _)) => member.address(),
            None => Ok(DEFAULT_ADDRESS.into()),
        }
    }

    /// Serves the store until Ctrl-C or SIGTERM, and then closes it.
    ///
    /// `announce` is called before the first request is answered. If it fails, the daemon stops.
    pub async fn serve<E: From<StartError>>(
        mut self,
        config: Config,
        announce: impl FnOnce(Ready) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut listener, mut announce) = (self.listen(config)?, Some(announce));
        let mut stop = pin!(stop_signal().map_err(StartError::Signals)?);
        loop {
            let seat = self.take_seat().await?;
            let mut ending = pin!(async {
                tokio::select! {
                    () = &mut stop => Ending::Signal,
                    () = superseded(seat.as_ref()) => Ending::Rejoin,
                }
            });
            let opened = tokio::select! {
                store = self.open_store(seat.as_ref()) => Ok(store?),
                ending = &mut ending => Err(ending),
            };
            let kept = match opened {
                Ok(store) => {
                    let kept = serve_until(ending, listener, &store, announce.take()).await;
                    self.close(&store, seat.is_some()).await;
                    kept?
                }
                Err(ending) => {
                    OptionFuture::from(seat.as_ref().map(Seat::close)).await;
                    Some(listener).filter(|_| ending == Ending::Rejoin)
                }
            };
            listener = match kept {
                Some(listener) => listener,
                None => return Ok(()),
            };
            self.turn_peers_away("it is joining the restarted cluster");
        }
    }

    /// A replica needs its peers to the end. Otherwise no message should reach a closing store.
    async fn close(&self, store: &Store, has_replica: bool) {
        if !has_replica {
            self.turn_peers_away("it is stopping");
        }
        store.close().await;
    }

    fn turn_peers_away(&self, reason: &str) {
        if let Some((_, ports)) = &self.membership {
            ports.wait_for(reason.to_owned());
        }
    }

    /// Lets peers read the drives until Ctrl-C or SIGTERM, so that one can rebuild the catalog.
    ///
    /// `announce` is called once they can. If it fails, the daemon stops.
    pub async fn serve_drives<E: From<StartError>>(
        mut self,
        listen: Option<SocketAddr>,
        announce: impl FnOnce() -> Result<(), E>,
    ) -> Result<(), E> {
        let stop = stop_signal().map_err(StartError::Signals)?;
        self.open_drives(listen).await?;
        announce()?;
        stop.await;
        Ok(())
    }

    /// Opens the drives without a catalog. Peers can read them for as long as the daemon lives, at
    /// `listen` if the node's address leads there.
    pub async fn open_drives(
        &mut self,
        listen: Option<SocketAddr>,
    ) -> Result<Arc<Drives>, StartError> {
        let drives = Arc::new(Drives::open(self.store.clone()).await?);
        if let Some((member, ports)) = &mut self.membership {
            member.listen_for_peers(ports, listen)?;
            ports.serve_drives(drives.clone());
            sleep(INTRODUCTION).await;
        }
        Ok(drives)
    }

    fn listen(&mut self, config: Config) -> Result<Listener, StartError> {
        let in_the_clear = config.tls.is_none() && !config.address.ip().is_loopback();
        let listener = match &mut self.membership {
            Some((member, ports)) => member.listen_for_all(ports, config)?,
            None => Listener::bind(config)?,
        };
        if in_the_clear {
            tracing::warn!("objects and new keys cross the network unencrypted; see --tls-cert");
        }
        Ok(listener)
    }

    async fn take_seat(&self) -> Result<Option<Seat>, StartError> {
        let Some((_, ports)) = self.membership.as_ref().filter(|_| !self.is_on_postgres) else {
            return Ok(None);
        };
        let seat = Seat::take(self.store.clone()).await?;
        ports.serve_seat(seat.clone());
        Ok(Some(seat))
    }

    /// Opens the store, and gives the other daemons time to notice this one.
    async fn open_store(&self, seat: Option<&Seat>) -> Result<Store, StartError> {
        let store = self.wait_for_store(seat).await?;
        if let Some((_, ports)) = &self.membership {
            ports.serve_store(store.clone());
            sleep(INTRODUCTION).await;
        }
        Ok(store)
    }

    /// Retries for as long as PostgreSQL or a majority is away, or the store's topology lacks this node.
    async fn wait_for_store(&self, seat: Option<&Seat>) -> Result<Store, hiercode_store::Error> {
        let (may_wait, mut last_reason) = (self.is_on_postgres || seat.is_some(), String::new());
        loop {
            let opened = match seat {
                Some(seat) => Store::open_at(seat).await,
                None => Store::open(self.store.clone()).await,
            };
            let reason = match opened {
                Err(error) if may_wait && error.kind() == ErrorKind::Unavailable => {
                    one_log_line(&error.to_string())
                }
                outcome => return outcome,
            };
            if reason != last_reason {
                tracing::warn!("waiting: {reason}");
            }
            if seat.is_none() {
                self.turn_peers_away(&reason);
            }
            last_reason = reason;
            sleep(RETRY_DELAY).await;
        }
    }
}

async fn superseded(seat: Option<&Seat>) {
    match seat {
        Some(seat) => seat.superseded().await,
        None => std::future::pending().await,
    }
}

/// Gives the listener back if the store is to be opened anew.
async fn serve_until<E: From<StartError>>(
    ending: impl Future<Output = Ending>,
    listener: Listener,
    store: &Store,
    announce: Option<impl FnOnce(Ready) -> Result<(), E>>,
) -> Result<Option<Listener>, E> {
    let has_keys = listener.config.admin.is_some();
    let runs_upkeep = listener.config.runs_upkeep;
    let server = Server::new(listener, store.clone()).await?;
    if runs_upkeep {
        store.start_upkeep();
    }
    if let Some(announce) = announce {
        announce(Ready {
            url: server.url(),
            has_keys,
            is_new: store.is_new(),
        })?;
    }
    let logged = ending.inspect(|ending| match ending {
        Ending::Signal => tracing::info!("stopping"),
        Ending::Rejoin => tracing::warn!("closing the store, to join the restarted cluster"),
    });
    Ok(server.run(logged).await)
}

/// Escapes what would break or reorder a line of the log, since the database's words end up there.
fn one_log_line(text: &str) -> String {
    let escape = |character: char| {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match character.is_control() || reorders {
            true => character.escape_default().to_string(),
            false => character.to_string(),
        }
    };
    text.chars().map(escape).collect()
}
