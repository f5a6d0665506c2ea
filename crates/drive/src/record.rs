//! The encoding of every stored record: a version byte, then the value in postcard.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The version that this release writes. Any change to a stored type needs a new one, and a
/// migration from the one before in [`decode`].
pub const VERSION: u8 = 1;

/// Why bytes are not a record.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A later release wrote it.
    #[error("it has format version {0}, and this release reads up to {VERSION}; upgrade hiercode")]
    Newer(u8),
    /// It is cut short or garbled.
    #[error("it is damaged")]
    Damaged,
}

/// Encodes `value` in the current version.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(value, vec![VERSION]).expect("stored types have known lengths")
}

/// Decodes a record of any released version.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    match bytes.split_first() {
        Some((&VERSION, value)) => postcard::from_bytes(value).map_err(|_| Error::Damaged),
        Some((&version, _)) if version > VERSION => Err(Error::Newer(version)),
        _ => Err(Error::Damaged),
    }
}

/// The checksum of all stored formats: CRC-64/NVME.
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, bytes)
}
