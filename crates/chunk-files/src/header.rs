//! The fixed start of a chunk file, and the checksums that tie its blocks to it.

use crc_fast::{CrcAlgorithm, Digest, crc64_nvme};
use hiercode_code::ChunkId;
use hiercode_topology::NodeId;

use crate::problem::Problem;

const MAGIC: [u8; 8] = *b"HIERCHNK";
const VERSION: u16 = 1;

pub const CHECKSUM_BYTES: usize = 8;

/// Drawn at random for each run of `encode`, so that chunks of two runs are never combined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EncodingId(pub [u8; 16]);

/// The part of a header that is the same in all files of an encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Encoding {
    pub id: EncodingId,
    pub manifest_bytes: u32,
    pub manifest_checksum: u64,
}

/// Says which chunk of which encoding a file holds, whatever the file is called.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub encoding: Encoding,
    pub chunk: ChunkId,
}

impl Header {
    pub const BYTES: usize = 52;

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = [
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &identity(self.encoding.id, self.chunk),
            &self.encoding.manifest_bytes.to_le_bytes(),
            &self.encoding.manifest_checksum.to_le_bytes(),
        ]
        .concat();
        bytes.extend(crc64_nvme(&bytes).to_le_bytes());
        bytes
    }

    /// Reads the first [`BYTES`](Self::BYTES) of a file, or all of a shorter one.
    pub fn parse(bytes: &[u8]) -> Result<Self, Problem> {
        let mut fields = Fields(bytes);
        if fields.take() != Some(MAGIC) {
            let cut_short = MAGIC.starts_with(bytes);
            return Err(if cut_short {
                Problem::Truncated
            } else {
                Problem::Foreign
            });
        }
        let version = u16::from_le_bytes(fields.take().ok_or(Problem::Truncated)?);
        if version != VERSION {
            return Err(Problem::UnknownVersion(version));
        }
        let header = Self::parse_fields(&mut fields).ok_or(Problem::Truncated)?;
        // Comparing with a fresh serialisation checks the checksum and the unused bits.
        (header.to_bytes() == bytes)
            .then_some(header)
            .ok_or(Problem::DamagedHeader)
    }

    fn parse_fields(fields: &mut Fields) -> Option<Self> {
        let id = EncodingId(fields.take()?);
        let node = NodeId::new(fields.u32()? as usize);
        let [index, _] = fields.take()?;
        let encoding = Encoding {
            id,
            manifest_bytes: fields.u32()?,
            manifest_checksum: fields.u64()?,
        };
        let _checksum = fields.u64()?;
        let chunk = ChunkId::new(node, index);
        Some(Self { encoding, chunk })
    }
}

/// The header bytes that name the encoding and the chunk.
fn identity(id: EncodingId, chunk: ChunkId) -> Vec<u8> {
    let node = chunk.node.index() as u32;
    [&id.0[..], &node.to_le_bytes(), &[chunk.index, 0]].concat()
}

/// Covers where a block belongs as well as its bytes, so a block in the wrong place fails it.
pub fn block_checksum(
    id: EncodingId,
    chunk: ChunkId,
    stripe: u64,
    block: &[u8],
) -> [u8; CHECKSUM_BYTES] {
    let mut digest = new_digest();
    digest.update(&identity(id, chunk));
    digest.update(&stripe.to_le_bytes());
    digest.update(block);
    digest.finalize().to_le_bytes()
}

pub fn new_digest() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Nvme)
}

/// Little-endian fields, taken from the front.
pub struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub fn take<const BYTES: usize>(&mut self) -> Option<[u8; BYTES]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.take().map(u64::from_le_bytes)
    }
}
