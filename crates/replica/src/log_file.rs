//! The log's database: its entries by index, and a few named notes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{Backend, Connection, Error, Executor, Row, Value};
use hiercode_drive::record::{self, Stored};
use parking_lot::Mutex;

use crate::records::{Entry, seal, unseal};

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS entries (number INTEGER PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, record BLOB NOT NULL);
";
pub const IDENTITY: &str = "identity";
pub const BALLOT: &str = "ballot";
/// The position of the last entry that has been trimmed.
pub const TRIMMED: &str = "trimmed";

type Kept = Arc<Mutex<Option<Box<dyn Connection>>>>;

#[derive(Clone)]
pub struct LogFile {
    backend: Arc<dyn Backend>,
    executor: Executor,
    writer: Kept,
    /// Reads do not wait for the writer's syncs.
    reader: Kept,
}

#[derive(Clone)]
pub enum Write {
    Entry(u64, Bytes),
    Remove(Range<u64>),
    Note(&'static str, Vec<u8>),
    /// Removes a note.
    Forget(&'static str),
    /// Removes every entry and every note.
    Clear,
}

impl Write {
    pub fn note(name: &'static str, value: &impl Stored) -> Self {
        Self::Note(name, seal(value))
    }

    fn run(&self, connection: &dyn Connection) -> Result<(), Error> {
        let (statement, parameters) = match self {
            Self::Entry(index, sealed) => (
                "INSERT OR REPLACE INTO entries VALUES ($1, $2)",
                [(*index).into(), sealed[..].into()],
            ),
            Self::Remove(range) => (
                "DELETE FROM entries WHERE number >= $1 AND number < $2",
                [range.start.into(), range.end.into()],
            ),
            Self::Note(name, sealed) => (
                "INSERT OR REPLACE INTO notes VALUES ($1, $2)",
                [(*name).into(), sealed[..].into()],
            ),
            Self::Forget(name) => {
                return connection.execute("DELETE FROM notes WHERE name = $1", &[(*name).into()]);
            }
            Self::Clear => return connection.script("DELETE FROM entries; DELETE FROM notes"),
        };
        connection.execute(statement, &parameters)
    }
}

impl LogFile {
    pub async fn open(backend: Arc<dyn Backend>, executor: Executor) -> Result<Self, Error> {
        let file = Self {
            backend,
            executor,
            writer: Kept::default(),
            reader: Kept::default(),
        };
        let creating = file.on(&file.writer, |connection| {
            connection.begin_write()?;
            connection.script(SCHEMA)?;
            connection.commit()
        });
        creating.await.map(|()| file.clone())
    }

    /// Makes all of `writes` durable, or none.
    pub async fn write(&self, writes: Vec<Write>) -> Result<(), Error> {
        self.on(&self.writer, move |connection| {
            connection.begin_write()?;
            writes.iter().try_for_each(|write| write.run(connection))?;
            connection.commit()
        })
        .await
    }

    pub async fn note<T: Stored + Send + 'static>(
        &self,
        name: &'static str,
    ) -> Result<Option<T>, Error> {
        let query = "SELECT record FROM notes WHERE name = $1";
        Ok(self.records(query, vec![name.into()]).await?.pop())
    }

    pub async fn last_entry(&self) -> Result<Option<Entry>, Error> {
        let query = "SELECT record FROM entries ORDER BY number DESC LIMIT 1";
        Ok(self.records(query, Vec::new()).await?.pop())
    }

    /// The entries of `range` that it has. A gap between them is damage.
    pub async fn entries(&self, range: Range<u64>) -> Result<Vec<Entry>, Error> {
        let query = "SELECT record FROM entries WHERE number >= $1 AND number < $2 ORDER BY number";
        let parameters = vec![range.start.into(), range.end.into()];
        let entries: Vec<Entry> = self.records(query, parameters).await?;
        let indices = Vec::from_iter(entries.iter().map(|entry| entry.position.index));
        let is_whole = indices.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        (is_whole.then_some(entries)).ok_or(record::Error::Damaged.into())
    }

    async fn records<T: Stored + Send + 'static>(
        &self,
        query: &'static str,
        parameters: Vec<Value<'static>>,
    ) -> Result<Vec<T>, Error> {
        let read = |Row(row)| match &row[..] {
            [Value::Bytes(sealed)] => unseal(sealed),
            _ => Err(record::Error::Damaged.into()),
        };
        self.on(&self.reader, move |connection| {
            let rows = connection.query(query, &parameters)?;
            rows.into_iter().map(read).collect()
        })
        .await
    }

    /// A connection that has failed is dropped, which rolls its transaction back.
    async fn on<T: Send + 'static>(
        &self,
        kept: &Kept,
        work: impl FnOnce(&dyn Connection) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (backend, kept) = (self.backend.clone(), kept.clone());
        let working = move || {
            let mut kept = kept.lock();
            let connection = match kept.take() {
                Some(connection) => connection,
                None => backend.connect(true)?.ok_or(Error::Foreign)?,
            };
            work(&*connection).inspect(|_| *kept = Some(connection))
        };
        self.executor.run(working).await
    }
}
