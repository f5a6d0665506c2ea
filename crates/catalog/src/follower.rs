//! The writer of one replica's tables. It takes the steps of a log, and keeps its place in that
//! log in the same commit.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use hiercode_drive::{StoreId, Tick, record};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::catalog::Shared;
use crate::error::{Error, Result};
use crate::fail_stop::FailStop;
use crate::sql::params;
use crate::sqlite::open_copy;
use crate::table::without_mismatch;
use crate::transaction::Transaction;
use crate::{Catalog, Command, Connection, Head, Outcome, Tables, Trust};

const PLACE_TABLE: &str = "CREATE TABLE IF NOT EXISTS replica
    (only_row BIGINT PRIMARY KEY, place BYTEA NOT NULL, syncs BIGINT NOT NULL DEFAULT 0)";
const SAVE_PLACE: &str = "INSERT INTO replica (only_row, place) VALUES (1, $1)
    ON CONFLICT (only_row) DO UPDATE SET place = $1";

/// What every replica does to its tables.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "the short one comes once in a store's life"
)]
pub enum Step {
    /// Creates the catalog of a new store, unless there is one.
    Create(StoreId),
    /// Applies a command.
    Apply {
        /// The command.
        command: Command,
        /// The latest tick that its sender knew of. A catalog behind it is marked as stale.
        seen: Tick,
    },
}

/// What came of some steps.
#[derive(Default)]
pub struct Taken {
    /// One for each step.
    pub outcomes: Vec<Result<Outcome>>,
    /// A checksum of the head after them. Replicas at the same place have the same.
    pub digest: u64,
}

/// The only writer of a replica.
#[derive(Clone)]
pub struct Follower {
    shared: Arc<Shared>,
    /// It does not sync, since the log has what it writes.
    writer: Arc<Mutex<Option<Box<dyn Connection>>>>,
}

impl Follower {
    /// Makes `catalog` a replica. [`place`](Self::place) comes next.
    pub fn of(catalog: &Catalog) -> Self {
        catalog.shared.pool.is_replica.store(true, SeqCst);
        Self {
            shared: catalog.shared.clone(),
            writer: Arc::default(),
        }
    }

    /// The store, once a step has created it.
    pub fn store(&self) -> Option<StoreId> {
        self.shared.pool.store.get().copied()
    }

    /// Makes all steps so far durable, and gives the place that came with the last.
    pub async fn place(&self) -> Result<Option<Vec<u8>>> {
        self.on_own_connection(|shared, connection| {
            connection.begin_write()?;
            connection.script(PLACE_TABLE)?;
            // A commit that changes nothing syncs nothing.
            connection.execute("UPDATE replica SET syncs = syncs + 1", params![])?;
            let tables = Tables {
                connection: &**connection,
            };
            let (place, head) = (read_place(tables)?, tables.find_head()?);
            connection.commit()?;
            head.inspect(|(_, head)| note(shared, head));
            Ok(place)
        })
        .await
    }

    /// Takes all of `steps` or none. It fails on any outcome that the
    /// other replicas might not share, such as a bad row.
    pub async fn take(&self, steps: Vec<Step>, place: Vec<u8>) -> Result<Taken> {
        let Self { shared, writer } = self.clone();
        let taking = move || {
            let mut kept = writer.lock();
            let connection = kept.take().map_or_else(|| connect_writer(&shared), Ok)?;
            let taken = take_all(&shared, &*connection, steps, &place)?;
            *kept = Some(connection);
            Ok(taken)
        };
        self.shared.executor.run(taking).await
    }

    /// The tick that the tables would have after `steps`. Nothing is changed.
    pub async fn rehearse(&self, steps: Vec<Step>) -> Result<Tick> {
        self.on_own_connection(|_, connection| {
            connection.begin_write()?;
            let tables = Tables {
                connection: &**connection,
            };
            let mut txn = Transaction::new(tables, tables.head()?);
            (steps.into_iter()).try_for_each(|step| take(&mut txn, step).map(drop))?;
            Ok(txn.head.tick)
        })
        .await
    }

    /// Writes the tables as they are at one moment to a new file, and gives that moment's place.
    /// It fails if they have a bad row.
    pub async fn save_copy(&self, path: PathBuf) -> Result<Option<Vec<u8>>> {
        self.on_own_connection(move |_, connection| {
            let name = path.as_os_str().as_encoded_bytes();
            connection.execute("VACUUM INTO CAST($1 AS TEXT)", params![name])?;
            let copy = open_copy(&path)?;
            let tables = Tables { connection: &copy };
            if tables.find_head()?.is_some() {
                tables.check_all()?;
            }
            read_place(tables)
        })
        .await
    }

    /// Replaces the tables by a copy. Readers see the old ones until it is whole.
    pub async fn restore(&self, path: PathBuf) -> Result<()> {
        self.on_own_connection(move |_, connection| connection.restore_from(&path))
            .await
    }

    async fn on_own_connection<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shared, &mut Box<dyn Connection>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        let working = move || {
            let connection = shared.pool.backend.connect(true)?;
            work(&shared, &mut connection.ok_or(Error::Foreign)?)
        };
        self.shared.executor.run(working).await
    }
}

fn read_place(tables: Tables<'_>) -> Result<Option<Vec<u8>>> {
    tables.row("SELECT place FROM replica", params![], |row| {
        row.bytes(0).map(Vec::from)
    })
}

fn note(shared: &Shared, head: &Head) {
    shared.pool.store.get_or_init(|| head.store);
    shared.note_committed(head);
}

fn connect_writer(shared: &Shared) -> Result<Box<dyn Connection>> {
    let connection = shared.pool.connect()?;
    connection.stop_syncing()?;
    Ok(FailStop::wrap(connection))
}

fn take_all(
    shared: &Shared,
    connection: &dyn Connection,
    steps: Vec<Step>,
    place: &[u8],
) -> Result<Taken> {
    let tables = Tables { connection };
    connection.begin_write()?;
    connection.execute(SAVE_PLACE, params![place])?;
    let head = match (shared.pool.store.get(), steps.first()) {
        (Some(_), _) => tables.head()?,
        (None, None) => return connection.commit().map(|()| Taken::default()),
        (None, Some(&Step::Create(store))) => match tables.find_head()? {
            Some((_, head)) => head,
            None => {
                let head = Head::new(store, Trust::Sound);
                tables.create_tables(&head).map(|()| head)?
            }
        },
        (None, Some(Step::Apply { .. })) => tables.head()?,
    };
    let mut txn = Transaction::new(tables, head);
    let outcomes = steps.into_iter().map(|step| take(&mut txn, step));
    let outcomes = outcomes.collect::<Result<_>>()?;
    let head = txn.commit()?;
    note(shared, &head);
    let digest = record::checksum(&record::encode(&head));
    Ok(Taken { outcomes, digest })
}

fn take(txn: &mut Transaction<'_>, step: Step) -> Result<Result<Outcome>> {
    let Step::Apply { command, seen } = step else {
        return Ok(Ok(Outcome::Done(())));
    };
    if txn.head.tick < seen || txn.head.trust == Trust::Stale {
        txn.head.trust = Trust::Stale;
        return Ok(Err(Error::Stale));
    }
    let outcome = without_mismatch(|| txn.run(command))?;
    let mut errors = match &outcome {
        Ok(Outcome::Each(each)) => Vec::from_iter(each.iter().filter_map(|one| one.as_ref().err())),
        outcome => Vec::from_iter(outcome.as_ref().err()),
    };
    errors.retain(|error| !matches!(error, Error::Refused(_) | Error::Fenced));
    errors.pop().cloned().map_or(Ok(outcome), Err)
}
