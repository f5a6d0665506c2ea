//! `encode`, `decode` and `bench`, through the binary.

#![cfg(test)]

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Output;

use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use serde_json::{Value, json};
use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const BLOCK_BYTES: usize = 64 << 10;
/// What one node of `four-sites` has in a full stripe.
const STRIPE_BYTES: usize = 6 * BLOCK_BYTES;

/// A temporary folder to run commands in.
struct Scene(TempDir);

impl Scene {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Has random files, named as their nodes, encoded into `chunks`.
    fn encoded(topology: &str, files: &[(&str, usize)]) -> Self {
        let scene = Self::new();
        scene.encode(topology, "chunks", files, 0);
        scene
    }

    fn four_sites(bytes: usize) -> Self {
        Self::encoded(
            "four-sites",
            &["ams", "fra", "lon", "par"].map(|name| (name, bytes)),
        )
    }

    fn encode(&self, topology: &str, folder: &str, files: &[(&str, usize)], seed: u64) {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut line = format!("encode {topology}.toml --out {folder} --json");
        for (name, bytes) in files {
            let mut contents = vec![0; *bytes];
            random.fill_bytes(&mut contents);
            fs::write(self.path(&format!("{name}.{seed}")), contents).unwrap();
            line += &format!(" {name}={name}.{seed}");
        }
        self.copy_topology(topology);
        let report = self.json(&line, 0);
        let nodes = fs::read_dir(self.path(folder)).unwrap();
        let chunks = nodes.flat_map(|node| fs::read_dir(node.unwrap().path()).unwrap());
        let sizes: Vec<u64> = chunks
            .map(|file| file.unwrap().metadata().unwrap().len())
            .collect();
        assert_eq!(report["chunk_files"], sizes.len());
        assert_eq!(report["stored_bytes"], sizes.iter().sum::<u64>());
    }

    fn copy_topology(&self, name: &str) {
        let from = format!("{ROOT}/topologies/{name}.toml");
        fs::copy(from, self.path(&format!("{name}.toml"))).unwrap();
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn chunk(&self, node: &str, index: usize) -> PathBuf {
        self.path(&format!("chunks/{node}/{index}.chunk"))
    }

    fn remove(&self, node: &str, indices: Range<usize>) {
        indices.for_each(|index| fs::remove_file(self.chunk(node, index)).unwrap());
    }

    fn command(&self, line: &str) -> assert_cmd::Command {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_hiercode"));
        command.current_dir(self.0.path()).args(line.split(' '));
        command
    }

    fn run(&self, line: &str, code: i32) -> Output {
        self.command(line).assert().code(code).get_output().clone()
    }

    fn json(&self, line: &str, code: i32) -> Value {
        serde_json::from_slice(&self.run(line, code).stdout).unwrap()
    }

    /// Decodes a node, checks its bytes and level, and gives each problem as `FILE KIND`.
    #[track_caller]
    fn decodes(&self, node: &str, level: impl Into<Value>) -> Vec<String> {
        let report = self.json(&format!("decode chunks --node {node} --out back --json"), 0);
        assert!(
            self.read("back") == self.read(&format!("{node}.0")),
            "wrong bytes"
        );
        assert_eq!(report["level"], level.into());
        let text = |value: &Value| value.as_str().unwrap().replace("chunks/", "");
        let problems = report["problems"].as_array().unwrap().iter();
        problems
            .map(|each| format!("{} {}", text(&each["file"]), text(&each["problem"])))
            .collect()
    }

    #[track_caller]
    fn refuses(&self, line: &str, cause: &str) {
        let stderr = String::from_utf8(self.run(line, 2).stderr).unwrap();
        assert!(stderr.contains(cause), "{line}: {stderr}");
    }
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Where a block lies in a chunk file of `stripes` full stripes.
fn block(file: &[u8], stripe: usize, stripes: usize) -> Range<usize> {
    let start = file.len() - (stripes - stripe) * (BLOCK_BYTES + 8);
    start..start + BLOCK_BYTES + 8
}

fn flip_in_block(path: &Path, stripe: usize, stripes: usize) {
    edit(path, |bytes| {
        let at = block(bytes, stripe, stripes).start + 77;
        bytes[at] ^= 4;
    });
}

#[test]
fn files_of_any_lengths_survive_the_loss_of_their_node() {
    for lengths in [
        [0, 1, 7],
        [STRIPE_BYTES, STRIPE_BYTES - 1, 2 * STRIPE_BYTES + 1],
        [14 * STRIPE_BYTES + 1000, BLOCK_BYTES + 1, 0],
        [12 * STRIPE_BYTES, 5, 5],
    ] {
        let files: Vec<_> = ["ams", "fra", "lon"].into_iter().zip(lengths).collect();
        let scene = Scene::encoded("four-sites", &files);
        for (node, bytes) in files {
            assert!(scene.decodes(node, 0).is_empty());
            let folder = scene.path(&format!("chunks/{node}"));
            fs::rename(&folder, scene.path("away")).unwrap();
            assert_eq!(scene.decodes(node, u8::from(bytes > 0)).len(), 10);
            fs::rename(scene.path("away"), folder).unwrap();
        }
    }
}

#[test]
fn the_level_rises_with_the_loss() {
    let names: Vec<_> = (1..=12).map(|node| format!("v{node}")).collect();
    let files: Vec<_> = names.iter().map(|name| (name.as_str(), 600)).collect();
    let scene = Scene::encoded("twelve-nodes", &files);
    for (indices, level) in [(0..2, 0), (2..7, 1), (7..8, 2), (8..10, 3)] {
        scene.remove("v2", indices);
        scene.decodes("v2", level);
    }
}

#[test]
fn nodes_that_no_file_touches_store_only_headers() {
    let scene = Scene::encoded("twelve-nodes", &[("v2", 2 * STRIPE_BYTES + 9), ("v8", 60)]);
    let size = |node, index| fs::metadata(scene.chunk(node, index)).unwrap().len();
    assert_eq!(size("v4", 6), size("v4", 0));
    assert!(size("v8", 6) < size("v3", 6));
    scene.remove("v2", 0..10);
    scene.decodes("v2", 3);
}

#[test]
fn one_nodes_folder_is_enough_for_level_0() {
    let scene = Scene::four_sites(600);
    scene.remove("ams", 0..2);
    let report = scene.json("decode chunks/ams --node ams --out back --json", 0);
    assert_eq!(
        (&report["level"], &report["asked"]),
        (&json!(0), &json!(["ams"]))
    );
    assert_eq!(scene.read("back"), scene.read("ams.0"));
    assert_eq!(report["problems"].as_array().unwrap().len(), 2);
    assert_eq!(report["problems"][1]["file"], "chunks/ams/1.chunk");
}

#[test]
fn every_kind_of_bad_file_is_a_named_erasure() {
    let scene = Scene::four_sites(2 * STRIPE_BYTES);
    scene.encode("four-sites", "other", &[("ams", 2 * STRIPE_BYTES)], 1);
    let chunk = |index| scene.chunk("ams", index);
    scene.remove("ams", 0..1);
    edit(&chunk(1), |bytes| bytes.truncate(bytes.len() - 1));
    edit(&chunk(2), |bytes| bytes[100] ^= 1);
    flip_in_block(&chunk(3), 1, 2);
    for (from, to) in [(4, 44), (5, 4), (44, 5), (6, 66)] {
        fs::rename(chunk(from), chunk(to)).unwrap();
    }
    fs::write(chunk(7), "a shopping list").unwrap();
    fs::copy(scene.path("other/ams/8.chunk"), chunk(8)).unwrap();
    edit(&chunk(9), |bytes| bytes[8] = 2);
    fs::write(scene.path("chunks/notes.txt"), "left alone").unwrap();
    let expected = [
        "ams/0.chunk missing",
        "ams/1.chunk truncated",
        "ams/2.chunk damaged",
        "ams/3.chunk damaged",
        "ams/4.chunk misplaced",
        "ams/5.chunk misplaced",
        "ams/6.chunk missing",
        "ams/66.chunk misplaced",
        "ams/7.chunk foreign",
        "ams/8.chunk other-encoding",
        "ams/9.chunk unknown-version",
    ];
    assert_eq!(scene.decodes("ams", 1), expected);
}

#[test]
fn a_flip_in_any_field_of_a_file_is_noticed() {
    let scene = Scene::encoded("one-node", &[("home", 60)]);
    let path = scene.chunk("home", 0);
    let clean = fs::read(&path).unwrap();
    for at in [
        0,
        8,
        10,
        26,
        30,
        31,
        32,
        36,
        44,
        52,
        60,
        clean.len() - 9,
        clean.len() - 1,
    ] {
        edit(&path, |bytes| bytes[at] ^= 1);
        assert_eq!(scene.decodes("home", 0).len(), 1, "byte {at}");
        fs::write(&path, &clean).unwrap();
    }
}

#[test]
fn blocks_from_another_stripe_chunk_or_encoding_are_erasures() {
    let scene = Scene::four_sites(2 * STRIPE_BYTES);
    scene.encode("four-sites", "other", &[("ams", 2 * STRIPE_BYTES)], 1);
    let strangers = [
        ("chunks/ams/0.chunk", 0),
        ("chunks/fra/1.chunk", 1),
        ("other/ams/2.chunk", 1),
    ];
    for (index, (name, stripe)) in strangers.into_iter().enumerate() {
        let stranger = scene.read(name);
        edit(&scene.chunk("ams", index), |bytes| {
            let place = block(bytes, 1, 2);
            bytes[place].copy_from_slice(&stranger[block(&stranger, stripe, 2)]);
        });
    }
    assert_eq!(scene.decodes("ams", 1).len(), 3);
}

#[test]
fn a_bad_block_costs_only_its_own_stripe() {
    let scene = Scene::four_sites(3 * STRIPE_BYTES);
    (0..6).for_each(|index| flip_in_block(&scene.chunk("ams", index), index / 2, 3));
    assert_eq!(scene.decodes("ams", 0).len(), 6);
}

#[test]
fn doubtful_files_are_a_last_resort() {
    let scene = Scene::four_sites(600);
    for node in ["fra", "lon", "par"] {
        scene.remove(node, 0..10);
    }
    for index in 0..5 {
        fs::rename(
            scene.chunk("ams", index),
            scene.path(&format!("chunks/found-{index}")),
        )
        .unwrap();
        edit(&scene.chunk("ams", 5 + index), |bytes| bytes[20] ^= 1);
    }
    scene.decodes("ams", 0);
}

#[test]
fn a_loss_met_midway_leaves_the_output_as_it_was() {
    let scene = Scene::four_sites(2 * STRIPE_BYTES);
    scene.remove("fra", 0..10);
    (0..10).for_each(|index| flip_in_block(&scene.chunk("ams", index), 1, 2));
    fs::create_dir(scene.path("out")).unwrap();
    fs::write(scene.path("out/back"), "precious").unwrap();
    let report = scene.json("decode chunks --node ams --out out/back --json", 1);
    assert_eq!(report["level"], "lost");
    assert_eq!(scene.read("out/back"), b"precious");
    assert_eq!(fs::read_dir(scene.path("out")).unwrap().count(), 1);
}

#[test]
fn two_encodings_with_as_many_files_are_not_guessed_between() {
    let scene = Scene::four_sites(600);
    scene.encode("four-sites", "other", &[("ams", 600)], 1);
    for node in ["ams", "fra"] {
        fs::remove_dir_all(scene.path(&format!("chunks/{node}"))).unwrap();
        fs::rename(
            scene.path(&format!("other/{node}")),
            scene.path(&format!("chunks/{node}")),
        )
        .unwrap();
    }
    scene.refuses("decode chunks --node ams --out back", "different encodings");
}

#[test]
#[cfg(unix)]
fn pipes_and_devices_are_streamed() {
    let scene = Scene::new();
    scene.copy_topology("four-sites");
    let contents = vec![7; STRIPE_BYTES + 5];
    let mut encode = scene.command("encode four-sites.toml --out chunks ams=/dev/stdin");
    encode.write_stdin(contents.clone()).assert().success();
    let piped = scene.run("decode chunks --node ams --out /dev/stderr", 0);
    assert!(piped.stderr == contents);
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let scene = Scene::encoded("four-sites", &[("ams", 600)]);
    fs::create_dir(scene.path("empty")).unwrap();
    for (arguments, cause) in [
        ("--out new ams", "as in ams=a.bin"),
        ("--out new amz=ams.0", "did you mean `ams`"),
        ("--out new ams=ams.0 ams=ams.0", "two files"),
        ("--out new ams=nowhere", "cannot read nowhere"),
        ("--out new ams=chunks", "it is a folder"),
        ("--out chunks ams=ams.0", "new or empty folder"),
        ("--out ams.0 ams=ams.0", "cannot write to ams.0"),
    ] {
        scene.refuses(&format!("encode four-sites.toml {arguments}"), cause);
    }
    for (arguments, cause) in [
        ("nowhere --node ams --out new", "cannot read nowhere"),
        ("empty --node ams --out new", "no chunk files"),
        ("chunks --node amz --out new", "did you mean `ams`"),
        ("chunks --node fra --out new", "only for ams"),
        ("chunks --node ams --out empty", "cannot write to empty"),
        ("chunks --node ams --out new/", "cannot write to new/"),
        (
            "chunks --node ams --out new/back",
            "cannot write to new/back",
        ),
        (
            "chunks --node ams --out chunks/fra/9.chunk",
            "is a chunk file",
        ),
    ] {
        scene.refuses(&format!("decode {arguments}"), cause);
    }
    assert!(!scene.path("new").exists());
    assert!(scene.decodes("ams", 0).is_empty());
}

#[test]
fn files_of_format_version_1_still_decode() {
    let scene = Scene::new();
    let fixture = Path::new(ROOT).join("tests/fixtures/chunk-files-v1");
    for (folder, level) in [("", 0), ("west", 1)] {
        let mut decode = scene.command("decode --node east --out back --json");
        let output = decode
            .arg(fixture.join(folder))
            .assert()
            .success()
            .get_output()
            .clone();
        assert_eq!(
            serde_json::from_slice::<Value>(&output.stdout).unwrap()["level"],
            level
        );
        assert_eq!(
            scene.read("back"),
            b"Kept in the east, and recoverable from the west.\n"
        );
    }
}

#[test]
fn bench_names_the_kernel_and_measures_each_level() {
    let scene = Scene::new();
    scene.copy_topology("four-sites");
    let report = scene.json("bench four-sites.toml --node fra --json", 0);
    assert_eq!(report["kernel"], hiercode_gf::Kernel::best().name());
    assert_eq!(report["encode"][0]["threads"], 1);
    let recoveries = report["recover"].as_array().unwrap().iter();
    assert!(
        recoveries
            .map(|row| &row["level"])
            .eq([&json!(0), &json!(1)])
    );
}

#[test]
fn chunk_files_keep_their_seed_and_never_mix_with_another() {
    let files = [("a", 1000), ("b", 1000)];
    let scene = Scene::encoded("five-sites-seeded", &files);
    scene.encode("five-sites", "unseeded", &files, 0);
    fs::copy(scene.path("unseeded/c/6.chunk"), scene.chunk("c", 6)).unwrap();
    fs::remove_dir_all(scene.path("chunks/a")).unwrap();
    assert!(
        scene
            .decodes("a", 1)
            .contains(&"c/6.chunk other-encoding".to_owned())
    );
}
