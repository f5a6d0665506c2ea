//! The catalog in one SQLite file.

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{ErrorCode, OpenFlags, params_from_iter};

use crate::error::{Error, Result};
use crate::sql::params;
use crate::{Backend, Connection, Row, Value};

const ALL_PAGES: i32 = -1;
const SETTINGS: &str = "
    PRAGMA busy_timeout = 5000;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA journal_size_limit = 8388608;
    PRAGMA cache_size = -4096;
    PRAGMA temp_store = MEMORY;
";

/// A SQLite database file.
#[derive(Clone, Debug)]
pub struct Sqlite {
    path: PathBuf,
}

impl Sqlite {
    /// The database at `path`, which need not exist yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }
}

impl Backend for Sqlite {
    fn connect(&self, create: bool) -> Result<Option<Box<dyn Connection>>> {
        let failed = |error: &dyn std::fmt::Display| {
            Error::Failed(format!("{}: {error}", self.path.display()))
        };
        if !self.path.try_exists().map_err(|error| failed(&error))? {
            if !create {
                return Ok(None);
            }
            // It holds access keys. SQLite gives its side files the same permissions.
            let mut private = OpenOptions::new();
            private
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&self.path)
                .map_err(|error| failed(&error))?;
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = rusqlite::Connection::open_with_flags(&self.path, flags)
            .map_err(|error| failed(&error))?;
        connection
            .execute_batch(SETTINGS)
            .map_err(|error| failed(&error))?;
        connection.set_prepared_statement_cache_capacity(128);
        // Without stable plans, SQLite compiles a statement again whenever its LIMIT is bound.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Some(Box::new(connection)))
    }

    fn place(&self) -> String {
        let absolute = std::path::absolute(&self.path);
        absolute
            .as_ref()
            .unwrap_or(&self.path)
            .display()
            .to_string()
    }

    fn readers(&self) -> usize {
        8
    }

    fn is_in_process(&self) -> bool {
        true
    }
}

impl Connection for rusqlite::Connection {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        // To SQLite `$2` is a name, numbered by where it first appears; `?2` is the second parameter.
        let mut statement = self.prepare_cached(&statement.replace('$', "?"))?;
        let columns = statement.column_count();
        let rows =
            statement.query_map(params_from_iter(parameters.iter().map(borrowed)), |row| {
                (0..columns)
                    .map(|column| row.get_ref(column).map(owned))
                    .collect::<Result<_, _>>()
                    .map(Row)
            })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    fn script(&self, statements: &str) -> Result<()> {
        Ok(self.execute_batch(&statements.replace("/* clustered */", "WITHOUT ROWID"))?)
    }

    fn begin_write(&self) -> Result<()> {
        self.script("BEGIN IMMEDIATE")
    }

    fn tidy(&self) -> Result<()> {
        self.script("PRAGMA wal_checkpoint(TRUNCATE)")
    }

    fn stop_syncing(&self) -> Result<()> {
        self.script("PRAGMA synchronous = NORMAL")
    }

    fn restore_from(&mut self, path: &Path) -> Result<()> {
        let source = open_copy(path)?;
        match Backup::new(&source, self)?.step(ALL_PAGES)? {
            StepResult::Done => Ok(()),
            _ => Err(Error::Unreachable("the database is locked".into())),
        }
    }

    fn has_table(&self, name: &str) -> Result<bool> {
        let query = "SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = $1";
        Ok(!self.query(query, params![name])?.is_empty())
    }
}

/// Opens a file that nobody writes to, and leaves it as it is.
pub(crate) fn open_copy(path: &Path) -> Result<rusqlite::Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY;
    Ok(rusqlite::Connection::open_with_flags(path, flags)?)
}

fn borrowed<'a>(value: &'a Value<'_>) -> ValueRef<'a> {
    match value {
        Value::Null => ValueRef::Null,
        Value::Integer(number) => ValueRef::Integer(*number),
        Value::Text(text) => ValueRef::Text(text.as_bytes()),
        Value::Bytes(bytes) => ValueRef::Blob(bytes),
    }
}

fn owned(value: ValueRef<'_>) -> Value<'static> {
    match value {
        ValueRef::Null | ValueRef::Real(_) => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Text(bytes) => Value::Text(String::from_utf8_lossy(bytes).into_owned().into()),
        ValueRef::Blob(bytes) => Value::Bytes(bytes.to_vec().into()),
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::DatabaseBusy) => Self::Unreachable(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
