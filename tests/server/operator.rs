//! What an operator does to a server, and what bad luck does to its drives.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use serde_json::Value;

use crate::harness::{Server, Setup, noise};

/// Long enough that upkeep leaves a segment as it is, and that each chunk has several blocks.
pub const OBJECT_BYTES: usize = 600_000;
pub const SITES: [&str; 4] = ["ams", "fra", "lon", "par"];

/// A server that changes nothing unless told to, with the empty bucket `/box`.
pub fn still(setup: Setup) -> Server {
    setup.args(&["--no-upkeep"]).start().with_box()
}

/// The bytes of the object that [`Server::store`] keeps at `home`.
pub fn contents(home: &str) -> Vec<u8> {
    let seed = home
        .bytes()
        .fold(0, |seed, byte| seed << 8 | u64::from(byte));
    noise(seed, OBJECT_BYTES)
}

impl Server {
    /// Puts an object at each of `homes`, with that node's name as its key.
    pub fn store(self, homes: &[&str]) -> Self {
        for home in homes {
            let request = self
                .put(&format!("/box/{home}"))
                .header("x-hiercode-home", home);
            request.body(contents(home)).ok();
        }
        self
    }

    /// As `store`, and folds them into one stripe.
    pub fn store_folded(self, homes: &[&str]) -> Self {
        let server = self.store(homes);
        server.report(&["settle"], 0);
        let stripe_homes = &server.inspect(homes[0])["segments"][0]["stripe_homes"];
        assert_eq!(stripe_homes.as_array().unwrap().len(), homes.len());
        server
    }

    #[track_caller]
    pub fn assert_reads(&self, home: &str, level: &str) {
        let read = self.get(&format!("/box/{home}")).ok();
        assert!(read.body == contents(home), "{home} came back changed");
        assert_eq!(read.header("x-hiercode-level"), Some(level), "{home}");
    }

    /// What a command prints on stdout and then on stderr.
    #[track_caller]
    pub fn says(&self, arguments: &[&str], exit_code: i32) -> String {
        let run = self.command(arguments).assert().code(exit_code);
        let output = run.get_output();
        String::from_utf8([&output.stdout[..], &output.stderr].concat()).unwrap()
    }

    /// What a command prints with `--json`.
    #[track_caller]
    pub fn report(&self, arguments: &[&str], exit_code: i32) -> Value {
        let run = self
            .command(arguments)
            .arg("--json")
            .assert()
            .code(exit_code);
        serde_json::from_slice(&run.get_output().stdout).unwrap()
    }

    pub fn inspect(&self, key: &str) -> Value {
        self.get(&format!("/_hiercode/inspect?bucket=box&key={key}"))
            .ok()
            .json()
    }

    /// The chunks that `node` has of the object `key`, data first.
    pub fn chunks(&self, key: &str, node: &str) -> Vec<Chunk> {
        let inspection = self.inspect(key);
        let chunks = inspection["segments"][0]["chunks"]
            .as_array()
            .unwrap()
            .iter();
        let chunk = |chunk: &Value| Chunk {
            drive: format!("{node}:{}", chunk["drive"]),
            file: chunk["file"].as_str().unwrap().into(),
            offset: chunk["file_offset"].as_u64().unwrap(),
        };
        chunks
            .filter(|chunk| chunk["node"] == node)
            .map(chunk)
            .collect()
    }

    /// Removes the folder of a node, or of a drive such as `ams:3`.
    pub fn remove(&self, drives: &str) {
        fs::remove_dir_all(self.setup.data_dir().join(drives.replace(':', "/"))).unwrap();
        // This has the server look at its drives now, which it otherwise does within a second.
        self.get("/_hiercode/status").ok();
    }
}

pub struct Chunk {
    pub drive: String,
    file: String,
    offset: u64,
}

impl Chunk {
    pub fn flip_bit(&self, at_byte: u64) {
        let (file, mut byte) = (self.open(), [0]);
        file.read_exact_at(&mut byte, self.offset + at_byte)
            .unwrap();
        file.write_all_at(&[byte[0] ^ 0x10], self.offset + at_byte)
            .unwrap();
    }

    pub fn truncate(&self, kept_bytes: u64) {
        self.open().set_len(self.offset + kept_bytes).unwrap();
    }

    fn open(&self) -> File {
        File::options()
            .read(true)
            .write(true)
            .open(&self.file)
            .unwrap()
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

/// The sum of `field` over a list of objects.
pub fn total(list: &Value, field: &str) -> u64 {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].as_u64().unwrap())
        .sum()
}
