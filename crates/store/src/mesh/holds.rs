//! The bodies that readers hold. A delete or an overwrite takes the key away at once, but the
//! bytes stay until the last reader is done.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::BodyId;
use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockReadGuard};

/// Counts the readers of each body.
#[derive(Default)]
pub struct Holds {
    lookups: RwLock<()>,
    readers: Arc<Mutex<BTreeMap<BodyId, usize>>>,
}

/// A lookup that may be about to hold what it finds.
pub struct Lookup<'a> {
    holds: &'a Holds,
    _running: RwLockReadGuard<'a, ()>,
}

/// Keeps an object's bodies from being reaped until it is dropped.
pub struct Hold {
    readers: Arc<Mutex<BTreeMap<BodyId, usize>>>,
    bodies: Vec<BodyId>,
}

impl Holds {
    pub async fn begin_lookup(&self) -> Lookup<'_> {
        Lookup {
            holds: self,
            _running: self.lookups.read().await,
        }
    }

    /// Those of some dead bodies that are held. No lookup that begins later can find them, so
    /// once the running ones have ended the answer is final.
    pub async fn among(&self, mut bodies: Vec<BodyId>) -> Vec<BodyId> {
        drop(self.lookups.write().await);
        let readers = self.readers.lock();
        bodies.retain(|body| readers.contains_key(body));
        bodies
    }
}

impl Lookup<'_> {
    pub fn hold(self, bodies: Vec<BodyId>) -> Hold {
        let mut readers = self.holds.readers.lock();
        bodies
            .iter()
            .for_each(|&body| *readers.entry(body).or_default() += 1);
        Hold {
            readers: self.holds.readers.clone(),
            bodies,
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut readers = self.readers.lock();
        for body in &self.bodies {
            match readers.get_mut(body) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(readers.remove(body)),
            }
        }
    }
}
