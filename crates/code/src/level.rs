//! How far a recovery has to reach.

use std::fmt;

use serde::de::{self, Unexpected};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const GLOBAL: &str = "global";

/// The level of a recovery, ordered from near to far. It is shown and stored as a number or as
/// `"global"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    /// With the nodes in reach at this level. Level 0 is the node alone.
    Cooperation(u8),
    /// With every node.
    Global,
}

impl Level {
    /// Level 0: no other node is asked.
    pub const LOCAL: Self = Self::Cooperation(0);
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Cooperation(level) => level.fmt(f),
            Self::Global => f.pad(GLOBAL),
        }
    }
}

impl Serialize for Level {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Cooperation(level) => serializer.serialize_u8(level),
            Self::Global => serializer.serialize_str(GLOBAL),
        }
    }
}

impl<'de> Deserialize<'de> for Level {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(LevelVisitor)
    }
}

struct LevelVisitor;

impl de::Visitor<'_> for LevelVisitor {
    type Value = Level;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a level from 0 to 255, or \"{GLOBAL}\"")
    }

    fn visit_u64<E: de::Error>(self, level: u64) -> Result<Level, E> {
        let small = u8::try_from(level).map(Level::Cooperation);
        small.map_err(|_| E::invalid_value(Unexpected::Unsigned(level), &self))
    }

    fn visit_i64<E: de::Error>(self, level: i64) -> Result<Level, E> {
        let small = u8::try_from(level).map(Level::Cooperation);
        small.map_err(|_| E::invalid_value(Unexpected::Signed(level), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Level, E> {
        let global = (text == GLOBAL).then_some(Level::Global);
        global.ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }
}
