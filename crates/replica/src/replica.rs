//! One daemon's replica, from a folder that may be blank to a member that is up to date.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures::future::{BoxFuture, FutureExt};
use hiercode_catalog::{Catalog, Error as CatalogError, Follower, Scope, Sequencer, Step};
use hiercode_drive::StoreId;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::enrol::{Enrolment, is_superseded};
use crate::error::{Error, Result};
use crate::folder::Folder;
use crate::health::{Halt, Health};
use crate::log::State;
use crate::log_file::{IDENTITY, LogFile, Write};
use crate::member::{Member, Roll};
use crate::message::{Address, Answer, Letter, Standing, encode};
use crate::peers::Peers;
use crate::records::Identity;
use crate::setup::Setup;
use crate::steering::{keep_steering, step_down};

const ADMISSION_PATIENCE: Duration = Duration::from_secs(2);

/// One node's replica of the catalog. It stops when it is dropped.
pub struct Replica {
    setup: Setup,
    folder: Mutex<Option<Arc<Folder>>>,
    peers: Arc<Peers>,
    health: Arc<Health>,
    enrolment: tokio::sync::Mutex<Enrolment>,
    /// What it tells the others until its engine runs.
    standing_by: Mutex<Standing>,
    running: OnceLock<Running>,
}

struct Running {
    member: Arc<Member>,
    catalog: Catalog,
    is_new: bool,
    _tasks: JoinSet<()>,
}

impl Replica {
    /// Locks the folder and sends nothing. Without `may_found`, or if this node's drives belong to
    /// a store, it takes no part in making a new one.
    pub async fn open(
        setup: Setup,
        store_on_drives: Option<StoreId>,
        may_found: bool,
    ) -> Result<Self> {
        let folder = Folder::lock(&setup)?;
        let enrolment = Enrolment {
            store_on_drives,
            may_found,
            majority_since: None,
        };
        let standing = match read_identity(&setup, &folder).await?.1 {
            Some(identity) => Standing {
                address: Some(Address::from(&identity)),
                ..Standing::default()
            },
            None => Standing {
                founders: enrolment.founders(&setup),
                ..Standing::default()
            },
        };
        Ok(Self {
            folder: Mutex::new(Some(Arc::new(folder))),
            peers: Arc::new(Peers::new(&setup)),
            health: Arc::new(Health::new(setup.folder.clone())),
            enrolment: enrolment.into(),
            standing_by: Mutex::new(standing),
            running: OnceLock::new(),
            setup,
        })
    }

    /// Gives the catalog once this replica is an up-to-date member. The others must be able to
    /// reach [`answer`](Self::answer) meanwhile. After [`Error::Waiting`], call it again.
    pub fn join(&self) -> BoxFuture<'_, Result<Catalog>> {
        // Boxed futures are compiled here, with the engine, and not again in each crate above.
        self.become_member().boxed()
    }

    async fn become_member(&self) -> Result<Catalog> {
        let mut enrolment = self.enrolment.lock().await;
        let Running {
            member, catalog, ..
        } = match self.running.get() {
            Some(running) => running,
            None => {
                let running = self.start(&mut enrolment).await?;
                self.running.get_or_init(|| running)
            }
        };
        let is_member = |state: &State| state.members().all.contains(member.id());
        let admitted = timeout(ADMISSION_PATIENCE, member.log.state.until(is_member));
        if admitted.await.is_err() && self.health.check().is_ok() {
            return Err(Error::Waiting(format!(
                "node {} is not a member of the catalog yet, or is still copying it. If it is not in \
                 the store's topology yet, run `hiercode apply` with this file against a running daemon",
                self.setup.node
            )));
        }
        let joining = async {
            member.catch_up(Scope::Everything).await?;
            let known_run = (member.log.state).read(|state| state.place.run_of(member.id()));
            member.waiters.start_after(known_run);
            if member.post.follower.store().is_none() {
                member
                    .order(Step::Create(StoreId((self.setup.random)())))
                    .await?;
            }
            Ok(catalog.ordered_by(member.clone()))
        };
        joining
            .await
            .map_err(|error| match (self.health.check(), error) {
                (Err(Halt::Damaged(advice)), _) => Error::Refused(advice),
                (_, CatalogError::Unreachable(reason)) => Error::Waiting(reason),
                (_, error) => error.into(),
            })
    }

    async fn start(&self, enrolment: &mut Enrolment) -> Result<Running> {
        let folder = self
            .folder
            .lock()
            .clone()
            .ok_or(CatalogError::from(Halt::Closed))?;
        let others = self.peers.greet_all().await;
        let (mut file, mut known) = read_identity(&self.setup, &folder).await?;
        let is_outdated = |own: &mut Identity| {
            let mut addresses = others.values().flat_map(|other| &other.address);
            addresses.any(|other| is_superseded(&Address::from(&*own), other))
        };
        known.take_if(is_outdated);
        let mut identity = match known {
            Some(identity) => identity,
            None => {
                let identity = enrolment.decide(&self.setup, &others)?;
                drop(file);
                if folder.has_catalog() {
                    let aside = folder.set_aside()?;
                    tracing::warn!(
                        "this node's replica of the catalog is not the cluster's. It has been moved \
                         to {}, and the cluster's is copied",
                        aside.display()
                    );
                }
                file = LogFile::open(folder.log(), self.setup.executor.clone()).await?;
                file.write(vec![Write::Clear]).await?;
                identity
            }
        };
        if *identity.member.node != self.setup.node {
            let cause = format!("it is the replica of node {}", identity.member.node);
            return Err(Error::Refused(folder.damaged(cause)));
        }
        identity.run += 1;
        file.write(vec![Write::note(IDENTITY, &identity)]).await?;

        let catalog = Catalog::new(folder.catalog(), self.setup.executor.clone());
        let stores = (Follower::of(&catalog), file);
        let member =
            Member::start(&self.setup, identity, stores, &self.peers, &self.health).await?;
        let is_new = member.post.own_address().store.is_none();
        if let Some(founders) = member.standing().founders {
            member.found(&founders).await;
        }
        let mut tasks = JoinSet::new();
        tasks.spawn(member.clone().keep_greeting());
        tasks.spawn(member.clone().keep_lease());
        tasks.spawn(keep_steering(member.clone()));
        // This one outlives the others, to stop the engine.
        tokio::spawn(member.clone().watch_engine());
        Ok(Running {
            member,
            catalog,
            is_new,
            _tasks: tasks,
        })
    }

    fn member(&self) -> Option<&Member> {
        self.running.get().map(|running| &*running.member)
    }

    /// Answers what another replica has sent through its [`Courier`](crate::Courier).
    pub fn answer<'a>(&'a self, letter: &'a [u8]) -> BoxFuture<'a, Bytes> {
        self.read_letter(letter).boxed()
    }

    async fn read_letter(&self, letter: &[u8]) -> Bytes {
        let answer = match (postcard::from_bytes(letter), self.member()) {
            (Ok(Letter::Greeting), member) => {
                let standing =
                    member.map_or_else(|| self.standing_by.lock().clone(), Member::standing);
                Ok(Answer::Standing(Box::new(standing)))
            }
            (Ok(Letter::To(address, message)), Some(member)) if member.post.accepts(&address) => {
                member.answer(*message).await
            }
            (Ok(Letter::To(..)), _) => Err("it is not the member that was meant".into()),
            (Err(_), _) => Err("it does not understand the message".into()),
        };
        encode(&answer.unwrap_or_else(Answer::Refused))
    }

    /// Whether it has helped to make the store since it was opened.
    pub fn is_new(&self) -> bool {
        self.running.get().is_some_and(|running| running.is_new)
    }

    /// Whether it is the leader, as far as it knows.
    pub fn leads(&self) -> bool {
        self.member().is_some_and(|member| member.raft.is_leader())
    }

    /// How long ago its tables were last known to be current, unless it has stopped.
    pub fn staleness(&self) -> Option<Duration> {
        self.health.check().ok()?;
        self.member()?.staleness()
    }

    /// Asks every member how it is.
    pub async fn roll(&self) -> Roll {
        match self.member() {
            Some(member) => member.roll().await,
            None => Roll::default(),
        }
    }

    /// Returns if the cluster has been restarted from another replica. One that is opened anew in
    /// this one's place then joins it.
    pub async fn superseded(&self) {
        if self.health.halted().await != Halt::Superseded {
            std::future::pending().await
        }
    }

    /// Passes the lead on if it has it, stops, and lets go of its folder.
    pub fn close(&self) -> BoxFuture<'_, ()> {
        self.leave().boxed()
    }

    async fn leave(&self) {
        if let Some(member) = self.member() {
            step_down(member).await;
        }
        self.health.halt(Halt::Closed);
        if let Some(member) = self.member() {
            member.resign().await;
            let _ = member.raft.shutdown().await;
        }
        self.folder.lock().take();
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.health.halt(Halt::Closed);
    }
}

/// A founder's note lacks the store, which its tables have.
async fn read_identity(setup: &Setup, folder: &Folder) -> Result<(LogFile, Option<Identity>)> {
    let reading = async {
        let file = LogFile::open(folder.log(), setup.executor.clone()).await?;
        let mut identity: Option<Identity> = file.note(IDENTITY).await?;
        if let Some(identity) = identity
            .as_mut()
            .filter(|identity| identity.store.is_none())
        {
            let catalog = Catalog::new(folder.catalog(), setup.executor.clone());
            identity.store = catalog.find().await?.map(|head| head.store);
        }
        Ok((file, identity))
    };
    reading.await.map_err(|error| match error {
        CatalogError::Unreachable(_) => Error::Catalog(error),
        error => Error::Refused(folder.damaged(error)),
    })
}
