//! The file that stands for one storage node: a header, the payload, and a digest of both.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

use hiercode_gf::Gf16;

use super::MAX_NODES;
use super::digest::{DIGEST_BYTES, Digest};
use super::inputs::open_regular;
use super::name::Name;
use super::scan::Flaw;
use super::stripes::{self, Stripe};
use crate::symbols::Symbols;
use crate::{Error, Field, NodeId, SourceId};

const MAGIC: [u8; 8] = *b"HCSPRAY\n";
const VERSION: u16 = 1;
/// The magic, the version and the header's length.
const PREFIX_BYTES: usize = MAGIC.len() + size_of::<u16>() + size_of::<u32>();
/// Room for 10,000 files with the longest names.
const MAX_HEADER_BYTES: usize = 64 << 20;

/// All that is needed to restore a file and to know that it is right.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Label {
    pub name: Name,
    pub length_bytes: u64,
    pub digest: Digest,
}

impl Label {
    pub fn source_id(&self) -> SourceId {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        SourceId(Digest::of(&bytes).to_u64())
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        let name = self.name.to_bytes();
        bytes.extend(self.length_bytes.to_le_bytes());
        bytes.extend(self.digest.0);
        bytes.extend((name.len() as u16).to_le_bytes());
        bytes.extend(name);
    }

    fn parse(bytes: &mut &[u8]) -> Option<Self> {
        let length_bytes = u64::from_le_bytes(take(bytes)?);
        let digest = Digest(take(bytes)?);
        let name_bytes = u16::from_le_bytes(take(bytes)?);
        Some(Self {
            name: Name::from_bytes(bytes.split_off(..usize::from(name_bytes))?)?,
            length_bytes: i64::try_from(length_bytes).ok()?.cast_unsigned(),
            digest,
        })
    }
}

/// What all entries of one spray have in common, whatever is appended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Family {
    pub id: Digest,
    pub field: Field,
    pub nodes: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub family: Family,
    pub node: NodeId,
    /// How many files the spray had when this entry was written.
    pub sources: usize,
    pub terms: Vec<(Label, Gf16)>,
}

impl Header {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::from(self.family.id.0);
        body.push(self.family.field.order().ilog2() as u8);
        body.extend((self.family.nodes as u32).to_le_bytes());
        body.extend(self.node.0.to_le_bytes());
        body.extend((self.sources as u32).to_le_bytes());
        for (label, coefficient) in &self.terms {
            label.write(&mut body);
            body.extend(coefficient.0.to_le_bytes());
        }
        let length = ((PREFIX_BYTES + body.len() + DIGEST_BYTES) as u32).to_le_bytes();
        let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes(), &length, &body].concat();
        bytes.extend(Digest::of(&bytes).0);
        bytes
    }

    /// The longest file in the sum, rounded up to whole symbols.
    pub fn payload_bytes(&self) -> u64 {
        let lengths = self.terms.iter().map(|(label, _)| label.length_bytes);
        lengths.max().unwrap_or(0).next_multiple_of(2)
    }

    fn parse(mut body: &[u8]) -> Option<Self> {
        let bytes = &mut body;
        let id = Digest(take(bytes)?);
        let field = match take(bytes)? {
            [1] => Field::Gf2,
            [8] => Field::Gf8,
            [16] => Field::Gf16,
            _ => return None,
        };
        let mut number = || take(bytes).map(u32::from_le_bytes);
        let (nodes, node, sources) = (number()? as usize, number()?, number()? as usize);
        let mut terms = Vec::new();
        while !bytes.is_empty() {
            terms.push((Label::parse(bytes)?, Gf16(u16::from_le_bytes(take(bytes)?))));
        }
        let is_coefficient = |term: &(Label, Gf16)| (1..field.order()).contains(&term.1.0.into());
        let is_sound = (node as usize) < nodes
            && (terms.len()..=nodes).contains(&sources)
            && nodes <= MAX_NODES
            && terms.iter().all(is_coefficient)
            && terms.is_sorted_by(|a, b| a.0.name < b.0.name);
        is_sound.then_some(Self {
            family: Family { id, field, nodes },
            node: NodeId(node),
            sources,
            terms,
        })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// An entry whose digests were right when it was read.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub path: PathBuf,
    pub header: Header,
    header_bytes: u64,
    payload_bytes: u64,
}

impl Entry {
    /// Reads all of the entry at `path`, and keeps its header.
    pub fn verify(path: &Path) -> Result<Self, Flaw> {
        let mut file = open_regular(path)?;
        let (header, header_bytes) = read_header(&mut file)?;
        let payload_bytes = header.payload_bytes();
        let covered_bytes = header_bytes + payload_bytes;
        if file.metadata()?.len() != covered_bytes + DIGEST_BYTES as u64 {
            return Err(Flaw::Damaged("it is not as long as its header says"));
        }
        file.rewind()?;
        let (digest, _) = Digest::of_reader(file.by_ref().take(covered_bytes))?;
        let mut stored = [0; DIGEST_BYTES];
        file.read_exact(&mut stored)?;
        if digest.0 != stored {
            return Err(Flaw::Damaged("its payload fails its checksum"));
        }
        Ok(Self {
            path: path.to_owned(),
            header,
            header_bytes,
            payload_bytes,
        })
    }

    pub fn read_stripe(&self, stripe: Stripe) -> Result<Symbols, Error> {
        let count = stripe.bytes_within(self.payload_bytes);
        let bytes = stripes::read_at(&self.path, self.header_bytes + stripe.start, count)?;
        Ok(stripe.to_symbols(&bytes))
    }
}

fn read_header(file: &mut File) -> Result<(Header, u64), Flaw> {
    const BAD_HEADER: Flaw = Flaw::Damaged("its header is cut short or fails its checksum");

    let mut bytes = Vec::with_capacity(PREFIX_BYTES);
    file.take(PREFIX_BYTES as u64).read_to_end(&mut bytes)?;
    let mut prefix = bytes.strip_prefix(&MAGIC).ok_or(Flaw::NotAnEntry)?;
    let version = u16::from_le_bytes(take(&mut prefix).ok_or(BAD_HEADER)?);
    if version != VERSION {
        return Err(Flaw::UnknownVersion(version));
    }
    let length = u32::from_le_bytes(take(&mut prefix).ok_or(BAD_HEADER)?) as usize;
    if !(PREFIX_BYTES..=MAX_HEADER_BYTES).contains(&length) {
        return Err(BAD_HEADER);
    }
    bytes.resize(length, 0);
    match file.read_exact(&mut bytes[PREFIX_BYTES..]) {
        Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => return Err(BAD_HEADER),
        outcome => outcome?,
    }
    let (covered, stored) = bytes.split_last_chunk().ok_or(BAD_HEADER)?;
    if Digest::of(covered) != Digest(*stored) {
        return Err(BAD_HEADER);
    }
    let header = covered.get(PREFIX_BYTES..).and_then(Header::parse);
    let header = header.ok_or(Flaw::Damaged(
        "its header has an unsafe name or a wrong number",
    ))?;
    Ok((header, length as u64))
}
