//! The catalog's [`Backend`]: real SQLite without its syncs, behind a connection that fails.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use hiercode_catalog::{Backend, Connection, Error, Row, Sqlite, Value};
use parking_lot::Mutex;

use crate::dice::Dice;
use crate::fuse::Fuse;

const SETTINGS: &str =
    "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY; PRAGMA locking_mode = EXCLUSIVE";
const STATEMENTS_PER_FAILURE: usize = 120;
const COMMITS_PER_FAILURE: usize = 16;

/// One process's access to the database. A transaction runs within one step of the simulation, so
/// all connections can be the same one.
#[derive(Clone)]
pub struct Database {
    sqlite: Arc<Mutex<Box<dyn Connection>>>,
    is_flaky: Arc<AtomicBool>,
    /// How the next statement to fail begins.
    doomed: Arc<Mutex<Option<&'static str>>>,
    dice: Dice,
    fuse: Arc<Fuse>,
    ignores_revisions: bool,
    /// Whether it stands for a server that any process can reach, and not for a file.
    pub is_shared: bool,
    round_trip: Option<Duration>,
}

struct Session {
    database: Database,
    is_in_transaction: Cell<bool>,
}

impl Database {
    pub fn new(file: &Path, dice: Dice, ignores_revisions: bool) -> Self {
        let sqlite = Sqlite::new(file).connect(true).unwrap().unwrap();
        sqlite.script(SETTINGS).unwrap();
        Self {
            sqlite: Arc::new(Mutex::new(sqlite)),
            is_flaky: Arc::default(),
            doomed: Arc::default(),
            dice,
            fuse: Fuse::new(None),
            ignores_revisions,
            is_shared: false,
            round_trip: None,
        }
    }

    pub fn copy_to(&self, file: &Path) -> Self {
        let copying = format!("VACUUM INTO '{}'", file.display());
        self.sqlite.lock().script(&copying).unwrap();
        Self::new(file, self.dice.clone(), self.ignores_revisions)
    }

    pub fn behind(&self, fuse: Arc<Fuse>) -> Self {
        Self {
            fuse,
            ..self.clone()
        }
    }

    /// Each node is clearly nearer to it than the next, so daemons send on their commands.
    pub fn seen_from(self, node: &str) -> Self {
        let place = ["a", "b"].iter().take_while(|&&near| near != node).count();
        Self {
            round_trip: Some(Duration::from_millis([0, 10, 30][place])),
            ..self
        }
    }

    pub fn set_flaky(&self, is_flaky: bool) {
        self.is_flaky.store(is_flaky, SeqCst);
    }

    pub fn is_flaky(&self) -> bool {
        self.is_flaky.load(SeqCst)
    }

    pub fn fail_once(&self, statement_start: &'static str) {
        *self.doomed.lock() = Some(statement_start);
    }

    pub fn destroy(&self) {
        let sqlite = self.sqlite.lock();
        let query = "SELECT 'DROP TABLE ' || name FROM sqlite_schema WHERE type = 'table'";
        for Row(row) in sqlite.query(query, &[]).unwrap() {
            let Value::Text(statement) = &row[0] else {
                panic!("{row:?} is no statement")
            };
            sqlite.script(statement).unwrap();
        }
    }
}

impl Backend for Database {
    fn connect(&self, _create: bool) -> Result<Option<Box<dyn Connection>>, Error> {
        Ok(Some(Box::new(Session {
            database: self.clone(),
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
        !self.is_shared
    }

    fn round_trip(&self) -> Option<Duration> {
        self.round_trip
    }
}

impl Session {
    fn admit(&self, chances: usize) -> Result<(), Error> {
        let Database {
            fuse,
            is_flaky,
            dice,
            ..
        } = &self.database;
        if fuse.is_blown() || (is_flaky.load(SeqCst) && dice.one_in(chances)) {
            return self.fail();
        }
        Ok(())
    }

    /// As SQLite may after an I/O error, it rolls back, and later statements commit one by one.
    fn fail<T>(&self) -> Result<T, Error> {
        self.roll_back();
        Err(Error::Unreachable("the connection is lost".into()))
    }

    fn roll_back(&self) {
        if self.is_in_transaction.take() {
            self.database.sqlite.lock().script("ROLLBACK").unwrap();
        }
    }

    /// It can fail before or after it has taken effect.
    fn commit(&self) -> Result<(), Error> {
        self.database.fuse.count_change();
        self.admit(COMMITS_PER_FAILURE)?;
        self.database.sqlite.lock().script("COMMIT")?;
        self.is_in_transaction.set(false);
        self.database.fuse.count_change();
        self.admit(COMMITS_PER_FAILURE)
    }
}

impl Connection for Session {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>, Error> {
        self.admit(STATEMENTS_PER_FAILURE)?;
        if self
            .database
            .doomed
            .lock()
            .take_if(|start| statement.starts_with(*start))
            .is_some()
        {
            return self.fail();
        }
        let mut rows = self.database.sqlite.lock().query(statement, parameters)?;
        // Stripes are read at revision 0 and found to be at revision 0, except where it orders them.
        if self.database.ignores_revisions
            && statement.starts_with("SELECT revision")
            && !statement.contains("ORDER BY revision")
        {
            rows.iter_mut()
                .for_each(|Row(row)| row[0] = Value::Integer(0));
        }
        Ok(rows)
    }

    fn script(&self, statements: &str) -> Result<(), Error> {
        if statements == "COMMIT" {
            return self.commit();
        }
        self.admit(STATEMENTS_PER_FAILURE)?;
        self.database.sqlite.lock().script(statements)
    }

    fn begin_write(&self) -> Result<(), Error> {
        self.admit(STATEMENTS_PER_FAILURE)?;
        self.database.sqlite.lock().begin_write()?;
        self.is_in_transaction.set(true);
        Ok(())
    }

    fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.admit(STATEMENTS_PER_FAILURE)?;
        self.database.sqlite.lock().has_table(name)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.roll_back();
    }
}
