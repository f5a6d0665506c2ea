//! Whatever bytes a drive's files hold, reading them does not panic, asks for a bounded amount of
//! memory, and gives the right bytes or an error.

use std::fs;
use std::sync::atomic::Ordering::SeqCst;

use hiercode_drive::{
    Address, BLOCK_BYTES, Blocks, Drive, Error, Found, PackId, Pulse, Room, Tick, TopologyVersion,
    record,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::rig::{MARKER_FILE, Rig, body, edit, label, list, marker, name, read};

const LENGTHS: [usize; 3] = [10, 2 * BLOCK_BYTES as usize + 7, 3000];
const LONGEST_READ_BYTES: usize = 16 << 20;

#[derive(Clone, Debug)]
enum Mutation {
    Flip(Index, u8),
    /// Near the start of a page, where headers are.
    Overwrite(Index, usize, Vec<u8>),
    Truncate(Index),
    /// A write that went to the wrong place.
    CopyPage(Index, Index),
    Replace(Vec<u8>),
}

fn mutation() -> impl Strategy<Value = Mutation> {
    let (index, bytes) = (any::<Index>, || {
        vec(prop_oneof![any::<u8>(), Just(0xFF), Just(0)], 0..64)
    });
    prop_oneof![
        (index(), 0..8_u8).prop_map(|(at, bit)| Mutation::Flip(at, bit)),
        (index(), 0..40_usize, bytes())
            .prop_map(|(page, at, bytes)| Mutation::Overwrite(page, at, bytes)),
        index().prop_map(Mutation::Truncate),
        (index(), index()).prop_map(|(from, to)| Mutation::CopyPage(from, to)),
        bytes().prop_map(Mutation::Replace),
    ]
}

impl Mutation {
    fn apply(self, file: &mut Vec<u8>) {
        let length = file.len().max(1);
        let page = |index: Index| index.index(length) / 4096 * 4096;
        let overwrite = |file: &mut Vec<u8>, start: usize, bytes: &[u8]| {
            file.resize(length.max(start + bytes.len()), 0);
            file[start..][..bytes.len()].copy_from_slice(bytes);
        };
        match self {
            Self::Flip(at, bit) => file
                .get_mut(at.index(length))
                .into_iter()
                .for_each(|byte| *byte ^= 1 << bit),
            Self::Overwrite(index, at, bytes) => overwrite(file, page(index) + at, &bytes),
            Self::Truncate(at) => file.truncate(at.index(length)),
            Self::CopyPage(from, to) => {
                let bytes = file[page(from)..file.len().min(page(from) + 4096)].to_vec();
                overwrite(file, page(to), &bytes);
            }
            Self::Replace(bytes) => *file = bytes,
        }
    }
}

/// A drive with every kind of file.
fn filled() -> (Rig, Vec<Address>) {
    let rig = Rig::new();
    let addresses = (0..)
        .zip(LENGTHS)
        .map(|(index, bytes)| rig.append(index, bytes))
        .collect();
    rig.drive
        .keep_notes(marker().slot, &[(TopologyVersion(1), "text".into())])
        .unwrap();
    rig.drive.free(&[], Tick(9), &Pulse::default()).unwrap();
    (rig, addresses)
}

fn assert_right_or_refused(drive: &Drive, addresses: &[Address]) {
    for (index, address) in (0..).zip(addresses) {
        let is_sound = matches!(drive.verify(name(index), address), Ok(Blocks::NONE));
        match read(drive, name(index), address) {
            Ok(bytes) => assert!(bytes == body(index, address.bytes as usize), "wrong bytes"),
            Err(error) => assert!(!is_sound, "a check missed that {error}"),
        }
    }
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, bytes).to_le_bytes()
}

/// The header of a pack's first chunk, with a checksum that fits whatever `record` holds.
fn forged_header(pack: PackId, record: &[u8]) -> Vec<u8> {
    let (store, drive) = (
        marker().store.0.to_le_bytes(),
        marker().drive.0.to_le_bytes(),
    );
    let sum = checksum(&[&store[..], &drive, &pack.0.to_le_bytes(), &[0; 4], record].concat());
    [
        b"HCck",
        &(record.len() as u32).to_le_bytes(),
        &sum[..],
        record,
    ]
    .concat()
}

fn forged_note(record: &[u8]) -> Vec<u8> {
    [b"hiercode", &checksum(record), record].concat()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_to_any_file_is_refused_or_harmless(mutations in vec((0..8_usize, mutation()), 1..4)) {
        let (rig, addresses) = filled();
        let files = rig.files();
        for (file, mutation) in mutations {
            // The pack comes first, and gets the most.
            edit(files.get(file).unwrap_or(&files[0]), |bytes| mutation.apply(bytes));
        }
        if let Ok(drive) = rig.reopen() {
            assert_eq!(drive.marker(), &marker());
            assert!(drive.tick() <= Tick(9));
            assert!(drive.topologies().unwrap().iter().all(|(_, text)| text == "text"));
            assert_right_or_refused(&drive, &addresses);
            for found in list(&drive).unwrap() {
                if let Found::Chunk { name: its_name, label: its_label, address } = found {
                    let index = its_name.index();
                    assert_eq!((its_name, its_label, address), (name(index), label(), addresses[usize::from(index)]));
                }
            }
            let fresh = drive.append(name(9), &label(), b"fresh", Tick(9), Room::Upkeep).unwrap();
            assert_eq!(read(&drive, name(9), &fresh).unwrap(), b"fresh");
        }
        assert!(rig.disk.longest_read_bytes.load(SeqCst) <= LONGEST_READ_BYTES);
    }

    #[test]
    fn a_record_with_a_sound_checksum_can_hold_anything(file in 0..4_usize, mutation in mutation()) {
        let (rig, addresses) = filled();
        edit(&rig.files()[file], |bytes| {
            let end = if file == 0 { addresses[0].header_bytes as usize } else { bytes.len() };
            let mut record = bytes[16..end].to_vec();
            mutation.apply(&mut record);
            let forged = if file == 0 { forged_header(addresses[0].pack, &record) } else { forged_note(&record) };
            bytes.splice(..end, forged);
        });
        if let Ok(drive) = rig.reopen() {
            drive.topologies().unwrap();
            assert_right_or_refused(&drive, &addresses);
            for found in list(&drive).unwrap_or_default() {
                if let Found::Chunk { name, address, .. } = found {
                    drive.verify(name, &address).unwrap();
                }
            }
        }
        assert!(rig.disk.longest_read_bytes.load(SeqCst) <= LONGEST_READ_BYTES);
    }

    #[test]
    fn any_address_is_refused_or_right(offset: u32, header_bytes: u32, bytes: u32, shift in 0..32_u32) {
        let (rig, addresses) = filled();
        let [offset, header_bytes, bytes] = [offset, header_bytes, bytes].map(|number| number >> shift);
        let address = Address { offset, header_bytes, bytes: bytes.max(1), ..addresses[0] };
        assert!(address.span().start < address.span().end);
        assert_right_or_refused(&rig.drive, &[address]);
        assert!(rig.disk.longest_read_bytes.load(SeqCst) <= LONGEST_READ_BYTES);
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
struct ForgedHeader(hiercode_drive::ChunkName, u32, Tick, hiercode_drive::Label);

hiercode_drive::first_versions!(ForgedHeader);

#[test]
fn lengths_that_files_claim_are_not_believed() {
    let (rig, addresses) = filled();
    let no_members = hiercode_drive::Label {
        members: Vec::new(),
        ..label()
    };
    let mut endless = record::encode(&ForgedHeader(name(0), 10, Tick(1), no_members));
    endless.splice(
        endless.len() - 2..,
        record::encode(&Tick(u64::MAX >> 4)).split_off(1),
    );
    fs::write(
        rig.pack(&addresses[0]),
        forged_header(addresses[0].pack, &endless),
    )
    .unwrap();
    assert!(list(&rig.drive).is_err());

    fs::write(rig.pack(&addresses[0]), [b"HCck", &[0xFF; 12][..]].concat()).unwrap();
    assert!(matches!(list(&rig.drive).unwrap()[..], [Found::Debris(_)]));

    let marker = fs::File::options()
        .write(true)
        .open(rig.drive.folder().join(MARKER_FILE));
    marker.unwrap().set_len(1 << 36).unwrap();
    assert!(matches!(rig.reopen(), Err(Error::Unreadable { .. })));
    assert!(rig.disk.longest_read_bytes.load(SeqCst) <= LONGEST_READ_BYTES);
}

#[test]
fn what_a_later_release_wrote_is_refused_and_not_taken_for_debris() {
    let (rig, addresses) = filled();
    let later = [u8::MAX];
    fs::write(
        rig.pack(&addresses[0]),
        forged_header(addresses[0].pack, &later),
    )
    .unwrap();
    assert!(
        list(&rig.drive)
            .unwrap_err()
            .to_string()
            .contains("upgrade hiercode")
    );

    fs::write(rig.drive.folder().join(MARKER_FILE), forged_note(&later)).unwrap();
    assert!(matches!(
        rig.reopen(),
        Err(Error::Unreadable {
            cause: record::Error::Newer { .. },
            ..
        })
    ));
}
