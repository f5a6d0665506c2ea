//! Sorts the entries that a user brings into usable ones and those to skip.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Serialize, Serializer};

use super::entry::{Entry, Family, Label};
use super::inputs::walk;
use crate::Progress;

/// Why an entry is of no use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// The system's reason why it cannot be read.
    #[error("unreadable: {0}")]
    Unreadable(String),
    /// It does not begin as an entry does.
    #[error("not an entry, or damaged at its start")]
    NotAnEntry,
    /// It claims a format that this release does not know.
    #[error("damaged, or from a later release: it claims format version {0}")]
    UnknownVersion(u16),
    /// Which check it fails.
    #[error("damaged: {0}")]
    Damaged(&'static str),
    /// It holds the same sum as this earlier entry.
    #[error("repeated: it holds the same as {}", .0.display())]
    Repeated(PathBuf),
    /// It is not of the spray that most of the entries belong to.
    #[error("foreign: it belongs to another spray")]
    Foreign,
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

/// An entry that was left out.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Where it is.
    #[serde(serialize_with = "path_as_text")]
    pub path: PathBuf,
    /// Why it was left out.
    #[serde(serialize_with = "flaw_as_text")]
    pub reason: Flaw,
}

fn path_as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

fn flaw_as_text<S: Serializer>(flaw: &Flaw, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(flaw)
}

/// The intact, different entries of one spray.
#[derive(Default)]
pub(super) struct Scan {
    pub entries: Vec<Entry>,
    /// How many files the spray has, as far as its newest entry here knows.
    pub sources: usize,
    pub skipped: Vec<Skipped>,
}

impl Scan {
    /// Verifies the entries at `paths`, or in them if they are folders.
    pub fn of(paths: &[impl AsRef<Path>], progress: &dyn Progress) -> Self {
        let mut scan = Self::default();
        let mut files = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            match walk(path, None) {
                Ok(found) => files.extend(found),
                Err(error) => scan.skip(path.to_owned(), Flaw::Unreadable(error.to_string())),
            }
        }
        progress.start("checking entries", files.len() as u64);
        let verified = files.par_iter().map(|path| Entry::verify(path));
        let verified: Vec<_> = verified.inspect(|_| progress.advance(1)).collect();

        let intact = || verified.iter().flatten();
        let family = commonest_family(intact());
        let own = intact().filter(|entry| Some(entry.header.family) == family);
        scan.sources = own.map(|entry| entry.header.sources).max().unwrap_or(0);
        let mut places_by_node = HashMap::<_, Vec<usize>>::new();
        for (path, outcome) in files.into_iter().zip(verified) {
            match outcome {
                Err(flaw) => scan.skip(path, flaw),
                Ok(entry) if Some(entry.header.family) != family => scan.skip(path, Flaw::Foreign),
                Ok(entry) => {
                    let places = places_by_node.entry(entry.header.node).or_default();
                    scan.keep_if_new(entry, places);
                }
            }
        }
        scan
    }

    /// A node's entries from before and after an append are both of use if their sums differ.
    fn keep_if_new(&mut self, entry: Entry, places_of_node: &mut Vec<usize>) {
        let mut earlier = places_of_node.iter().map(|&place| &self.entries[place]);
        match earlier.find(|earlier| earlier.header.terms == entry.header.terms) {
            Some(twin) => self.skip(entry.path, Flaw::Repeated(twin.path.clone())),
            None => {
                places_of_node.push(self.entries.len());
                self.entries.push(entry);
            }
        }
    }

    fn skip(&mut self, path: PathBuf, reason: Flaw) {
        self.skipped.push(Skipped { path, reason });
    }

    pub fn family(&self) -> Option<Family> {
        self.entries.first().map(|entry| entry.header.family)
    }

    /// Each file that the entries name, once, in the order of the names.
    pub fn labels(&self) -> Vec<&Label> {
        let terms = self.entries.iter().flat_map(|entry| &entry.header.terms);
        let mut seen = HashSet::new();
        let labels = terms.map(|(label, _)| label);
        let mut labels: Vec<&Label> = labels.filter(|&label| seen.insert(label)).collect();
        labels.sort_by_key(|label| &label.name);
        labels
    }
}

/// The spray with the most nodes among `entries`; of equals, the one that comes first.
fn commonest_family<'a>(entries: impl Iterator<Item = &'a Entry>) -> Option<Family> {
    let mut nodes_by_family = HashMap::<_, HashSet<_>>::new();
    let mut families = Vec::new();
    for Entry { header, .. } in entries {
        let nodes = nodes_by_family.entry(header.family).or_insert_with(|| {
            families.push(header.family);
            HashSet::new()
        });
        nodes.insert(header.node);
    }
    let last_to_first = families.into_iter().rev();
    last_to_first.max_by_key(|family| nodes_by_family[family].len())
}
