//! The drive stays in use while its inventory is taken.

use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, mpsc};

use hiercode_drive::{Drive, Pulse, Room, Tick};

use crate::rig::*;

const BYTES: usize = 64 << 10;

/// Does `work` when the inventory has listed the packs and measured the newest.
fn take_inventory_around<T: Send + 'static>(
    rig: &Rig,
    drive: &Arc<Drive>,
    work: impl FnOnce(&Drive) -> T + Send + 'static,
) -> T {
    let ((done, outcome), same) = (mpsc::channel(), drive.clone());
    *rig.disk.interruption.lock() = Some(Box::new(move || done.send(work(&same)).unwrap()));
    drive.take_inventory(&Pulse::default()).unwrap();
    outcome.try_recv().unwrap()
}

#[test]
fn a_chunk_stored_meanwhile_is_counted_and_its_loss_is_noticed() {
    let rig = Rig::new();
    let old = rig.append(0, BYTES);
    let drive = Arc::new(rig.reopen().unwrap());
    let append = |drive: &Drive| {
        let stored = drive.append(name(2), &label(), &body(2, BYTES), Tick(2), Room::Upkeep);
        stored.unwrap()
    };
    let [in_new_pack, in_open_pack] = [(); 2].map(|()| {
        let new = take_inventory_around(&rig, &drive, append);
        assert!(drive.has(&old) && drive.has(&new));
        new
    });
    let taken = [old, in_open_pack].map(|at| rig.pack(&at).metadata().unwrap().blocks() * 512);
    let counted = drive.allocated_bytes();
    assert!(counted.abs_diff(taken.iter().sum()) < BYTES as u64 / 2);

    assert!(!drive.has_lost_a_pack(usize::MAX, &Pulse::default()));
    std::fs::remove_file(rig.pack(&in_new_pack)).unwrap();
    assert!(drive.has_lost_a_pack(usize::MAX, &Pulse::default()));
}

#[test]
fn space_freed_meanwhile_is_not_counted() {
    let rig = Rig::new();
    let freed = rig.append(0, BYTES);
    let drive = Arc::new(rig.reopen().unwrap());
    take_inventory_around(&rig, &drive, move |drive| {
        drive
            .free(&[freed.span()], Tick(1), &Pulse::default())
            .unwrap();
    });
    assert!(drive.allocated_bytes() < BYTES as u64 / 2);
}
