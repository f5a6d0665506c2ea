//! The encoding of every stored record: its type's version in one byte, then the value in postcard.

use hiercode_topology::{NodeId, Shape};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A type that is stored as a record.
///
/// Once it is released, neither its fields nor those of any type inside it may change. To change
/// them, keep the old type under another name, make that the `Previous` of the new one, and
/// raise `VERSION` by one.
pub trait Stored: Serialize + DeserializeOwned {
    /// The version that this type is written as, from 1 on.
    const VERSION: u8;
    /// The type of the version before. The first version names itself.
    type Previous: Stored;
    /// The step from the version before.
    fn upgrade(previous: Self::Previous) -> Self;
}

/// Declares types as [`Stored`] in their first version.
#[doc(hidden)]
#[macro_export]
macro_rules! first_versions {
    ($($name:ty),* $(,)?) => {$(
        impl $crate::record::Stored for $name {
            const VERSION: u8 = 1;
            type Previous = Self;

            fn upgrade(previous: Self) -> Self {
                previous
            }
        }
    )*};
}

first_versions!(String, NodeId, Shape, crate::Tick, crate::Span);

/// A list has the version of its items.
impl<T: Stored> Stored for Vec<T> {
    const VERSION: u8 = T::VERSION;
    type Previous = Vec<T::Previous>;

    fn upgrade(previous: Self::Previous) -> Self {
        previous.into_iter().map(T::upgrade).collect()
    }
}

/// Why bytes are not a record.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A later release wrote it.
    #[error(
        "it has format version {found}, and this release reads up to {known}; upgrade hiercode"
    )]
    Newer {
        /// Its version.
        found: u8,
        /// The latest one that this release knows.
        known: u8,
    },
    /// It is cut short or garbled.
    #[error("it is damaged")]
    Damaged,
}

/// Encodes `value` in its type's version.
pub fn encode<T: Stored>(value: &T) -> Vec<u8> {
    postcard::to_extend(value, vec![T::VERSION]).expect("stored types have known lengths")
}

/// Decodes a record of any released version.
pub fn decode<T: Stored>(bytes: &[u8]) -> Result<T, Error> {
    match bytes.split_first() {
        Some((&found, _)) if found > T::VERSION => Err(Error::Newer {
            found,
            known: T::VERSION,
        }),
        Some((&found, value)) if found == T::VERSION => {
            postcard::from_bytes(value).map_err(|_| Error::Damaged)
        }
        Some((1.., _)) => decode(bytes).map(T::upgrade),
        _ => Err(Error::Damaged),
    }
}

/// The checksum of all stored formats: CRC-64/NVME.
pub fn checksum(bytes: &[u8]) -> u64 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, bytes)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Second(String, bool);

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Third(usize, bool);

    impl Stored for Second {
        const VERSION: u8 = 2;
        type Previous = String;

        fn upgrade(text: String) -> Self {
            Self(text, false)
        }
    }

    impl Stored for Third {
        const VERSION: u8 = 3;
        type Previous = Second;

        fn upgrade(Second(text, flag): Second) -> Self {
            Self(text.len(), flag)
        }
    }

    #[test]
    fn older_records_take_every_step_and_newer_ones_are_refused() {
        assert_eq!(decode(&encode(&"four".to_owned())), Ok(Third(4, false)));
        let list = encode(&vec![Second("ab".into(), true)]);
        assert_eq!(decode(&list), Ok(vec![Third(2, true)]));
        let newer = Error::Newer { found: 3, known: 2 };
        assert_eq!(decode::<Second>(&encode(&Third(1, true))), Err(newer));
        assert_eq!(decode::<Third>(&[0, 0]), Err(Error::Damaged));
    }
}
