//! Packs: the large files that hold chunks, each chunk on pages of its own.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::chunk::Header;
use crate::record::checksum;
use crate::{Address, Attempt, ChunkName, Disk, File, Label, Marker, Mode, Pulse, Tick};

/// Chunks never share a page, so a torn write or a hole harms no neighbour.
pub(crate) const PAGE_BYTES: u64 = 4096;
const SUFFIX: &str = ".pack";

crate::ids! {
    /// A pack of one drive. Later packs have greater ids.
    PackId;
}

impl PackId {
    /// The id after `newest`. The low bits keep it unused even if later packs were lost.
    pub(crate) fn after(newest: Option<Self>, opener: Attempt) -> Self {
        let sequence = newest.map_or(0, |pack| pack.0 >> 32) + 1;
        Self(sequence << 32 | checksum(&opener.0.to_le_bytes()) >> 32)
    }

    /// The pack's file in a drive's folder.
    pub fn path(self, folder: &Path) -> PathBuf {
        folder.join(format!("{:016x}{SUFFIX}", self.0))
    }

    /// The packs in `folder`, oldest first.
    pub(crate) fn list(disk: &dyn Disk, folder: &Path) -> io::Result<Vec<Self>> {
        let parse = |name: &String| {
            let digits = name
                .strip_suffix(SUFFIX)
                .filter(|digits| digits.len() == 16)?;
            u64::from_str_radix(digits, 16).ok().map(Self)
        };
        let mut packs: Vec<_> = disk.list_dir(folder)?.iter().filter_map(parse).collect();
        packs.sort();
        Ok(packs)
    }
}

/// A pack, as listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pack {
    /// Its id.
    pub id: PackId,
    /// Whether nothing will be appended to it any more.
    pub sealed: bool,
}

/// Whole pages of a pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span {
    /// The pack.
    pub pack: PackId,
    /// The first byte.
    pub start: u64,
    /// The byte after the last.
    pub end: u64,
}

impl Span {
    /// Its length.
    pub fn bytes(&self) -> u64 {
        self.end - self.start
    }
}

/// Something that takes space in a pack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Found {
    /// A chunk with a sound header. Its blocks have not been checked.
    Chunk {
        /// Which chunk it is.
        name: ChunkName,
        /// The stripe it was written for.
        label: Label,
        /// Where it lies.
        address: Address,
    },
    /// Pages that no sound header accounts for: a torn write, or a chunk whose header is damaged.
    Debris(Span),
}

/// Walks a pack from header to header, within `range`. Also gives the latest tick in them.
pub(crate) fn scan(
    file: &dyn File,
    marker: &Marker,
    pack: PackId,
    range: Range<u64>,
    pulse: &Pulse,
) -> io::Result<(Vec<Found>, Tick)> {
    let (mut found, mut latest) = (Vec::new(), Tick::default());
    let mut from = range.start;
    while let Some(data) = file.next_data(from)?.filter(|&data| data < range.end) {
        pulse.beat();
        let start = data - data % PAGE_BYTES;
        if let Some((header, address)) = Header::read(file, marker, pack, start)? {
            latest = latest.max(header.tick);
            from = address.span().end;
            found.push(Found::Chunk {
                name: header.name,
                label: header.label,
                address,
            });
            continue;
        }
        from = start + PAGE_BYTES;
        match found.last_mut() {
            Some(Found::Debris(span)) if span.end == start => span.end = from,
            _ => found.push(Found::Debris(Span {
                pack,
                start,
                end: from,
            })),
        }
    }
    Ok((found, latest))
}

/// Whether nothing but holes and zeros is left.
pub(crate) fn is_blank(file: &dyn File, pulse: &Pulse) -> io::Result<bool> {
    let mut from = 0;
    while let Some(data) = file.next_data(from)? {
        if file
            .read_up_to(PAGE_BYTES as usize, data)?
            .iter()
            .any(|&byte| byte != 0)
        {
            return Ok(false);
        }
        pulse.beat();
        from = data + PAGE_BYTES;
    }
    Ok(true)
}

/// The tick in the last header that was written, found without reading whole packs.
pub(crate) fn last_tick(disk: &dyn Disk, folder: &Path, marker: &Marker) -> io::Result<Tick> {
    const TAIL_PAGES: usize = 1024;
    // A crash can leave the newest packs without a whole header.
    const NEWEST_PACKS: usize = 3;
    for pack in PackId::list(disk, folder)?
        .into_iter()
        .rev()
        .take(NEWEST_PACKS)
    {
        let file = match disk.open(&pack.path(folder), Mode::Read) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            file => file?,
        };
        for page in (0..file.stat()?.bytes.div_ceil(PAGE_BYTES))
            .rev()
            .take(TAIL_PAGES)
        {
            if let Some((header, _)) = Header::read(&*file, marker, pack, page * PAGE_BYTES)? {
                return Ok(header.tick);
            }
        }
    }
    Ok(Tick::default())
}
