//! What is done to all drives of this process at once.

use std::sync::Arc;

use futures::future::join_all;
use hiercode_drive::{Address, Drive, DriveId};

use super::Mesh;
use crate::node::Slot;

/// The drives that stripes are being compared with.
pub struct Inventories(Vec<(Arc<Drive>, Arc<Slot>)>);

impl Inventories {
    /// Whether a chunk belongs on one of these drives, whose inventory lacks it.
    pub fn lack(&self, address: &Address) -> bool {
        self.of(address.drive)
            .is_some_and(|(drive, _)| !drive.has(address))
    }

    /// Each drive, with the space that its packs take.
    pub fn allocated_bytes(&self) -> impl Iterator<Item = (DriveId, u64)> {
        (self.0.iter()).map(|(drive, _)| (drive.marker().drive, drive.allocated_bytes()))
    }

    /// Begins anew for a drive, once it is up.
    pub fn compare_again(&self, drive: DriveId) {
        self.of(drive).inspect(|(_, slot)| slot.compare_again());
    }

    /// Notes that every stripe has been compared with them.
    pub fn end_comparison(self) {
        self.0.iter().for_each(|(_, slot)| slot.end_comparison());
    }

    fn of(&self, id: DriveId) -> Option<&(Arc<Drive>, Arc<Slot>)> {
        self.0.iter().find(|(drive, _)| drive.marker().drive == id)
    }
}

impl Mesh {
    fn own_slots(&self) -> Vec<Arc<Slot>> {
        self.locals
            .read()
            .values()
            .flat_map(|node| node.slots())
            .collect()
    }

    /// Takes the inventories that are due, and says whether there were any.
    pub async fn take_inventories(&self) -> bool {
        let slots = self.own_slots();
        join_all(slots.iter().map(Slot::begin_comparison))
            .await
            .contains(&true)
    }

    pub fn inventories(&self) -> Inventories {
        let with_drive = |slot: Arc<Slot>| Some((slot.compared_drive()?, slot));
        Inventories(
            self.own_slots()
                .into_iter()
                .filter_map(with_drive)
                .collect(),
        )
    }
}
