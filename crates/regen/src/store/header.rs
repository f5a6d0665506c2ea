//! The start of a piece's file. Numbers are little-endian and checksums are CRC-64/NVME.
//!
//! | bytes | field |
//! |---|---|
//! | 8 | `HCREGEN\n` |
//! | 4 | format version, 1 |
//! | 4, 4 | lengths of the label and of the coefficients |
//! | 8, 8 | length and checksum of the original file |
//! | | label: JSON with the node's name and the [`Scheme`] |
//! | | coefficients: for each packet held, two bytes for each packet of the file |
//! | 8 | checksum of all the above |

use std::io::Read;

use crc_fast::{CrcAlgorithm, Digest};
use hiercode_gf::{Gf16, Matrix};
use serde::{Deserialize, Serialize};

use super::Fault;
use super::manifest::{Manifest, Scheme};

const MAGIC: &[u8; 8] = b"HCREGEN\n";
const VERSION: u32 = 1;
const PREFIX_BYTES: usize = 36;
pub(super) const CHECKSUM_BYTES: usize = 8;
const MAX_SECTION_BYTES: usize = 8 << 20;

pub(super) struct Header {
    pub manifest: Manifest,
    pub node: String,
    /// Each row gives one of the piece's packets as a combination of the file's.
    pub coefficients: Matrix<Gf16>,
}

/// What the blocks that follow a header need to know of it.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub header_bytes: u64,
    /// The checksum of the label and the coefficients. It goes into each block's, so a block of
    /// another node, store or repair does not pass.
    pub salt: u64,
}

#[derive(Serialize, Deserialize)]
struct Label {
    node: String,
    scheme: Scheme,
}

pub(super) fn digest() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Nvme)
}

pub(super) fn checksum(parts: &[&[u8]]) -> u64 {
    let mut digest = digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize()
}

impl Header {
    pub fn to_bytes(&self) -> (Vec<u8>, Frame) {
        let label = Label {
            node: self.node.clone(),
            scheme: self.manifest.scheme.clone(),
        };
        let label = serde_json::to_vec(&label).expect("a label is plain data");
        let coefficients: Vec<u8> = (0..self.coefficients.rows())
            .flat_map(|row| self.coefficients.row(row))
            .flat_map(|symbol| symbol.0.to_le_bytes())
            .collect();
        let mut bytes = MAGIC.to_vec();
        bytes.extend(VERSION.to_le_bytes());
        bytes.extend((label.len() as u32).to_le_bytes());
        bytes.extend((coefficients.len() as u32).to_le_bytes());
        bytes.extend(self.manifest.file_bytes.to_le_bytes());
        bytes.extend(self.manifest.file_checksum.to_le_bytes());
        bytes.extend(label.iter().chain(&coefficients));
        bytes.extend(checksum(&[&bytes]).to_le_bytes());
        (bytes, Frame::new(&label, &coefficients))
    }

    pub fn read(reader: &mut impl Read) -> Result<(Self, Frame), Fault> {
        let mut take = |length: usize| {
            if length > MAX_SECTION_BYTES {
                return Err(Fault::BadHeader);
            }
            let mut bytes = vec![0; length];
            reader.read_exact(&mut bytes).map_err(Fault::from)?;
            Ok(bytes)
        };
        let prefix = take(PREFIX_BYTES)?;
        if !prefix.starts_with(MAGIC) {
            return Err(Fault::BadHeader);
        }
        let version = number(&prefix[8..12]) as u32;
        if version != VERSION {
            return Err(Fault::UnknownVersion(version));
        }
        let label = take(number(&prefix[12..16]) as usize)?;
        let coefficients = take(number(&prefix[16..20]) as usize)?;
        if number(&take(CHECKSUM_BYTES)?) != checksum(&[&prefix, &label, &coefficients]) {
            return Err(Fault::BadHeader);
        }
        let header = Self::parse(&prefix, &label, &coefficients).ok_or(Fault::BadHeader)?;
        Ok((header, Frame::new(&label, &coefficients)))
    }

    fn parse(prefix: &[u8], label: &[u8], coefficients: &[u8]) -> Option<Self> {
        let Label { node, scheme } = serde_json::from_slice(label).ok()?;
        let manifest = Manifest {
            scheme,
            file_bytes: number(&prefix[20..28]),
            file_checksum: number(&prefix[28..36]),
        };
        let manifest = Some(manifest).filter(Manifest::is_sane)?;
        let (rows, columns) = (manifest.scheme.packets, manifest.scheme.file_packets());
        let (symbols, []) = coefficients.as_chunks() else {
            return None;
        };
        let symbol = |row, column| Gf16(u16::from_le_bytes(symbols[row * columns + column]));
        (symbols.len() == rows * columns).then(|| Self {
            coefficients: Matrix::from_fn(rows, columns, symbol),
            manifest,
            node,
        })
    }
}

impl Frame {
    fn new(label: &[u8], coefficients: &[u8]) -> Self {
        let header_bytes = PREFIX_BYTES + label.len() + coefficients.len() + CHECKSUM_BYTES;
        Self {
            header_bytes: header_bytes as u64,
            salt: checksum(&[label, coefficients]),
        }
    }
}

fn number(little_endian: &[u8]) -> u64 {
    let bytes = little_endian.iter().rev();
    bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
}
