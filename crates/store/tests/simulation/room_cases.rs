//! Scripted runs with drives that are unequal, full, added, drained or removed.

use std::sync::Arc;

use hiercode_store::{Condition, DriveState, ErrorKind, Metadata, Progress, Store};

use crate::audit::Audit;
use crate::dice::Dice;
use crate::fuse::Fuse;
use crate::inode::PAGE_BYTES;
use crate::run::undisturbed;
use crate::scenario::{Scenario, TRIO, linked, linked_with, linked_without};
use crate::shelf::*;
use crate::volume::Ailment;
use crate::world::{BUCKET, Slot, World};

/// With its header and checksums it fills its pages.
const CHUNK_BYTES: usize = 16 * PAGE_BYTES - 512;

/// An empty store whose drives have these sizes.
fn sized(scenario: Scenario, bytes: impl Fn(&Slot) -> usize) -> Arc<World> {
    let scenario = Scenario {
        chunk_bytes: CHUNK_BYTES as u32,
        ..scenario
    };
    let world = World::new(Dice::new(0), scenario, None);
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        store.create_bucket(BUCKET, None).await.unwrap();
    });
    for slot in world.slots() {
        let volume = world.disk.volume(&world.folder(&slot)).unwrap();
        volume.lock().bytes = Some(bytes(&slot));
    }
    world
}

/// Gives how many objects were stored before the first was refused.
async fn fill(store: &Store, home: Option<&str>, bytes: usize) -> usize {
    let mut count = 0;
    loop {
        match put_at(store, count, home, bytes).await {
            Ok(()) => count += 1,
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::Full, "{error}");
                return count;
            }
        }
    }
}

async fn drain(store: &Store, drive: &str) -> u64 {
    let report = store.drain(vec![drive.to_owned()], Progress::default());
    let report = report.await.unwrap();
    assert!(report.complete, "{report:?}");
    report.moved_chunks
}

/// The drives in use hold every chunk, and nothing else.
fn audit(world: &Arc<World>) {
    undisturbed(world, async |daemons| {
        let store = daemons.any().store;
        assert!(store.heal(Progress::default()).await.unwrap().complete);
        store.settle(Progress::default()).await.unwrap();
        read_all(&store).await;
        let audit = Audit::begin(world).await;
        audit.check_codewords();
        audit.check_for_leaks();
    });
}

#[test]
fn drives_of_three_sizes_fill_together_and_as_foretold() {
    let bytes = |slot: &Slot| 2 << 20 << (slot.number % 3);
    let scenario = Scenario {
        topology: linked(&[("b", 4, 2, 0, 6)]),
        ..Scenario::trio(false)
    };
    let world = sized(scenario, bytes);
    // Such small drives keep a quarter in reserve.
    let room = world.slots().iter().map(bytes).sum::<usize>() * 3 / 4;
    serve(&world, async |store| {
        let foretold = status(store).await.usable_bytes as usize;
        let stored = fill(store, None, 4 * CHUNK_BYTES).await * 4 * CHUNK_BYTES;
        assert!(stored * 6 / 4 > room * 9 / 10, "{stored} in {room}");
        assert!(stored.abs_diff(foretold) < stored / 10, "{foretold}");
        assert!(status(store).await.usable_bytes < stored as u64 / 50);
    });
}

#[test]
fn another_node_stands_in_for_a_full_one() {
    let world = sized(scenario(0), |slot| match &*slot.node {
        "b" => 1 << 20,
        _ => 4 << 20,
    });
    serve(&world, async |store| {
        let last = fill(store, Some("b"), 2 * CHUNK_BYTES).await - 1;
        let home = async |number: usize| {
            let inspection = store.inspect(BUCKET, &number.to_string()).await;
            inspection.unwrap().segments.remove(0).home
        };
        assert_eq!(home(0).await, "b");
        assert_ne!(home(last).await, "b");
    });
}

#[test]
fn the_preview_says_whether_more_parity_fits() {
    let world = sized(scenario(2), |_| 4 << 20);
    let safer = linked(&[TRIO[0], ("b", 2, 4, 1, 0), TRIO[2]]);
    serve(&world, async |store| {
        assert!(store.preview(&safer).await.unwrap().fits);
        fill(store, Some("b"), 2 * CHUNK_BYTES).await;
        let plan = store.preview(&safer).await.unwrap();
        assert!(!plan.fits && plan.shortage.is_some(), "{plan:?}");

        store.apply(&safer).await.unwrap();
        store.migrate(Progress::default()).await.unwrap();
        let reserve = 1 << 20;
        for drive in drives_of_b(store).await {
            assert!(drive.free_bytes > reserve * 3 / 4, "{drive:?}");
        }
    });
}

#[test]
fn added_drives_are_filled_until_all_are_even() {
    let world = stocked(scenario(0));
    let wider = linked(&with_spares(2));
    serve(&world, async |store| {
        store.apply(&wider).await.unwrap();
        pause(60).await;
        let held = drives_of_b(store).await.into_iter();
        let held = Vec::from_iter(held.map(|drive| drive.allocated_bytes));
        let (least, most) = (held.iter().min().unwrap(), held.iter().max().unwrap());
        assert!(held.len() == 6 && *least > most * 2 / 3, "{held:?}");
    });
    *world.topology.lock() = wider;
    audit(&world);
}

#[test]
fn a_drained_drive_is_not_needed_whether_it_worked_or_not() {
    for (ailment, is_cluster) in [
        (Ailment::None, false),
        (Ailment::None, true),
        (Ailment::ReadOnly, false),
        (Ailment::Dead, false),
    ] {
        let world = stocked(Scenario {
            is_cluster,
            ..scenario(1)
        });
        serve(&world, async |store| {
            afflict(&world, &[1], ailment);
            drain(store, "b:1").await;
            assert_eq!(drive_of_b(store, 1).await.state, DriveState::Drained);
        });
        let (node, number) = ("b".to_owned(), 1);
        world.destroy_drive(&Slot { node, number });
        audit(&world);
    }
}

#[test]
fn a_drain_waits_for_an_upload_that_has_chunks_on_the_drive() {
    let world = stocked(scenario(1));
    serve(&world, async |store| {
        let mut writer = store.writer(BUCKET, "long", Some("b"), None).await.unwrap();
        writer.write(vec![7; 40_000].into()).await.unwrap();
        let upload = async {
            pause(20).await;
            let put = store.put_object(writer, Metadata::default(), Condition::Always);
            put.await.unwrap();
        };
        tokio::join!(drain(store, "b:1"), upload);
    });
    audit(&world);
}

#[test]
fn a_drain_that_an_upload_has_outlasted_is_ended_in_the_background() {
    let world = stocked(scenario(1));
    serve(&world, async |store| {
        let mut writer = store.writer(BUCKET, "long", Some("b"), None).await.unwrap();
        writer.write(vec![7; 40_000].into()).await.unwrap();
        let report = store.drain(vec!["b:1".to_owned()], Progress::default());
        assert!(!report.await.unwrap().complete);
        pause(130).await;
        drop(writer);
        pause(60).await;
        assert_eq!(drive_of_b(store, 1).await.state, DriveState::Drained);
    });
}

#[test]
fn no_daemon_takes_a_blank_folder_for_a_drive_that_has_moved() {
    let world = stocked(Scenario::trio(true));
    undisturbed(&world, async |daemons| {
        for daemon in daemons.all() {
            let swapped = linked_with(&TRIO, "b/3", "b/9");
            let error = daemon.store.apply(&swapped).await.unwrap_err().to_string();
            assert!(error.contains("drive b:3 is not in"), "{error}");
        }
    });
}

#[test]
fn the_file_from_before_a_drive_was_exchanged_is_refused() {
    let world = stocked(scenario(1));
    undisturbed(&world, async |daemons| {
        let (store, exchanged) = (daemons.any().store, linked_without(&with_spares(2), "b/1"));
        store.apply(&exchanged).await.unwrap();
        store.migrate(Progress::default()).await.unwrap();
    });
    let mains = Fuse::new(None);
    let opening = async { Store::open(world.config("a", &mains)).await.map(drop) };
    let error = world.power_on(&mains, opening).unwrap().unwrap_err();
    assert!(error.to_string().contains("has been removed"), "{error}");
}

#[test]
fn a_drain_that_would_leave_too_few_drives_is_refused() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        let refused = store.drain(vec!["b:1".to_owned()], Progress::default());
        assert_eq!(refused.await.unwrap_err().kind(), ErrorKind::BadInput);
        assert_eq!(drive_of_b(store, 1).await.state, DriveState::Ok);
    });
}

#[test]
fn any_drive_can_leave_the_list_and_only_its_chunks_move() {
    for ailment in [Ailment::None, Ailment::Dead] {
        let (world, shorter) = (stocked(scenario(2)), linked_without(&with_spares(2), "b/1"));
        undisturbed(&world, async |daemons| {
            let store = daemons.any().store;
            let held_pages = drive_of_b(&store, 1).await.allocated_bytes / PAGE_BYTES as u64;
            afflict(&world, &[1], ailment);
            store.apply(&shorter).await.unwrap();
            let report = store.migrate(Progress::default()).await.unwrap();
            assert!(
                (1..=held_pages).contains(&report.moved_chunks),
                "{report:?}"
            );
            assert!(report.drives_to_empty.is_empty());
            let drives = drives_of_b(&store).await;
            assert!(drives.len() == 5 && drives[1].folder.ends_with("b/2"));
        });
        *world.topology.lock() = shorter;
        audit(&world);
    }
}

#[test]
fn holes_that_a_copy_has_filled_are_freed_again() {
    let world = sized(scenario(0), |_| 1 << 30);
    let used_pages = || {
        let mut pages = 0;
        (world.disk).for_each_volume(|volume| pages += volume.used_pages());
        pages
    };
    serve(&world, async |store| {
        for number in (0..OBJECTS * 4).rev() {
            put_at(store, number % OBJECTS, Some("b"), 2 * CHUNK_BYTES)
                .await
                .unwrap();
        }
        pause(30).await;
    });
    audit(&world);
    let sparse = used_pages();
    world.disk.for_each_volume(|volume| volume.fill_holes());
    assert!(used_pages() > 2 * sparse);
    serve(&world, async |_| pause(30).await);
    assert!(
        used_pages() < sparse * 5 / 4,
        "{} of {sparse}",
        used_pages()
    );
}
