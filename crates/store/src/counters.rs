//! What a daemon has done since it started.

use std::collections::BTreeMap;

use hiercode_code::Level;
use serde::{Deserialize, Serialize};

/// Why bytes crossed a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Purpose {
    /// A client's write.
    Write,
    /// A client's read.
    Read,
    /// The catalog's journal.
    Journal,
    /// Folding, which moves nothing.
    Fold,
    /// Dropping dead segments.
    Drop,
    /// Compaction.
    Compact,
    /// Healing.
    Heal,
    /// A change of topology.
    Migrate,
    /// Giving stripes a leaner shape, mostly by joining them.
    Reshape,
}

/// Bytes of chunks sent one way over a link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkBytes {
    /// The node that sent them.
    pub from: String,
    /// The node that got them.
    pub to: String,
    /// What they were for.
    pub purpose: Purpose,
    /// How many.
    pub bytes: u64,
}

/// How often something happened at one level.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LevelCount {
    /// The level.
    pub level: Level,
    /// How often.
    pub count: u64,
}

/// A [`Level`] in a form that postcard can carry: `None` is global.
type LevelKey = Option<u8>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    links: Tally<(String, String, Purpose)>,
    reads: Tally<LevelKey>,
    healed_chunks: Tally<LevelKey>,
    pub failed_reads: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tally<K: Ord>(BTreeMap<K, u64>);

impl<K: Ord> Default for Tally<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone> Tally<K> {
    fn add(&mut self, key: K, count: u64) {
        *self.0.entry(key).or_default() += count;
    }

    fn merge(&mut self, other: &Self) {
        other
            .0
            .iter()
            .for_each(|(key, &count)| self.add(key.clone(), count));
    }

    fn since(&self, earlier: &Self) -> Self {
        let grown = |(key, count): (&K, &u64)| {
            (
                key.clone(),
                count.saturating_sub(*earlier.0.get(key).unwrap_or(&0)),
            )
        };
        Self(
            self.0
                .iter()
                .map(grown)
                .filter(|&(_, count)| count > 0)
                .collect(),
        )
    }
}

impl Tally<LevelKey> {
    fn add_level(&mut self, level: Level, count: u64) {
        let key = match level {
            Level::Cooperation(level) => Some(level),
            Level::Global => None,
        };
        self.add(key, count);
    }

    fn by_level(&self) -> Vec<LevelCount> {
        let count = |(key, &count): (&LevelKey, _)| LevelCount {
            level: key.map_or(Level::Global, Level::Cooperation),
            count,
        };
        let mut counts: Vec<_> = self.0.iter().map(count).collect();
        counts.sort_by_key(|count| count.level);
        counts
    }
}

impl Counters {
    pub fn count_link(&mut self, from: &str, to: &str, purpose: Purpose, bytes: u64) {
        self.links
            .add((from.to_owned(), to.to_owned(), purpose), bytes);
    }

    pub fn count_read(&mut self, level: Level) {
        self.reads.add_level(level, 1);
    }

    pub fn count_healed(&mut self, level: Level, chunks: u64) {
        self.healed_chunks.add_level(level, chunks);
    }

    pub fn merge(&mut self, other: &Self) {
        self.links.merge(&other.links);
        self.reads.merge(&other.reads);
        self.healed_chunks.merge(&other.healed_chunks);
        self.failed_reads += other.failed_reads;
    }

    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            links: self.links.since(&earlier.links),
            reads: self.reads.since(&earlier.reads),
            healed_chunks: self.healed_chunks.since(&earlier.healed_chunks),
            failed_reads: self.failed_reads.saturating_sub(earlier.failed_reads),
        }
    }

    pub fn links(&self) -> Vec<LinkBytes> {
        let link = |((from, to, purpose), bytes)| LinkBytes {
            from,
            to,
            purpose,
            bytes,
        };
        self.links.0.clone().into_iter().map(link).collect()
    }

    pub fn reads(&self) -> Vec<LevelCount> {
        self.reads.by_level()
    }

    pub fn healed_chunks(&self) -> Vec<LevelCount> {
        self.healed_chunks.by_level()
    }
}
