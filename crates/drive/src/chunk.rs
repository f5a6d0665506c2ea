//! One chunk in a pack: a header, then blocks that each end in a checksum.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{BitOr, DerefMut, Range};

use serde::{Deserialize, Serialize};

use crate::label::LabelV1;
use crate::pack::PAGE_BYTES;
use crate::record::{self, Stored, checksum};
use crate::{ChunkName, DriveId, Error, File, Label, Marker, PackId, Span, Tick};

/// The unit of checksums, and so of reads and of damage.
pub const BLOCK_BYTES: u32 = 16 << 10;
/// The longest chunk that the format holds.
pub const MAX_CHUNK_BYTES: u32 = BLOCK_BYTES * u64::BITS;

const MAGIC: &[u8; 4] = b"HCck";
const CHECKSUM_BYTES: u32 = 8;
/// Magic, length of the record, checksum of the record and its place.
const PREFIX_BYTES: usize = 16;
const MAX_HEADER_BYTES: usize = 1 << 20;

/// Where a chunk lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Address {
    /// The drive.
    pub drive: DriveId,
    /// The pack on that drive.
    pub pack: PackId,
    /// Where the header starts in the pack.
    pub offset: u32,
    /// The header's length.
    pub header_bytes: u32,
    /// The chunk's length, without header and checksums.
    pub bytes: u32,
}

impl Address {
    /// The pages that the chunk takes.
    pub fn span(&self) -> Span {
        let start = u64::from(self.offset);
        Span {
            pack: self.pack,
            start,
            end: start + footprint(self.header_bytes, self.bytes),
        }
    }

    /// Where the chunk's last checksum ends in the pack.
    pub(crate) fn end(&self) -> u64 {
        u64::from(self.offset) + stored_bytes(self.header_bytes, self.bytes)
    }

    /// Where a block starts in the pack.
    pub fn block_offset(&self, block: u32) -> u64 {
        u64::from(self.offset)
            + u64::from(self.header_bytes)
            + u64::from(block * (BLOCK_BYTES + CHECKSUM_BYTES))
    }
}

fn stored_bytes(header_bytes: u32, bytes: u32) -> u64 {
    let checksums = bytes.div_ceil(BLOCK_BYTES) * CHECKSUM_BYTES;
    u64::from(header_bytes) + u64::from(bytes) + u64::from(checksums)
}

pub(crate) fn footprint(header_bytes: u32, bytes: u32) -> u64 {
    stored_bytes(header_bytes, bytes).next_multiple_of(PAGE_BYTES)
}

/// A set of a chunk's blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blocks(u64);

impl Blocks {
    /// No block.
    pub const NONE: Self = Self(0);
    /// Every block.
    pub const ALL: Self = Self(u64::MAX);

    /// The block with this index.
    pub fn one(block: u32) -> Self {
        Self(1 << block)
    }

    /// Whether the block with this index is in the set.
    pub fn contains(self, block: u32) -> bool {
        self.0 >> block & 1 == 1
    }

    /// Whether the set has no block.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl BitOr for Blocks {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub name: ChunkName,
    pub bytes: u32,
    /// The latest catalog time that the drive had heard of.
    pub tick: Tick,
    pub label: Label,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct HeaderV1(ChunkName, u32, Tick, LabelV1);

crate::first_versions!(HeaderV1);

impl Stored for Header {
    const VERSION: u8 = 2;
    type Previous = HeaderV1;

    fn upgrade(HeaderV1(name, bytes, tick, label): HeaderV1) -> Self {
        Self {
            name,
            bytes,
            tick,
            label: label.into(),
        }
    }
}

impl Header {
    /// The stored length of a header with this encoded record.
    pub fn stored_bytes(record: &[u8]) -> u32 {
        (PREFIX_BYTES + record.len()) as u32
    }

    /// Reads the header at `offset`, if a whole one was written there for this very place.
    pub fn read(
        file: &dyn File,
        marker: &Marker,
        pack: PackId,
        offset: u64,
    ) -> io::Result<Option<(Self, Address)>> {
        let read = |count, skipped| file.read_up_to(count, offset + skipped as u64);
        Self::parse(read, marker, pack, offset)
    }

    /// `read` gives up to so many bytes, after skipping so many of the header.
    fn parse(
        read: impl Fn(usize, usize) -> io::Result<Vec<u8>>,
        marker: &Marker,
        pack: PackId,
        offset: u64,
    ) -> io::Result<Option<(Self, Address)>> {
        let prefix = read(PREFIX_BYTES, 0)?;
        let (Some((record_bytes, sum)), Ok(start)) = (parse_prefix(&prefix), u32::try_from(offset))
        else {
            return Ok(None);
        };
        let record = read(record_bytes, PREFIX_BYTES)?;
        if sum != header_checksum(marker, pack, start, &record) {
            return Ok(None);
        }
        // A sound header that this release cannot read must not pass for debris and be freed.
        let header: Self = record::decode(&record).map_err(io::Error::other)?;
        let address = Address {
            drive: marker.drive,
            pack,
            offset: start,
            header_bytes: Self::stored_bytes(&record),
            bytes: header.bytes,
        };
        Ok((header.bytes <= MAX_CHUNK_BYTES).then_some((header, address)))
    }
}

fn parse_prefix(prefix: &[u8]) -> Option<(usize, u64)> {
    let (length, sum) = prefix.strip_prefix(MAGIC)?.split_first_chunk()?;
    let record_bytes = u32::from_le_bytes(*length) as usize;
    (record_bytes <= MAX_HEADER_BYTES)
        .then_some((record_bytes, u64::from_le_bytes(sum.try_into().ok()?)))
}

/// Covers the place too, so that a user's copy of a pack inside an object is never taken for chunks.
fn header_checksum(marker: &Marker, pack: PackId, offset: u32, record: &[u8]) -> u64 {
    let place = [
        &marker.store.0.to_le_bytes()[..],
        &marker.drive.0.to_le_bytes(),
        &pack.0.to_le_bytes(),
        &offset.to_le_bytes(),
    ];
    checksum(&[&place.concat(), record].concat())
}

fn block_checksum(marker: &Marker, name: ChunkName, block: u32, bytes: &[u8]) -> [u8; 8] {
    let (kind, owner) = match name {
        ChunkName::Data { segment, .. } => (0, segment.0),
        ChunkName::Parity { generation, .. } => (1, generation.0),
        ChunkName::OwnParity { segment, .. } => (2, segment.0),
    };
    let mut identity = [0; 35];
    identity[..16].copy_from_slice(&marker.store.0.to_le_bytes());
    identity[16..24].copy_from_slice(&marker.drive.0.to_le_bytes());
    identity[24..32].copy_from_slice(&owner.to_le_bytes());
    identity[32..].copy_from_slice(&[kind, name.index(), block as u8]);
    (checksum(bytes) ^ checksum(&identity)).to_le_bytes()
}

/// Writes a chunk, whose header has the encoded `record`, at `address`.
pub(crate) fn write(
    file: &dyn File,
    marker: &Marker,
    address: &Address,
    name: ChunkName,
    record: &[u8],
    body: &[u8],
) -> io::Result<()> {
    let length = (record.len() as u32).to_le_bytes();
    let header_sum = header_checksum(marker, address.pack, address.offset, record).to_le_bytes();
    let blocks = || body.chunks(BLOCK_BYTES as usize);
    let sums: Vec<_> = (0..)
        .zip(blocks())
        .map(|(block, bytes)| block_checksum(marker, name, block, bytes))
        .collect();
    let mut pieces: Vec<_> = [MAGIC, &length, &header_sum[..], record]
        .into_iter()
        .chain(blocks().zip(&sums).flat_map(|(bytes, sum)| [bytes, sum]))
        .map(IoSlice::new)
        .collect();
    file.write_all(&mut pieces, address.offset.into())
}

/// Reads and checks the blocks that hold `range`, and says where in them it lies.
pub(crate) fn read_range<B: DerefMut<Target = [u8]>>(
    open: impl FnOnce() -> Result<Box<dyn File>, Error>,
    marker: &Marker,
    address: &Address,
    name: ChunkName,
    range: Range<u32>,
    allocate: impl FnOnce(usize) -> B,
) -> Result<(B, Range<usize>), Error> {
    let stored_bytes = address.bytes.min(MAX_CHUNK_BYTES);
    let end = range.end.min(stored_bytes);
    if range.start >= end {
        return Ok((allocate(0), 0..0));
    }
    let first_block = range.start / BLOCK_BYTES;
    let skipped = first_block * BLOCK_BYTES;
    let mut body =
        allocate((end.next_multiple_of(BLOCK_BYTES).min(stored_bytes) - skipped) as usize);
    read_blocks(&*open()?, marker, address, name, first_block, &mut body)?;
    Ok((
        body,
        (range.start - skipped) as usize..(end - skipped) as usize,
    ))
}

/// Fills `body` with whole blocks of a chunk, in one request, and checks them.
fn read_blocks(
    file: &dyn File,
    marker: &Marker,
    address: &Address,
    name: ChunkName,
    first_block: u32,
    body: &mut [u8],
) -> Result<(), Error> {
    let mut sums = vec![[0; CHECKSUM_BYTES as usize]; body.len().div_ceil(BLOCK_BYTES as usize)];
    let mut pieces: Vec<_> = body
        .chunks_mut(BLOCK_BYTES as usize)
        .zip(&mut sums)
        .flat_map(|(bytes, sum)| [bytes, sum])
        .map(IoSliceMut::new)
        .collect();
    // Where the pack is cut short the checksums stay zero, and so fail.
    file.fill(&mut pieces, address.block_offset(first_block))?;
    let bad = (first_block..)
        .zip(body.chunks(BLOCK_BYTES as usize).zip(&sums))
        .filter(|&(block, (bytes, sum))| block_checksum(marker, name, block, bytes) != *sum)
        .fold(Blocks::NONE, |bad, (block, _)| bad | Blocks::one(block));
    if bad.is_empty() {
        Ok(())
    } else {
        Err(Error::BadBlocks(bad))
    }
}

/// Checks a whole chunk on the medium, and gives its bad blocks. A bad header counts against the first.
pub(crate) fn verify(
    file: &dyn File,
    marker: &Marker,
    address: &Address,
    name: ChunkName,
) -> io::Result<Blocks> {
    if address.bytes > MAX_CHUNK_BYTES
        || address.header_bytes as usize > PREFIX_BYTES + MAX_HEADER_BYTES
    {
        return Ok(Blocks::ALL);
    }
    let span = address.span();
    let stored = file.read_medium(span.start..span.end)?;
    let part = |count: usize, skipped: usize| {
        let rest = stored.get(skipped..).unwrap_or_default();
        &rest[..count.min(rest.len())]
    };
    let read = |count, skipped| Ok(part(count, skipped).to_vec());
    let header = Header::parse(read, marker, address.pack, span.start)?;
    let is_sound = header.is_some_and(|(header, found)| header.name == name && found == *address);
    let mut bad = if is_sound {
        Blocks::NONE
    } else {
        Blocks::one(0)
    };
    for block in 0..address.bytes.div_ceil(BLOCK_BYTES) {
        let start = (address.block_offset(block) - span.start) as usize;
        let length = (address.bytes - block * BLOCK_BYTES).min(BLOCK_BYTES) as usize;
        let sum = block_checksum(marker, name, block, part(length, start));
        if part(sum.len(), start + length) != sum {
            bad = bad | Blocks::one(block);
        }
    }
    Ok(bad)
}
