//! Kept connections, and the check that the database behind them has not gone back in time.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use hiercode_drive::{StoreId, Tick};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::{Backend, Connection, Head, Tables, Trust};

pub(crate) struct Pool {
    pub backend: Arc<dyn Backend>,
    idle: Mutex<Vec<Box<dyn Connection>>>,
    pub store: OnceLock<StoreId>,
    /// The latest time that this store's catalog is known to have reached.
    seen_tick: AtomicU64,
    /// The last look at the head failed, so no connection is trusted without another.
    is_suspect: AtomicBool,
    /// Only the handle that rebuilds a catalog may use it meanwhile.
    pub is_rebuilding: AtomicBool,
    /// A replica may lag behind the drives. Whether the catalog does is decided in the log.
    pub is_replica: AtomicBool,
}

impl Pool {
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            idle: Mutex::default(),
            store: OnceLock::new(),
            seen_tick: AtomicU64::new(0),
            is_suspect: AtomicBool::new(false),
            is_rebuilding: AtomicBool::new(false),
            is_replica: AtomicBool::new(false),
        }
    }

    pub fn seen_tick(&self) -> Tick {
        Tick(self.seen_tick.load(SeqCst))
    }

    pub fn witness(&self, tick: Tick) {
        self.seen_tick.fetch_max(tick.0, SeqCst);
    }

    /// Checks the head on a reader's connection, and witnesses its tick.
    pub fn trusted_head(&self, tables: Tables<'_>) -> Result<Head> {
        self.checked_head(tables)
            .inspect(|head| self.witness(head.tick))
    }

    /// Reads the head, and refuses a catalog that is another store's, has lost changes, or is
    /// being rebuilt by someone else.
    pub fn checked_head(&self, tables: Tables<'_>) -> Result<Head> {
        let seen_before = self.seen_tick();
        let head = tables.head().and_then(|head| match head.trust {
            _ if self.store.get() != Some(&head.store) => Err(Error::Foreign),
            Trust::Rebuilding if self.is_rebuilding.load(SeqCst) => Ok(head),
            Trust::Rebuilding => Err(Error::Unfinished),
            Trust::Stale => Err(Error::Stale),
            _ if head.tick < seen_before && !self.is_replica.load(SeqCst) => Err(Error::Stale),
            _ => Ok(head),
        });
        self.is_suspect.store(head.is_err(), SeqCst);
        head
    }

    /// A connection for queries. A new one may lead to another server, so it is checked first.
    pub fn take_trusted(&self) -> Result<Box<dyn Connection>> {
        let kept = self.idle.lock().pop();
        let needs_check = kept.is_none() || self.is_suspect.load(SeqCst);
        let connection = kept.map_or_else(|| self.connect(), Ok)?;
        if needs_check {
            self.trusted_head(Tables {
                connection: &*connection,
            })?;
        }
        Ok(connection)
    }

    /// A connection for queries, if there is one that needs no check.
    pub fn take_kept(&self) -> Option<Box<dyn Connection>> {
        let is_trusted = !self.is_suspect.load(SeqCst);
        is_trusted.then(|| self.idle.lock().pop())?
    }

    pub fn connect(&self) -> Result<Box<dyn Connection>> {
        self.backend.connect(false)?.ok_or(Error::Foreign)
    }

    pub fn keep(&self, connection: Box<dyn Connection>) {
        self.idle.lock().push(connection);
    }

    /// When one connection is lost, the others most likely are too.
    pub fn forget_idle(&self) {
        self.idle.lock().clear();
    }
}
