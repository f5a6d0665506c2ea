use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use hiercode_drive::{
    Address, BLOCK_BYTES, Blocks, Disk, Drive, DriveId, Error, Found, MAX_CHUNK_BYTES, Marker,
    Mode, OsDisk, Pulse, Room, Space, Tick, TopologyVersion,
};

use crate::rig::{Rig, body, edit, label, list, marker, name, read};

const BLOCK: usize = BLOCK_BYTES as usize;

fn found(index: u8, address: Address) -> Found {
    Found::Chunk {
        name: name(index),
        label: label(),
        address,
    }
}

#[test]
fn any_range_of_a_chunk_of_any_length_reads_back_after_a_restart() {
    let rig = Rig::new();
    let lengths = [1, BLOCK - 1, BLOCK, BLOCK + 1, MAX_CHUNK_BYTES as usize];
    for (index, bytes) in (0..).zip(lengths) {
        let (address, drive) = (rig.append(index, bytes), rig.reopen().unwrap());
        assert_eq!(drive.verify(name(index), &address).unwrap(), Blocks::NONE);
        for range in [
            0..bytes,
            bytes / 2..bytes / 2 + 1,
            bytes - 1..bytes + 9,
            bytes..bytes + 9,
        ] {
            let wanted = range.start as u32..range.end as u32;
            let (blocks, part) = drive.read(name(index), &address, wanted).unwrap();
            assert_eq!(
                blocks[part],
                body(index, bytes)[range.start..range.end.min(bytes)]
            );
        }
    }
}

#[test]
fn a_bad_block_is_named_and_spares_the_others() {
    let rig = Rig::new();
    let address = rig.append(0, 3 * BLOCK);
    edit(&rig.pack(&address), |pack| {
        pack[address.block_offset(1) as usize + 5] ^= 1
    });

    assert_eq!(rig.drive.verify(name(0), &address).unwrap(), Blocks::one(1));
    assert!(
        matches!(read(&rig.drive, name(0), &address), Err(Error::BadBlocks(bad)) if bad == Blocks::one(1))
    );
    assert!(
        rig.drive
            .read(name(0), &address, 2 * BLOCK_BYTES..u32::MAX)
            .is_ok()
    );
}

#[test]
fn a_wrong_address_never_gives_another_chunks_bytes() {
    let rig = Rig::new();
    let address = rig.append(0, 100);
    for other in [1, 2] {
        assert!(matches!(
            read(&rig.drive, name(other), &address),
            Err(Error::BadBlocks(_))
        ));
    }
}

#[test]
fn a_bad_header_is_found_by_a_check_and_listed_as_debris() {
    let rig = Rig::new();
    let (damaged, sound) = (rig.append(0, 5000), rig.append(1, 10));
    edit(&rig.pack(&damaged), |pack| pack[20] ^= 1);

    assert_eq!(read(&rig.drive, name(0), &damaged).unwrap(), body(0, 5000));
    assert_eq!(rig.drive.verify(name(0), &damaged).unwrap(), Blocks::one(0));
    assert_eq!(
        list(&rig.drive).unwrap(),
        [Found::Debris(damaged.span()), found(1, sound)]
    );
}

#[test]
fn a_copy_of_a_pack_inside_a_chunk_is_not_taken_for_chunks() {
    let rig = Rig::new();
    let first = rig.append(0, 10);
    let mut copy = vec![1; 4096 - first.header_bytes as usize];
    copy.extend(fs::read(rig.pack(&first)).unwrap());
    let outer = rig.try_append(2, &copy).unwrap();
    edit(&rig.pack(&outer), |pack| pack[outer.offset as usize] ^= 1);

    assert_eq!(
        list(&rig.drive).unwrap(),
        [found(0, first), Found::Debris(outer.span())]
    );
}

#[test]
fn freeing_gives_space_back_spares_neighbours_and_can_be_repeated() {
    let rig = Rig::new();
    let [before, freed, after] =
        [(0, 10), (1, 8 * BLOCK), (2, 10)].map(|(index, bytes)| rig.append(index, bytes));
    let allocated_bytes = rig.drive.allocated_bytes();
    for _ in 0..2 {
        rig.drive
            .free(&[freed.span()], Tick(9), &Pulse::default())
            .unwrap();
    }

    assert!(rig.drive.allocated_bytes() <= allocated_bytes - u64::from(freed.bytes));
    assert_eq!(
        list(&rig.drive).unwrap(),
        [found(0, before), found(2, after)]
    );
    assert!(read(&rig.drive, name(1), &freed).is_err());
    assert_eq!(read(&rig.drive, name(2), &after).unwrap(), body(2, 10));
}

#[test]
fn zeros_ahead_of_short_chunks_harm_none_and_are_given_back() {
    let rig = Rig::new();
    let lengths = (0..40).map(|index| (index, if index == 20 { 3 * BLOCK } else { 10 }));
    let chunks: Vec<_> = lengths
        .map(|(index, bytes)| (index, rig.append(index, bytes)))
        .collect();
    let last = chunks[39].1;
    let data_after_last = || {
        let pack = OsDisk.open(&rig.pack(&last), Mode::Read).unwrap();
        pack.next_data(last.span().end).unwrap()
    };
    assert_eq!(data_after_last(), Some(last.span().end));
    assert_eq!(list(&rig.drive).unwrap().len(), chunks.len());

    rig.drive.free(&[], Tick(1), &Pulse::default()).unwrap();
    assert_eq!(data_after_last(), None);
    for (index, address) in chunks {
        let expected = body(index, address.bytes as usize);
        assert_eq!(read(&rig.drive, name(index), &address).unwrap(), expected);
    }
}

#[test]
fn a_read_from_the_page_cache_gives_the_right_bytes_or_none() {
    let rig = Rig::new();
    let address = rig.append(0, 2 * BLOCK);
    edit(&rig.pack(&address), |bytes| {
        bytes[address.block_offset(1) as usize] ^= 1
    });
    let drive = Drive::open(Arc::new(OsDisk), rig.drive.folder()).unwrap();
    let read = |range| drive.read_cached(name(0), &address, range, |length| vec![0; length]);

    assert_eq!(read(BLOCK_BYTES..BLOCK_BYTES + 5), None);
    // Not every file system can read without waiting.
    let expected = (body(0, BLOCK), 3..9);
    assert!(read(3..9).is_none_or(|blocks| blocks == expected));
}

#[test]
fn a_blank_pack_is_removed_and_its_addresses_are_not_used_again() {
    let mut rig = Rig::new();
    let old = rig.append(0, 10);
    rig.drive = rig.reopen().unwrap();
    let newer = rig.append(0, 10);
    rig.drive
        .free(&[old.span(), newer.span()], Tick(1), &Pulse::default())
        .unwrap();
    rig.drive = rig.reopen().unwrap();

    assert!(!rig.pack(&old).exists());
    assert!(old.pack < newer.pack && newer.pack < rig.append(0, 10).pack);
}

#[test]
fn the_latest_tick_outlives_a_restart_and_the_chunks_that_carried_it() {
    let rig = Rig::new();
    let spans = [8, 4].map(|index| rig.append(index, 10).span());
    assert_eq!(rig.reopen().unwrap().tick(), Tick(8));
    rig.drive.free(&spans, Tick(2), &Pulse::default()).unwrap();
    assert_eq!(rig.reopen().unwrap().tick(), Tick(8));
}

#[test]
fn a_folder_without_the_right_marker_is_never_written_to() {
    let rig = Rig::new();
    let address = rig.append(0, 10);
    fs::rename(rig.drive.folder(), rig.root.path().join("unmounted")).unwrap();
    fs::create_dir(rig.drive.folder()).unwrap();

    assert!(matches!(rig.try_append(1, b"x"), Err(Error::NoMarker)));
    assert!(matches!(
        rig.drive
            .free(&[address.span()], Tick(5), &Pulse::default()),
        Err(Error::NoMarker)
    ));
    assert!(matches!(
        rig.drive
            .keep_notes(marker().slot, &[(TopologyVersion(1), "x".into())]),
        Err(Error::NoMarker)
    ));
    assert!(matches!(
        read(&rig.drive, name(0), &address),
        Err(Error::NoMarker)
    ));
    assert!(rig.files().is_empty());

    let other = Marker {
        drive: DriveId(2),
        ..marker()
    };
    Drive::format(Arc::new(OsDisk), rig.drive.folder(), other).unwrap();
    assert!(matches!(rig.try_append(1, b"x"), Err(Error::OtherMarker)));
    assert_eq!(rig.files().len(), 1);
}

#[test]
fn a_pack_that_failed_a_sync_or_vanished_takes_no_more_chunks() {
    let rig = Rig::new();
    let first = rig.append(0, 10);
    rig.disk.fails_syncs.store(true, SeqCst);
    assert!(rig.try_append(1, b"x").is_err());
    rig.disk.fails_syncs.store(false, SeqCst);
    let second = rig.append(2, 10);
    fs::remove_file(rig.pack(&second)).unwrap();
    let third = rig.append(3, 10);

    assert!(first.pack < second.pack && second.pack < third.pack);
    assert_eq!(rig.drive.verify(name(2), &second).unwrap(), Blocks::ALL);
    assert_eq!(read(&rig.drive, name(3), &third).unwrap(), body(3, 10));
}

#[test]
fn concurrent_appends_get_pages_of_their_own_and_never_show_as_debris() {
    let rig = &Rig::new();
    let append = |index| {
        let address = rig.append(index, 5000);
        assert!(
            list(&rig.drive)
                .unwrap()
                .iter()
                .all(|found| matches!(found, Found::Chunk { .. }))
        );
        address
    };
    let addresses: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..16)
            .map(|index| scope.spawn(move || append(index)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    });
    for (index, address) in (0..).zip(addresses) {
        assert_eq!(
            read(&rig.drive, name(index), &address).unwrap(),
            body(index, 5000)
        );
    }
}

#[test]
fn the_reserve_is_kept_for_records_and_upkeep() {
    let admitted = |free_mib: u64| {
        let space = Space {
            total_bytes: 1 << 40,
            free_bytes: free_mib << 20,
            lacks_inodes: false,
        };
        [Room::Ordinary, Room::Records, Room::Upkeep].map(|room| room.admits(space, 1 << 20))
    };
    assert_eq!(admitted(257), [true, true, true]);
    assert_eq!(admitted(256), [false, true, true]);
    assert_eq!(admitted(128), [false, false, true]);
    assert_eq!(admitted(0), [false, false, false]);
}

#[test]
fn a_damaged_topology_is_left_out_until_it_is_kept_again() {
    let (rig, version) = (Rig::new(), TopologyVersion(1));
    rig.drive
        .keep_notes(marker().slot, &[(version, "text".into())])
        .unwrap();
    edit(&rig.drive.folder().join("topology-1"), |note| note[18] ^= 1);
    assert_eq!(rig.drive.topologies().unwrap(), []);
    rig.drive
        .keep_notes(marker().slot, &[(version, "text".into())])
        .unwrap();
    assert_eq!(
        rig.drive.topologies().unwrap(),
        [(version, "text".to_owned())]
    );
}

#[test]
fn only_the_owner_can_read_a_drive() {
    let rig = Rig::new();
    rig.append(0, 10);
    for path in rig
        .files()
        .into_iter()
        .chain([rig.drive.folder().to_owned()])
    {
        assert_eq!(
            path.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{path:?}"
        );
    }
}

#[test]
fn a_drive_of_format_version_1_still_opens() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-1");
    let drive = Drive::open(Arc::new(OsDisk), &folder).unwrap();
    assert_eq!((drive.marker(), drive.tick()), (&marker(), Tick(9)));
    assert_eq!(
        drive.topologies().unwrap(),
        [(TopologyVersion(1), "text".to_owned())]
    );
    let chunks = list(&drive).unwrap();
    assert_eq!(chunks.len(), 2);
    for (index, chunk) in (0..).zip(chunks) {
        let Found::Chunk { address, .. } = chunk else {
            panic!("{chunk:?} is no chunk")
        };
        assert_eq!(chunk, found(index, address));
        assert_eq!(
            read(&drive, name(index), &address).unwrap(),
            body(index, 100)
        );
    }
}
