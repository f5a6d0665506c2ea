//! A folder of chunk files: one codeword of any length, with one file for each chunk.
//!
//! [`encode`] writes such a folder. A [`Survey`] finds out what is left of it, and a [`Reader`]
//! gets one node's file back from that. `docs/chunk-files.md` has the format.
//!
//! This crate is a part of the `hiercode` program and has no other intended caller.
//!
//! ```
//! use std::fs::{self, File};
//! use std::sync::Arc;
//!
//! use hiercode_chunk_files::{Input, Reader, Survey, encode};
//! use hiercode_code::{Code, Level};
//! use hiercode_topology::Topology;
//!
//! let topology = br#"
//!     defaults = { data = 2, parity = 3, shared = 2 }
//!     node = [{ name = "ams" }, { name = "fra" }]
//!     link = [{ between = ["ams", "fra"] }]
//! "#;
//! let code = Code::new(Arc::new(Topology::parse("two-sites.toml", topology)?));
//! let folder = tempfile::tempdir()?;
//! let (path, chunks) = (folder.path().join("a.txt"), folder.path().join("chunks"));
//! fs::write(&path, "hiercode")?;
//!
//! let input = Input { node: code.topology().find("ams")?, file: File::open(&path)?, path };
//! encode(code, vec![input], &chunks, &|_bytes| {})?;
//! fs::remove_dir_all(chunks.join("ams"))?;
//!
//! let survey = Survey::of(&chunks)?;
//! let mut decoded = Vec::new();
//! let level = Reader::new(&survey, "ams")?.copy_to(&mut decoded, "memory".as_ref())?;
//! assert_eq!((level, &decoded[..]), (Level::Cooperation(1), &b"hiercode"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod header;
mod layout;
mod manifest;
mod problem;
mod read;
mod survey;
mod write;

pub use error::Error;
pub use manifest::{MAX_MANIFEST_BYTES, Manifest};
pub use problem::Problem;
pub use read::Reader;
pub use survey::Survey;
pub use write::{Input, MAX_TOTAL_MANIFEST_BYTES, encode};
