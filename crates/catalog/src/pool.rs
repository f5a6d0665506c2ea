//! Kept connections, and the check that the database behind them has not gone back in time.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use hiercode_drive::{StoreId, Tick};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::{Backend, Connection, Head, Standing, Tables};

pub(crate) struct Pool {
    pub backend: Arc<dyn Backend>,
    idle: Mutex<Vec<Box<dyn Connection>>>,
    pub store: OnceLock<StoreId>,
    /// The latest time that this store's catalog is known to have reached.
    seen_tick: AtomicU64,
    is_stale: AtomicBool,
}

impl Pool {
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            idle: Mutex::default(),
            store: OnceLock::new(),
            seen_tick: AtomicU64::new(0),
            is_stale: AtomicBool::new(false),
        }
    }

    pub fn seen_tick(&self) -> Tick {
        Tick(self.seen_tick.load(SeqCst))
    }

    pub fn witness(&self, tick: Tick) {
        self.seen_tick.fetch_max(tick.0, SeqCst);
    }

    /// Reads the head, and refuses a catalog that is another store's or has lost changes.
    pub fn trusted_head(&self, tables: Tables<'_>) -> Result<Head> {
        let seen_before = self.seen_tick();
        let head = tables.head()?;
        if self.store.get() != Some(&head.store) {
            return Err(Error::Foreign);
        }
        let is_behind = head.tick < seen_before && head.standing != Standing::Rebuilding;
        let is_stale = is_behind || head.standing == Standing::Stale;
        self.is_stale.store(is_stale, SeqCst);
        if is_stale {
            return Err(Error::Stale);
        }
        self.witness(head.tick);
        Ok(head)
    }

    /// A connection for queries. A new one may lead to another server, so it is checked first.
    pub fn take_trusted(&self) -> Result<Box<dyn Connection>> {
        let kept = self.idle.lock().pop();
        let needs_check = kept.is_none() || self.is_stale.load(SeqCst);
        let connection = kept.map_or_else(|| self.connect(), Ok)?;
        if needs_check {
            self.trusted_head(Tables {
                connection: &*connection,
            })?;
        }
        Ok(connection)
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
