//! The databases of one machine: real SQLite in memory, where a power failure undoes commits that
//! were not synced. The store's simulation uses this file too.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hiercode_catalog::{Backend, Connection, Error, Row, Value};
use hiercode_replica::{CATALOG_FILE, OpenDatabase};
use parking_lot::Mutex;

/// SQLite syncs at its checkpoints too.
const MAX_UNSYNCED: usize = 24;
const UNDO: &str = "ROLLBACK TO step; RELEASE step";

/// When a process is asked whether it fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Statement,
    BeforeCommit,
    AfterCommit,
}

type Fails = Arc<dyn Fn(Moment) -> bool + Send + Sync>;

/// A database's file holds only its number here, so it can be moved and removed like a real one.
#[derive(Clone)]
pub struct Databases {
    all: Arc<Mutex<Vec<Arc<Mutex<Database>>>>>,
    syncs_log: bool,
}

/// A transaction runs within one step of the simulation, so all connections can be the same one.
struct Database {
    sqlite: Box<dyn Connection>,
    /// Each is a savepoint in a transaction that stays open until the next sync.
    unsynced_commits: usize,
}

impl Database {
    fn sync(&mut self) {
        if std::mem::take(&mut self.unsynced_commits) > 0 {
            self.sqlite.script("COMMIT").unwrap();
        }
    }
}

impl Databases {
    pub fn new(syncs_log: bool) -> Self {
        Self {
            all: Arc::default(),
            syncs_log,
        }
    }

    /// The seam of one process.
    pub fn opener(&self, fails: impl Fn(Moment) -> bool + Send + Sync + 'static) -> OpenDatabase {
        let (databases, fails): (_, Fails) = (self.clone(), Arc::new(fails));
        Arc::new(move |path| {
            Arc::new(File {
                databases: databases.clone(),
                path: path.to_owned(),
                fails: fails.clone(),
            })
        })
    }

    /// `lost` says how many of a database's unsynced commits are undone.
    pub fn lose_power(&self, lost: impl Fn(usize) -> usize) {
        for database in self.all.lock().iter() {
            let mut database = database.lock();
            for _ in 0..lost(database.unsynced_commits) {
                database.sqlite.script(UNDO).unwrap();
                database.unsynced_commits -= 1;
            }
            database.sync();
        }
    }

    /// Every row of a replica's tables, but for its own place in the log.
    pub fn rows(&self, folder: &Path) -> Vec<Vec<Vec<Value<'static>>>> {
        let file = self.opener(|_| false)(&folder.join(CATALOG_FILE));
        let connection = file.connect(false).unwrap().unwrap();
        let sorted = |query: &str| {
            let rows = connection.query(query, &[]).unwrap().into_iter();
            let mut rows = Vec::from_iter(rows.map(|Row(row)| row));
            rows.sort();
            rows
        };
        let queries = sorted(
            "SELECT 'SELECT * FROM ' || name FROM sqlite_schema WHERE type = 'table' AND name != 'replica'",
        );
        let table = |row: &Vec<Value<'_>>| match &row[..] {
            [Value::Text(query)] => sorted(query),
            _ => panic!("{row:?} is no query"),
        };
        queries.iter().map(table).collect()
    }
}

struct File {
    databases: Databases,
    path: PathBuf,
    fails: Fails,
}

impl Backend for File {
    fn connect(&self, create: bool) -> Result<Option<Box<dyn Connection>>, Error> {
        if (self.fails)(Moment::Statement) {
            return Err(failure());
        }
        let mut all = self.databases.all.lock();
        let number = match fs::read_to_string(&self.path) {
            Ok(number) => number.parse().unwrap(),
            Err(_) if !create => return Ok(None),
            Err(_) => {
                fs::write(&self.path, all.len().to_string()).unwrap();
                all.push(Arc::new(Mutex::new(Database {
                    sqlite: in_memory(),
                    unsynced_commits: 0,
                })));
                all.len() - 1
            }
        };
        Ok(Some(Box::new(Session {
            database: all[number].clone(),
            fails: self.fails.clone(),
            syncs: Cell::new(self.databases.syncs_log || self.path.ends_with(CATALOG_FILE)),
            is_in_transaction: Cell::new(false),
        })))
    }

    fn place(&self) -> String {
        "the simulated database".into()
    }

    fn readers(&self) -> usize {
        8
    }

    fn is_in_process(&self) -> bool {
        true
    }
}

fn in_memory() -> Box<dyn Connection> {
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.set_prepared_statement_cache_capacity(256);
    (sqlite.set_db_config(
        rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG,
        true,
    ))
    .unwrap();
    sqlite.script("PRAGMA temp_store = MEMORY").unwrap();
    Box::new(sqlite)
}

fn failure() -> Error {
    Error::Unreachable("the disk fails".into())
}

struct Session {
    database: Arc<Mutex<Database>>,
    fails: Fails,
    syncs: Cell<bool>,
    is_in_transaction: Cell<bool>,
}

impl Session {
    fn admit(&self, moment: Moment) -> Result<(), Error> {
        if (self.fails)(moment) {
            self.roll_back();
            return Err(failure());
        }
        Ok(())
    }

    fn roll_back(&self) {
        if self.is_in_transaction.take() {
            self.database.lock().sqlite.script(UNDO).unwrap();
        }
    }
}

impl Connection for Session {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>, Error> {
        self.admit(Moment::Statement)?;
        let mut database = self.database.lock();
        // SQLite refuses this within a transaction.
        if statement.starts_with("VACUUM") {
            database.sync();
        }
        database.sqlite.query(statement, parameters)
    }

    fn script(&self, statements: &str) -> Result<(), Error> {
        if statements == "COMMIT" {
            return self.commit();
        }
        self.admit(Moment::Statement)?;
        self.database.lock().sqlite.script(statements)
    }

    fn begin_write(&self) -> Result<(), Error> {
        self.execute("SAVEPOINT step", &[])?;
        self.is_in_transaction.set(true);
        Ok(())
    }

    fn commit(&self) -> Result<(), Error> {
        self.admit(Moment::BeforeCommit)?;
        assert!(self.is_in_transaction.take(), "nothing is left to commit");
        let mut database = self.database.lock();
        database.unsynced_commits += 1;
        if self.syncs.get() || database.unsynced_commits > MAX_UNSYNCED {
            database.sync();
        }
        self.admit(Moment::AfterCommit)
    }

    fn stop_syncing(&self) -> Result<(), Error> {
        self.syncs.set(false);
        Ok(())
    }

    fn restore_from(&mut self, path: &Path) -> Result<(), Error> {
        self.admit(Moment::BeforeCommit)?;
        let mut database = self.database.lock();
        database.sync();
        database.sqlite.restore_from(path)?;
        self.admit(Moment::AfterCommit)
    }

    fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.admit(Moment::Statement)?;
        self.database.lock().sqlite.has_table(name)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.roll_back();
    }
}
