//! The codes on files: each file is a source, and each storage node an entry in a folder.
//!
//! Files and entries are streamed in stripes and opened one at a time, so neither their size nor
//! their number is bound by memory or by the limit on open files.
//!
//! ```
//! use hiercode_spray::files::{self, CollectOptions, SprayOptions};
//!
//! let folder = tempfile::tempdir()?;
//! let [file, nodes, out] = ["notes.txt", "nodes", "out"].map(|name| folder.path().join(name));
//! std::fs::write(&file, "dew at dawn")?;
//!
//! let mut options = SprayOptions::default();
//! options.nodes = Some(4);
//! files::spray(&[file], &nodes, &options, &())?;
//!
//! let entries = [nodes.join("node-2.spray")];
//! let collected = files::collect(&entries, &out, &CollectOptions::default(), &())?;
//! assert!(collected.is_complete());
//! assert_eq!(std::fs::read(out.join("notes.txt"))?, b"dew at dawn");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod collect;
mod digest;
mod encode;
mod entry;
mod inputs;
mod layout;
mod name;
mod restore;
mod scan;
mod spray;
mod staging;
mod stripes;
#[cfg(test)]
mod tests;

pub use self::collect::{CollectOptions, Collected, Unwritten, collect};
pub use self::scan::{Flaw, Skipped};
pub use self::spray::{SprayOptions, Sprayed, spray};

/// The most storage nodes of one spray, and so the most files.
const MAX_NODES: usize = 1_000_000;
