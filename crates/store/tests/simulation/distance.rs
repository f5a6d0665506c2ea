//! Sites that are a fixed time apart, with the database at the first.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use hiercode_catalog::{Backend, Connection, Error, Executor, Row, Value};
use hiercode_store::{Store, Transport};
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::daemons::GOSSIP;
use crate::fuse::Fuse;
use crate::network::address;
use crate::world::World;

pub const ROUND_TRIP: Duration = Duration::from_millis(30);

/// What becomes of a message that holds [`MARK`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mishap {
    #[default]
    None,
    /// It is answered, but the answer is lost.
    AnswerLost,
    /// It arrives after this long, even if its sender has given up.
    Late(Duration),
}

/// A key by which commands are told from other messages.
pub const MARK: &str = "a marked key";

/// One daemon with its ways to the others and to the database.
pub struct Site {
    /// Where its queries go, on old connections too.
    pub database: Mutex<Box<dyn Connection>>,
    /// How often it has taken the writers' lock.
    pub transactions: AtomicU32,
    pub mishap: Mutex<Mishap>,
    distance: Duration,
    /// Round trips to the database whose time has not passed yet.
    owed: AtomicU32,
    stores: Arc<Mutex<Vec<(String, Store)>>>,
}

pub struct Sites(Arc<Mutex<Vec<(String, Store)>>>, Vec<Arc<Site>>);

impl Sites {
    pub async fn start(world: &World) -> Self {
        let (stores, nodes) = (Arc::<Mutex<Vec<_>>>::default(), world.daemon_nodes());
        let open = async |node: &String| {
            let site = Arc::new(Site {
                database: Mutex::new(world.database.connect(true).unwrap().unwrap()),
                transactions: AtomicU32::new(0),
                mishap: Mutex::default(),
                distance: ROUND_TRIP * u32::from(*node != nodes[0]),
                owed: AtomicU32::new(0),
                stores: stores.clone(),
            });
            let (mut config, debtor) = (world.config(node, &Fuse::new(None)), site.clone());
            let pause = move || debtor.distance * debtor.owed.swap(0, SeqCst);
            config.seams.executor = Executor::Inline(Arc::new(pause));
            config.catalog = Arc::new(Far(site.clone()));
            config.cluster.as_mut().unwrap().transport = site.clone();
            let store = Store::open(config).await.unwrap();
            stores.lock().push((address(node), store));
            site
        };
        let sites = join_all(nodes.iter().map(open)).await;
        stores.lock().sort_by_key(|(address, _)| address.clone());
        sleep(GOSSIP).await;
        Self(stores, sites)
    }

    pub fn get(&self, index: usize) -> (Store, &Site) {
        (self.0.lock()[index].1.clone(), &self.1[index])
    }
}

impl Drop for Sites {
    fn drop(&mut self) {
        drop(std::mem::take(&mut *self.0.lock()));
    }
}

#[async_trait::async_trait]
impl Transport for Site {
    async fn send(&self, to: &str, message: Bytes) -> io::Result<Bytes> {
        let is_marked = (message.windows(MARK.len())).any(|bytes| bytes == MARK.as_bytes());
        let mishap = if is_marked {
            std::mem::take(&mut *self.mishap.lock())
        } else {
            Mishap::None
        };
        let found = self.stores.lock().iter().find(|(at, _)| at == to).cloned();
        let (_, store) = found.ok_or(io::ErrorKind::ConnectionRefused)?;
        tokio::spawn(async move {
            if let Mishap::Late(delay) = mishap {
                sleep(delay).await;
            }
            sleep(ROUND_TRIP / 2).await;
            let answer = store.answer_peer(message).await;
            sleep(ROUND_TRIP / 2).await;
            match mishap {
                Mishap::AnswerLost => Err(io::ErrorKind::ConnectionReset.into()),
                _ => Ok(answer),
            }
        })
        .await?
    }
}

/// As with PostgreSQL, only queries and commits wait for an answer.
struct Far(Arc<Site>);

impl Backend for Far {
    fn connect(&self, _create: bool) -> Result<Option<Box<dyn Connection>>, Error> {
        Ok(Some(Box::new(Self(self.0.clone()))))
    }

    fn place(&self) -> String {
        "the first site".into()
    }

    fn readers(&self) -> usize {
        8
    }

    fn round_trip(&self) -> Option<Duration> {
        Some(self.0.distance)
    }
}

impl Connection for Far {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>, Error> {
        self.0.owed.fetch_add(1, SeqCst);
        self.0.database.lock().query(statement, parameters)
    }

    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<(), Error> {
        self.0.database.lock().execute(statement, parameters)
    }

    fn script(&self, statements: &str) -> Result<(), Error> {
        self.0.owed.fetch_add(1, SeqCst);
        self.0.database.lock().script(statements)
    }

    fn begin_write(&self) -> Result<(), Error> {
        self.0.transactions.fetch_add(1, SeqCst);
        self.0.database.lock().begin_write()
    }

    fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.0.database.lock().has_table(name)
    }
}
