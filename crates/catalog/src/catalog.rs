//! Runs readers side by side, and commands in batches that share one commit.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use hiercode_drive::{Attempt, StoreId, Tick};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::error::{Error, Result};
use crate::fail_stop::FailStop;
use crate::pool::Pool;
use crate::schema;
use crate::streak::Streak;
use crate::transaction::Transaction;
use crate::{
    Backend, Command, Connection, Executor, Head, Outcome, Scope, Sequencer, Step, Tables, Trust,
};

const MAX_BATCH: usize = 256;

type Job = ((Option<Attempt>, Command), oneshot::Sender<Result<Outcome>>);

/// A handle to the catalog. Clones share connections.
#[derive(Clone)]
pub struct Catalog {
    pub(crate) shared: Arc<Shared>,
    jobs: mpsc::Sender<Job>,
    sequencer: Option<Arc<dyn Sequencer>>,
}

pub(crate) struct Shared {
    pub pool: Pool,
    pub executor: Executor,
    readers: Arc<Semaphore>,
    /// Lookups on the calling task. They leave one of the runtime's workers free, in case they wait.
    on_the_spot: Semaphore,
    quick_lookups: Streak,
    last_frame: AtomicU64,
}

impl Catalog {
    /// Prepares to use `backend`. [`find`](Self::find), [`create`](Self::create) or
    /// [`start_rebuild`](Self::start_rebuild) comes next.
    pub fn new(backend: Arc<dyn Backend>, executor: Executor) -> Self {
        let readers = Arc::new(Semaphore::new(backend.readers()));
        let shared = Arc::new(Shared {
            pool: Pool::new(backend),
            executor,
            readers,
            on_the_spot: Semaphore::new(Handle::current().metrics().num_workers() - 1),
            quick_lookups: Streak::default(),
            last_frame: AtomicU64::new(0),
        });
        let (jobs, queue) = mpsc::channel(MAX_BATCH * 4);
        tokio::spawn(run_writers(shared.clone(), queue));
        Self {
            shared,
            jobs,
            sequencer: None,
        }
    }

    /// The same tables, as one replica of many: commands go to `sequencer`.
    pub fn ordered_by(&self, sequencer: Arc<dyn Sequencer>) -> Self {
        Self {
            sequencer: Some(sequencer),
            ..self.clone()
        }
    }

    /// Returns once queries see every change within `scope` that anyone could have seen before.
    /// Only a replica may be behind.
    pub async fn catch_up(&self, scope: Scope<'_>) -> Result<()> {
        match &self.sequencer {
            Some(sequencer) => sequencer.catch_up(scope).await,
            None => Ok(()),
        }
    }

    /// The head of the catalog, if the database holds one. Nothing is created or changed.
    pub async fn find(&self) -> Result<Option<Head>> {
        self.attach(|backend| match backend.connect(false)? {
            Some(connection) => {
                let tables = Tables {
                    connection: &*connection,
                };
                Ok(tables.find_head()?.map(|(_, head)| head))
            }
            None => Ok(None),
        })
        .await
    }

    /// Creates the catalog of a new store, unless another daemon has just done so.
    pub async fn create(&self, store: StoreId) -> Result<Head> {
        let created = self.attach(move |backend| {
            with_schema_lock(backend, |tables| match tables.find_head()? {
                Some((_, head)) => Ok(Some(head)),
                None => start(tables, Head::new(store, Trust::Sound)),
            })
        });
        created.await?.ok_or(Error::Foreign)
    }

    /// Whether the catalog that [`find`](Self::find) has found is of an earlier release.
    pub async fn needs_upgrade(&self) -> Result<bool> {
        let shared = self.shared.clone();
        let look = move || {
            Tables {
                connection: &*shared.pool.connect()?,
            }
            .find_head()
        };
        let found = self.shared.executor.run(look).await?;
        Ok(found.is_some_and(|(version, _)| version < schema::VERSION))
    }

    /// Brings a catalog of an earlier release to the current schema, in one transaction. `announce`
    /// is given its version first. This must come between [`find`](Self::find) and any other use.
    pub async fn upgrade(&self, announce: impl FnOnce(u8) + Send + 'static) -> Result<()> {
        let upgrading = self.attach(move |backend| {
            with_schema_lock(backend, |tables| match tables.find_head()? {
                Some((version @ ..schema::VERSION, _)) => {
                    announce(version);
                    tables.upgrade_from(version).map(|()| None)
                }
                _ => Ok(None),
            })
        });
        upgrading.await.map(drop)
    }

    /// Creates an empty catalog to replay a journal into. Gives `false` and changes nothing if
    /// the database holds a catalog, other than the remains of an interrupted rebuild.
    pub async fn start_rebuild(&self, store: StoreId) -> Result<bool> {
        let created = self.attach(move |backend| {
            with_schema_lock(backend, |tables| {
                match tables.find_head()?.map(|(_, head)| head.trust) {
                    None => {}
                    Some(Trust::Rebuilding) => tables.drop_tables()?,
                    Some(_) => return Ok(None),
                }
                start(tables, Head::new(store, Trust::Rebuilding))
            })
        });
        let has_started = created.await?.is_some();
        self.shared.pool.is_rebuilding.store(has_started, SeqCst);
        Ok(has_started)
    }

    async fn attach(
        &self,
        open: impl FnOnce(&dyn Backend) -> Result<Option<Head>> + Send + 'static,
    ) -> Result<Option<Head>> {
        let shared = self.shared.clone();
        let head = self
            .shared
            .executor
            .run(move || open(&*shared.pool.backend))
            .await?;
        if let Some(head) = &head {
            self.shared.pool.store.get_or_init(|| head.store);
        }
        Ok(head)
    }

    /// Runs queries. If a kept connection turns out to be lost they run once more on a new one.
    pub async fn read<T: Send + 'static>(
        &self,
        queries: impl Fn(Tables<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self
            .shared
            .readers
            .clone()
            .acquire_owned()
            .await
            .map_err(|_| closed())?;
        let shared = self.shared.clone();
        self.shared
            .executor
            .run(move || {
                let _turn = turn;
                let attempt = || {
                    let connection = shared.pool.take_trusted()?;
                    let result = queries(Tables {
                        connection: &*connection,
                    });
                    if result.as_ref().err().is_none_or(Error::has_changed_nothing) {
                        shared.pool.keep(connection);
                    }
                    result
                };
                attempt().or_else(|error| match error {
                    Error::Unreachable(_) => {
                        shared.pool.forget_idle();
                        attempt()
                    }
                    other => Err(other),
                })
            })
            .await
    }

    /// As [`read`](Self::read), for queries of a few rows by their keys. While those come from
    /// memory they run on the calling task, which takes less than handing them to a thread.
    pub async fn look_up<T: Send + 'static>(
        &self,
        queries: impl Fn(Tables<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        let timed = move |tables: Tables<'_>| {
            let began = Instant::now();
            let result = queries(tables);
            shared.quick_lookups.note(began.elapsed());
            result
        };
        match self.shared.try_on_the_spot(&timed) {
            Some(found) => Ok(found),
            None => self.read(timed).await,
        }
    }

    /// The head, if the catalog can be trusted. It waits for no writer.
    pub async fn trusted_head(&self) -> Result<Head> {
        let shared = self.shared.clone();
        self.read(move |tables| shared.pool.trusted_head(tables))
            .await
    }

    /// Applies a command, and returns once that is durable. It may still be applied if the caller
    /// stops waiting.
    pub async fn apply(&self, command: Command) -> Result<Outcome> {
        if let Some(sequencer) = &self.sequencer {
            let seen = self.tick();
            return sequencer.order(Step::Apply { command, seen }).await;
        }
        self.apply_once(None, command).await
    }

    /// As [`apply`](Self::apply), on a database that daemons share. If any has applied a command
    /// under `attempt`, this gives that outcome instead. The attempt must serve for nothing else.
    pub async fn apply_once(&self, attempt: Option<Attempt>, command: Command) -> Result<Outcome> {
        if self.shared.pool.is_replica.load(SeqCst) {
            return Err(Error::Failed(
                "a replica changes only through its log".into(),
            ));
        }
        let (reply, answer) = oneshot::channel();
        (self.jobs.send(((attempt, command), reply)).await).map_err(|_| closed())?;
        answer.await.map_err(|_| closed())?
    }

    /// As [`apply`](Self::apply), and gives the value of the command's [`Outcome`].
    pub async fn submit<T: TryFrom<Outcome, Error = Error>>(&self, command: Command) -> Result<T> {
        self.apply(command).await?.try_into()
    }

    /// Leaves the database's files fit to be copied.
    pub async fn tidy(&self) -> Result<()> {
        self.read(|tables| tables.connection.tidy()).await
    }

    /// Notes that a drive or a peer has seen the catalog at `tick`. A catalog behind it is stale.
    pub fn witness(&self, tick: Tick) {
        self.shared.pool.witness(tick);
    }

    /// The latest time that the catalog is known to have reached.
    pub fn tick(&self) -> Tick {
        self.shared.pool.seen_tick()
    }

    /// The journal's newest frame as of this handle's last write.
    pub fn last_frame(&self) -> Tick {
        Tick(self.shared.last_frame.load(SeqCst))
    }

    /// Notes the newest frame as of a write that another handle has made for this one.
    pub fn note_frame(&self, frame: Tick) {
        self.shared.last_frame.fetch_max(frame.0, SeqCst);
    }

    /// As [`Backend::round_trip`].
    pub fn round_trip(&self) -> Option<Duration> {
        self.shared.pool.backend.round_trip()
    }
}

fn closed() -> Error {
    Error::Unreachable("the store is shutting down".into())
}

fn start(tables: Tables<'_>, head: Head) -> Result<Option<Head>> {
    tables.create_tables(&head).map(|()| Some(head))
}

fn with_schema_lock<T>(
    backend: &dyn Backend,
    work: impl FnOnce(Tables<'_>) -> Result<T>,
) -> Result<T> {
    let connection = backend.connect(true)?.ok_or(Error::Foreign)?;
    connection.begin_write()?;
    let result = work(Tables {
        connection: &*connection,
    })?;
    connection.commit()?;
    Ok(result)
}

async fn run_writers(shared: Arc<Shared>, mut queue: mpsc::Receiver<Job>) {
    let mut connection = None;
    loop {
        let mut jobs = Vec::new();
        if queue.recv_many(&mut jobs, MAX_BATCH).await == 0 {
            return;
        }
        let writer = shared.clone();
        connection = shared
            .executor
            .run(move || writer.run_batch(connection, jobs))
            .await;
    }
}

impl Shared {
    pub fn note_committed(&self, head: &Head) {
        self.pool.witness(head.tick);
        self.last_frame.fetch_max(head.last_frame.0, SeqCst);
    }

    /// What is likely to wait, or has failed, is left to a thread.
    fn try_on_the_spot<T>(&self, queries: impl Fn(Tables<'_>) -> Result<T>) -> Option<T> {
        let is_quick = matches!(self.executor, Executor::Threads)
            && self.pool.backend.is_in_process()
            && self.quick_lookups.is_convincing();
        let _worker = is_quick.then(|| self.on_the_spot.try_acquire())?.ok()?;
        let _turn = self.readers.try_acquire().ok()?;
        let connection = self.pool.take_kept()?;
        let found = queries(Tables {
            connection: &*connection,
        })
        .ok()?;
        self.pool.keep(connection);
        Some(found)
    }

    /// Gives the connection back if it is fit for the next batch. Dropping it rolls back.
    fn run_batch(
        &self,
        kept: Option<Box<dyn Connection>>,
        jobs: Vec<Job>,
    ) -> Option<Box<dyn Connection>> {
        let (connection, head) = match self.begin(kept) {
            Ok(begun) => begun,
            Err(error) => {
                (jobs.into_iter()).for_each(|(_, reply)| drop(reply.send(Err(error.clone()))));
                return None;
            }
        };
        let mut txn = Transaction::new(
            Tables {
                connection: &*connection,
            },
            head,
        );
        let replies: Vec<_> = (jobs.into_iter())
            .map(|(job, reply)| match job {
                (Some(attempt), command) => (txn.run_once(attempt, command), reply),
                (None, command) => (txn.run(command), reply),
            })
            .collect();
        let commit = txn.commit().map(|head| self.note_committed(&head));
        for (outcome, reply) in replies {
            let _ = reply.send(commit.clone().and(outcome));
        }
        commit.ok().map(|()| connection)
    }

    fn begin(&self, kept: Option<Box<dyn Connection>>) -> Result<(Box<dyn Connection>, Head)> {
        match kept.map(|kept| self.begin_on(kept)) {
            None | Some(Err(Error::Unreachable(_))) => {
                self.begin_on(FailStop::wrap(self.pool.connect()?))
            }
            Some(begun) => begun,
        }
    }

    fn begin_on(&self, connection: Box<dyn Connection>) -> Result<(Box<dyn Connection>, Head)> {
        connection.begin_write()?;
        let tables = Tables {
            connection: &*connection,
        };
        // What a writer reads may still be undone by a failover, so only its commit is witnessed.
        match self.pool.checked_head(tables) {
            Err(Error::Stale) => {
                // The mark stays, or other daemons' writes would move the tick on and hide the gap.
                tables.save_head(&Head {
                    trust: Trust::Stale,
                    ..tables.head()?
                })?;
                connection.commit()?;
                Err(Error::Stale)
            }
            head => head.map(|head| (connection, head)),
        }
    }
}
