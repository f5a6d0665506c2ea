//! What a node has from one process to the next.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use hiercode_drive::StoreId;
use hiercode_replica::Site;
use parking_lot::Mutex;

use crate::databases::Databases;
use crate::world::{Node, World, name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskTrouble {
    Slow,
    /// Nothing is done until the trouble ends. Only scripted cases use it.
    Stalled,
    /// Statements and commits fail, some after they have taken effect.
    Failing,
}

pub struct Host {
    pub world: Arc<World>,
    pub node: Node,
    pub folder: PathBuf,
    pub databases: Databases,
    pub kept_entries: u64,
    /// The topology of the new store, unless this node was added later.
    pub file: Option<Vec<Site>>,
    /// A founder that comes a moment late joins as a newcomer, as if it had lost its folder.
    pub is_late: AtomicBool,
    pub store_on_drives: Mutex<Option<StoreId>>,
    /// With when it ends.
    pub disk_trouble: Mutex<Option<(DiskTrouble, Duration)>>,
}

impl Host {
    pub fn name(&self) -> &'static str {
        name(self.node)
    }

    fn suffers(&self, trouble: DiskTrouble) -> bool {
        (self.disk_trouble.lock())
            .is_some_and(|(own, until)| own == trouble && self.world.now() < until)
    }

    pub fn has_failing_disk(&self) -> bool {
        self.suffers(DiskTrouble::Failing)
    }

    pub fn disk_delay(&self) -> Duration {
        if let Some((DiskTrouble::Stalled, until)) = *self.disk_trouble.lock() {
            return until.saturating_sub(self.world.now());
        }
        let dice = &self.world.dice;
        match dice.roll(0..32) {
            0..16 if self.suffers(DiskTrouble::Slow) => dice.millis(0..700),
            0 => dice.millis(0..60),
            1..8 => dice.millis(0..4),
            _ => Duration::ZERO,
        }
    }
}
