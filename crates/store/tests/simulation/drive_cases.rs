//! Scripted runs with drives that hang, fail, lag or cannot be written.

use std::time::Duration;

use hiercode_store::{DriveCause, DriveState, ErrorKind, Progress, Store};
use tokio::time::Instant;

use crate::scenario::Scenario;
use crate::shelf::*;
use crate::volume::Ailment;

async fn verdict(store: &Store, slot: usize) -> (DriveState, Option<DriveCause>) {
    let drive = drive_of_b(store, slot).await;
    (drive.state, drive.cause)
}

async fn timed<T>(work: impl Future<Output = T>) -> (T, Duration) {
    let began = Instant::now();
    (work.await, began.elapsed())
}

async fn assert_mended(store: &Store) {
    assert!(store.heal(Progress::default()).await.unwrap().complete);
    let scrub = store.scrub(Progress::default()).await.unwrap();
    assert_eq!((scrub.bad_chunks, scrub.missing_chunks), (0, 0));
}

#[test]
fn a_hung_drive_holds_up_one_request_and_comes_back_by_itself() {
    for is_cluster in [false, true] {
        let world = stocked(Scenario::trio(is_cluster));
        serve(&world, async |store| {
            afflict(&world, &[1], Ailment::Hung);
            let (_, first) = timed(async { put(store, 100).await.unwrap() }).await;
            assert!(first < Duration::from_secs(10), "{first:?}");
            pause(10 - first.as_secs()).await;
            let hung = (DriveState::Offline, Some(DriveCause::Hung));
            assert_eq!(verdict(store, 1).await, hung);
            let (_, later) = timed(async { put(store, 101).await.unwrap() }).await;
            assert!(later < Duration::from_secs(1), "{later:?}");
            read_all(store).await;

            afflict(&world, &[1], Ailment::None);
            pause(5).await;
            assert_eq!(verdict(store, 1).await, (DriveState::Ok, None));
            assert_mended(store).await;
        });
    }
}

#[test]
fn disks_that_all_have_to_spin_up_fail_no_request() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        world.afflict(Ailment::Hung, |_| true);
        let spin_up = async {
            pause(9).await;
            world.afflict(Ailment::None, |_| true);
        };
        let (written, read, ()) = tokio::join!(put(store, 100), read(store, 0), spin_up);
        written.and(read).unwrap();
    });
}

#[test]
fn with_every_drive_hung_requests_fail_in_time() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        world.afflict(Ailment::Hung, |_| true);
        let (outcome, took) = timed(put(store, 100)).await;
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Unavailable);
        assert!(took < Duration::from_secs(45), "{took:?}");
    });
}

#[test]
fn a_dead_disk_is_out_although_nobody_uses_it_and_its_marker_is_cached() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        afflict(&world, &[1], Ailment::Dead);
        pause(30).await;
        let dead = (DriveState::Offline, Some(DriveCause::Errors));
        assert_eq!(verdict(store, 1).await, dead);
        read_all(store).await;
        // Its chunks may be sound, as they are if only a cable was loose.
        assert_eq!(status(store).await.repair_queue, 0);
    });
}

#[test]
fn a_read_only_drive_is_read_and_written_round() {
    let world = stocked(scenario(1));
    serve(&world, async |store| {
        afflict(&world, &[1], Ailment::ReadOnly);
        for number in 100..110 {
            put(store, number).await.unwrap();
        }
        let read_only = (DriveState::ReadOnly, Some(DriveCause::ReadOnly));
        assert_eq!(verdict(store, 1).await, read_only);
        assert_mended(store).await;
        let settled = store.settle(Progress::default()).await.unwrap();
        assert_eq!(settled.problems, [""; 0]);
    });
}

#[test]
fn a_slow_drive_is_read_round() {
    let (world, delay) = (stocked(scenario(0)), Duration::from_millis(800));
    serve(&world, async |store| {
        afflict(&world, &[1], Ailment::Slow(delay));
        read_all(store).await;
        pause(5).await;
        let slow = (DriveState::Slow, Some(DriveCause::Slow));
        assert_eq!(verdict(store, 1).await, slow);
        for number in 0..OBJECTS {
            let (read, took) = timed(read(store, number)).await;
            read.unwrap();
            assert!(took < delay, "{took:?}");
        }
    });
}

#[test]
fn drives_that_are_all_slow_are_merely_busy() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        world.afflict(Ailment::Slow(Duration::from_millis(800)), |_| true);
        read_all(store).await;
        put(store, 100).await.unwrap();
        let drives = drives_of_b(store).await;
        assert!(drives.iter().all(|drive| drive.state == DriveState::Ok));
    });
}

#[test]
fn a_drive_that_hangs_again_is_avoided_for_a_while() {
    let world = stocked(scenario(1));
    serve(&world, async |store| {
        for _ in 0..2 {
            afflict(&world, &[1], Ailment::Hung);
            pause(12).await;
            afflict(&world, &[1], Ailment::None);
            pause(2).await;
        }
        let failing = (DriveState::Failing, Some(DriveCause::Hung));
        assert_eq!(verdict(store, 1).await, failing);
        pause(15).await;
        assert_eq!(verdict(store, 1).await, (DriveState::Ok, None));
    });
}

#[test]
fn a_lack_of_descriptors_is_blamed_on_neither_drives_nor_chunks() {
    let world = stocked(scenario(0));
    serve(&world, async |store| {
        world.afflict(Ailment::NoDescriptors, |_| true);
        let error = read(store, 0).await.unwrap_err().to_string();
        assert!(error.contains("limit on open files"), "{error}");
        pause(10).await;
        let status = status(store).await;
        assert!(status.warnings[0].contains("limit on open files"));
        assert_eq!(status.repair_queue, 0);
        assert_eq!(verdict(store, 1).await, (DriveState::Ok, None));
    });
}

#[test]
fn a_drive_that_stays_out_is_healed_onto_the_others_and_is_filled_when_it_returns() {
    let world = stocked(Scenario {
        heal_after: Duration::from_secs(60),
        ..scenario(1)
    });
    serve(&world, async |store| {
        let margin = status(store).await.weakest_margin;
        afflict(&world, &[1], Ailment::Unmounted);
        pause(50).await;
        assert!(!drive_of_b(store, 1).await.emptied);
        assert!(status(store).await.weakest_margin < margin);
        pause(40).await;
        assert!(drive_of_b(store, 1).await.emptied);
        assert_eq!(status(store).await.weakest_margin, margin);

        afflict(&world, &[1], Ailment::None);
        pause(40).await;
        let back = drive_of_b(store, 1).await;
        assert_eq!((back.state, back.emptied), (DriveState::Ok, false));
        assert!(back.allocated_bytes > 0);
        assert_mended(store).await;
    });
}

#[test]
fn a_drive_that_returns_while_it_is_healed_onto_the_others_is_not_given_up() {
    let world = stocked(Scenario {
        heal_after: Duration::from_secs(10),
        ..scenario(1)
    });
    serve(&world, async |store| {
        afflict(
            &world,
            &[0, 2, 3, 4],
            Ailment::Slow(Duration::from_millis(90)),
        );
        afflict(&world, &[1], Ailment::Unmounted);
        pause(12).await;
        afflict(&world, &[1], Ailment::None);
        for _ in 0..100 {
            assert!(!drive_of_b(store, 1).await.emptied);
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    });
}

#[test]
fn many_drives_that_go_at_once_point_at_the_host_and_are_not_healed() {
    let world = stocked(Scenario {
        heal_after: Duration::from_secs(10),
        ..scenario(4)
    });
    serve(&world, async |store| {
        afflict(&world, &[0, 1, 2], Ailment::Unmounted);
        pause(60).await;
        assert!(drives_of_b(store).await.iter().all(|drive| !drive.emptied));
        assert!(status(store).await.warnings[0].contains("points at its host"));
    });
}
