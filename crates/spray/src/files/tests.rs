use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::digest::{DIGEST_BYTES, Digest};
use super::entry::Entry;
use super::inputs::walk;
use super::scan::Scan;
use super::*;
use crate::{Decoder, Error, Field, Fountain, Progress};

/// A folder with `in`, `nodes` and `out` under it.
struct Bench(TempDir);

impl Bench {
    fn with_files(lengths: &[usize]) -> Self {
        let bench = Self(TempDir::new().unwrap());
        fs::create_dir(bench.path("in")).unwrap();
        for (number, &length) in lengths.iter().enumerate() {
            bench.write(&format!("file{number}"), length);
        }
        bench
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, length: usize) -> PathBuf {
        let mut bytes = vec![0; length];
        blake3::Hasher::new()
            .update(name.as_bytes())
            .finalize_xof()
            .fill(&mut bytes);
        let path = self.path("in").join(name);
        fs::write(&path, bytes).unwrap();
        path
    }

    fn list(&self, folder: &str) -> Vec<PathBuf> {
        walk(&self.path(folder), None).unwrap()
    }

    fn contents(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let read = |path: PathBuf| (path.file_name().unwrap().into(), fs::read(path).unwrap());
        self.list(folder).into_iter().map(read).collect()
    }

    fn spray(&self, options: &SprayOptions) -> Vec<PathBuf> {
        spray(&self.list("in"), &self.path("nodes"), options, &()).unwrap();
        self.list("nodes")
    }

    fn append(&self, file: PathBuf) -> Result<Sprayed, Error> {
        let options = SprayOptions {
            append: true,
            ..SprayOptions::default()
        };
        spray(&[file], &self.path("nodes"), &options, &())
    }

    fn collect(&self, entries: &[PathBuf]) -> Collected {
        collect(entries, &self.path("out"), &CollectOptions::default(), &()).unwrap()
    }

    fn is_restored(&self) -> bool {
        self.contents("out") == self.contents("in")
    }
}

fn on_nodes(nodes: usize) -> SprayOptions {
    SprayOptions {
        nodes: Some(nodes),
        ..SprayOptions::default()
    }
}

/// Changes an entry, and gives it the checksums of its new bytes.
fn forge(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let header_end = Entry::verify(path).unwrap().header.to_bytes().len();
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    for end in [header_end, bytes.len()] {
        let digest = Digest::of(&bytes[..end - DIGEST_BYTES]);
        bytes[end - DIGEST_BYTES..end].copy_from_slice(&digest.0);
    }
    fs::write(path, bytes).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn some_entries_give_only_right_files_and_all_give_all(
        lengths in prop::collection::vec(prop_oneof![0..3usize, 4090..4100usize, 0..40_000usize], 1..12),
        surplus in 0..10usize,
        code in 0..4,
        wiedemann: bool,
        seed: u64,
    ) {
        let bench = Bench::with_files(&lengths);
        let mut options = SprayOptions { seed, ..on_nodes(lengths.len() + surplus) };
        match code {
            0 => options.fountain = Some(Fountain::default()),
            1 => options.field = Some(Field::Gf8),
            2 => options.degree = Some(1),
            _ => {}
        }
        let entries = bench.spray(&options);
        let decoder = if wiedemann { Decoder::Wiedemann } else { Decoder::Elimination };
        let options = CollectOptions { decoder, replace: false };
        let originals = bench.contents("in");
        for count in [entries.len().div_ceil(2), entries.len()] {
            let collected = collect(&entries[..count], &bench.path("out"), &options, &()).unwrap();
            let restored = bench.contents("out");
            prop_assert!(restored.iter().all(|(name, bytes)| originals[name] == *bytes));
            prop_assert_eq!(restored.len(), collected.restored.len());
            prop_assert_eq!(collected.is_complete(), restored.len() == lengths.len());
            prop_assert_eq!(collected.is_complete(), collected.more_entries == 0);
        }
        prop_assert!(bench.is_restored());
    }
}

#[test]
fn files_of_many_stripes_come_back_after_a_shorter_and_a_longer_append() {
    let bench = Bench::with_files(&[(2 << 20) + 1, 5]);
    let entries = bench.spray(&on_nodes(5));
    bench.append(bench.write("short", 70_000)).unwrap();
    bench.append(bench.write("long", (3 << 20) + 3)).unwrap();
    assert!(bench.collect(&entries[1..]).is_complete());
    assert!(bench.is_restored());
}

#[test]
fn every_changed_or_missing_byte_of_an_entry_is_noticed() {
    let bench = Bench::with_files(&[9, 4]);
    let entry = &bench.spray(&on_nodes(2))[0];
    let whole = fs::read(entry).unwrap();
    for place in 0..whole.len() {
        let mut changed = whole.clone();
        changed[place] ^= 0x40;
        for bytes in [&changed, &whole[..place]] {
            fs::write(entry, bytes).unwrap();
            assert!(Entry::verify(entry).is_err(), "at byte {place}");
        }
    }
}

#[test]
fn a_header_with_any_wrong_byte_and_right_checksums_gives_no_wrong_file() {
    let bench = Bench::with_files(&[9]);
    let entries = bench.spray(&on_nodes(1));
    let whole = fs::read(&entries[0]).unwrap();
    let original = fs::read(bench.path("in/file0")).unwrap();
    for place in 0..whole.len() {
        fs::write(&entries[0], &whole).unwrap();
        forge(&entries[0], |bytes| bytes[place] ^= 0x81);
        for name in bench.collect(&entries).restored {
            let mut found = bench.contents("out").into_values();
            assert!(found.all(|bytes| bytes == original), "{name} at {place}");
        }
    }
}

#[test]
fn a_name_that_leaves_the_folder_is_refused() {
    let bench = Bench::with_files(&[]);
    bench.write("___up", 4);
    let entries = bench.spray(&on_nodes(1));
    forge(&entries[0], |bytes| {
        let name = bytes
            .windows(5)
            .position(|window| window == b"___up")
            .unwrap();
        bytes[name..name + 3].copy_from_slice(b"../");
    });
    let collected = bench.collect(&entries);
    assert!(matches!(collected.skipped[0].reason, Flaw::Damaged(_)));
    assert!(!bench.path("up").exists());
}

#[test]
fn an_append_that_was_cut_short_loses_nothing_and_can_be_repeated() {
    let bench = Bench::with_files(&[100; 4]);
    let entries = bench.spray(&on_nodes(16));
    let before = bench.contents("nodes");
    let late = bench.write("late", 300);
    bench.append(late.clone()).unwrap();
    let after = bench.contents("nodes");
    for (name, bytes) in before.iter().skip(3) {
        fs::write(bench.path("nodes").join(name), bytes).unwrap();
    }
    assert!(bench.collect(&entries[2..7]).is_complete());
    assert!(bench.is_restored());

    assert_eq!(bench.append(late).unwrap().sources, 5);
    assert_eq!(bench.contents("nodes"), after);
}

#[test]
fn an_append_goes_round_lost_entries_while_the_rest_suffice() {
    let bench = Bench::with_files(&[100; 2]);
    let entries = bench.spray(&on_nodes(5));
    fs::remove_file(&entries[0]).unwrap();
    fs::write(&entries[1], "rot").unwrap();
    let sprayed = bench.append(bench.write("third", 7)).unwrap();
    assert_eq!((sprayed.entries, sprayed.skipped.len()), (3, 1));

    let before = bench.contents("nodes");
    assert!(matches!(
        bench.append(bench.write("fourth", 7)),
        Err(Error::Failed(_))
    ));
    assert_eq!(bench.contents("nodes"), before);
}

#[test]
fn a_file_that_changes_during_a_spray_is_refused() {
    struct Meddler(Mutex<Option<PathBuf>>);
    impl Progress for Meddler {
        fn start(&self, stage: &'static str, _total: u64) {
            if stage == "writing entries" {
                fs::write(self.0.lock().unwrap().take().unwrap(), [0; 10]).unwrap();
            }
        }
        fn advance(&self, _units: u64) {}
    }
    let bench = Bench::with_files(&[10, 10]);
    let meddler = Meddler(Mutex::new(Some(bench.path("in/file1"))));
    let outcome = spray(
        &bench.list("in"),
        &bench.path("nodes"),
        &on_nodes(3),
        &meddler,
    );
    assert!(outcome.unwrap_err().to_string().contains("changed while"));
    assert_eq!(fs::read_dir(bench.path("nodes")).unwrap().count(), 0);
}

#[test]
fn each_file_goes_to_as_many_nodes_as_the_degree_says() {
    let bench = Bench::with_files(&[1; 40]);
    let scan = Scan::of(&bench.spray(&on_nodes(60)), &());
    let terms = scan.entries.iter().flat_map(|entry| &entry.header.terms);
    for label in scan.labels() {
        assert_eq!(terms.clone().filter(|term| term.0 == *label).count(), 28);
    }
}

#[test]
fn entries_of_format_version_1_are_read() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1");
    for code in ["gf16", "gf8", "fountain"] {
        let bench = Bench::with_files(&[]);
        assert!(bench.collect(&[stored.join(code)]).is_complete(), "{code}");
        let restored = Vec::from_iter(bench.contents("out").into_values());
        assert_eq!(restored, [&b"dew at dawn"[..], b"", b"frost"]);
    }
}
