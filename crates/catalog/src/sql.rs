//! The little that the catalog asks of a database.

use std::borrow::Cow;
use std::path::Path;

use hiercode_drive::record::{self, Stored};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A database that can hold the catalog. All methods block.
pub trait Backend: Send + Sync + 'static {
    /// Opens one more connection, or gives `None` if the database does not exist and `create` is off.
    fn connect(&self, create: bool) -> Result<Option<Box<dyn Connection>>>;
    /// Where it is, for messages and without secrets.
    fn place(&self) -> String;
    /// How many connections may read at once.
    fn readers(&self) -> usize;
    /// Whether queries run in this process, and so never wait for a network.
    fn is_in_process(&self) -> bool {
        false
    }
    /// How long a query has lately taken at least, if it crosses a network and that is known.
    fn round_trip(&self) -> Option<std::time::Duration> {
        None
    }
}

/// One connection. Statements name their parameters `$1`, `$2` and so on.
pub trait Connection: Send {
    /// Runs one statement and returns its rows, if it has any.
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>>;
    /// Runs a statement of a transaction. To save round trips it may be held back until the next
    /// query or script, which then fails in its place.
    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.query(statement, parameters).map(drop)
    }
    /// Runs statements that take no parameters.
    fn script(&self, statements: &str) -> Result<()>;
    /// Begins a transaction, waiting until no other writer has one open. It too may be held back.
    fn begin_write(&self) -> Result<()>;
    /// Ends the transaction, and returns once no crash or failover can undo what it wrote or read.
    fn commit(&self) -> Result<()> {
        self.script("COMMIT")
    }
    /// Leaves the database's files fit to be copied, if it has any that people would copy.
    fn tidy(&self) -> Result<()> {
        Ok(())
    }
    /// Lets this connection's commits return before they are durable. A crash may then undo the
    /// latest ones, but only whole and in order.
    fn stop_syncing(&self) -> Result<()> {
        Ok(())
    }
    /// Replaces all that the database holds by the SQLite file at `path`, durably and in one step.
    fn restore_from(&mut self, _path: &Path) -> Result<()> {
        Err(Error::Failed("this database cannot be restored".into()))
    }
    /// Whether a table exists.
    fn has_table(&self, name: &str) -> Result<bool>;
}

/// A parameter, or a field of a row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Value<'a> {
    /// `NULL`.
    Null,
    /// `BIGINT`.
    Integer(i64),
    /// `TEXT`.
    Text(Cow<'a, str>),
    /// `BYTEA`, which every database orders as bytes.
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Value<'a> {
    pub(crate) fn record(value: &impl Stored) -> Self {
        Self::Bytes(record::encode(value).into())
    }

    /// A user's name for something: it may hold any character and sorts as bytes.
    pub(crate) fn name(name: &'a str) -> Self {
        name.as_bytes().into()
    }
}

impl From<u64> for Value<'_> {
    fn from(number: u64) -> Self {
        Self::Integer(number.try_into().unwrap_or(i64::MAX))
    }
}

impl From<u32> for Value<'_> {
    fn from(number: u32) -> Self {
        Self::Integer(number.into())
    }
}

impl From<i64> for Value<'_> {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<usize> for Value<'_> {
    fn from(count: usize) -> Self {
        (count as u64).into()
    }
}

impl From<bool> for Value<'_> {
    fn from(flag: bool) -> Self {
        Self::Integer(flag.into())
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// Converts each argument to a [`Value`].
macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::sql::Value::from($value)),*] };
}
pub(crate) use params;

/// One row of a result.
#[derive(Debug)]
pub struct Row(pub Vec<Value<'static>>);

const MISTYPED: Error = Error::Record(record::Error::Damaged);

impl Row {
    pub(crate) fn number<T: TryFrom<i64>>(&self, column: usize) -> Result<T> {
        match self.0.get(column) {
            Some(&Value::Integer(number)) => number.try_into().map_err(|_| MISTYPED),
            _ => Err(MISTYPED),
        }
    }

    pub(crate) fn id<T: From<u64>>(&self, column: usize) -> Result<T> {
        self.number::<u64>(column).map(T::from)
    }

    pub(crate) fn bytes(&self, column: usize) -> Result<&[u8]> {
        match self.0.get(column) {
            Some(Value::Bytes(bytes)) => Ok(bytes),
            Some(Value::Text(text)) => Ok(text.as_bytes()),
            _ => Err(MISTYPED),
        }
    }

    pub(crate) fn text(&self, column: usize) -> Result<String> {
        str::from_utf8(self.bytes(column)?)
            .map(str::to_owned)
            .map_err(|_| MISTYPED)
    }

    pub(crate) fn optional_text(&self, column: usize) -> Result<Option<String>> {
        (self.0.get(column) != Some(&Value::Null))
            .then(|| self.text(column))
            .transpose()
    }

    pub(crate) fn record<T: Stored>(&self, column: usize) -> Result<T> {
        Ok(record::decode(self.bytes(column)?)?)
    }

    pub(crate) fn optional_record<T: Stored>(&self, column: usize) -> Result<Option<T>> {
        (self.0.get(column) != Some(&Value::Null))
            .then(|| self.record(column))
            .transpose()
    }
}

/// The catalog's tables, to read from. Outside a transaction, each query sees its own moment.
#[derive(Clone, Copy)]
pub struct Tables<'a> {
    pub(crate) connection: &'a dyn Connection,
}

impl Tables<'_> {
    pub(crate) fn rows<T>(
        &self,
        query: &str,
        parameters: &[Value<'_>],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.connection
            .query(query, parameters)?
            .iter()
            .map(read)
            .collect()
    }

    pub(crate) fn row<T>(
        &self,
        query: &str,
        parameters: &[Value<'_>],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.connection
            .query(query, parameters)?
            .first()
            .map(read)
            .transpose()
    }

    /// Runs a query for some values in few round trips. `query` is given what follows its `IN`,
    /// as parameters after the `leading` ones.
    pub(crate) fn rows_among<'v>(
        &self,
        query: impl Fn(&str) -> String,
        leading: &[Value<'v>],
        values: impl IntoIterator<Item = Value<'v>>,
    ) -> Result<Vec<Row>> {
        const MAX_VALUES: usize = 1024;
        let mut values = Vec::from_iter(values);
        values.sort_unstable();
        values.dedup();
        let mut rows = Vec::new();
        for group in values.chunks(MAX_VALUES) {
            // Each length is a statement of its own to prepare, so the list is padded to a power of 4.
            let length = 1 << group.len().next_power_of_two().ilog2().next_multiple_of(2);
            let parameters = leading.iter().chain(group.iter().cycle().take(length));
            let numbers = (1..=length).map(|number| format!("${}", leading.len() + number));
            let list = format!("({})", Vec::from_iter(numbers).join(", "));
            let parameters = Vec::from_iter(parameters.cloned());
            rows.extend(self.connection.query(&query(&list), &parameters)?);
        }
        Ok(rows)
    }

    /// The number that a query gives, or 0 if it gives no row.
    pub(crate) fn number(&self, query: &str, parameters: &[Value<'_>]) -> Result<u64> {
        Ok(self
            .row(query, parameters, |row| row.number(0))?
            .unwrap_or(0))
    }
}
