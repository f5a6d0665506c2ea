//! A node's file: a header, then for each stripe a block of slices and the block's checksum.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use hiercode_staging::StagedFile;

use super::Fault;
use super::header::{CHECKSUM_BYTES, Frame, Header, checksum};
use super::manifest::{Manifest, Stripe};
use crate::{Error, Result};

const FILE_NAME: &str = "piece";
const PARTIAL_NAME: &str = ".piece-partial";

pub(super) fn path(store: &Path, node: impl AsRef<Path>) -> PathBuf {
    store.join(node).join(FILE_NAME)
}

fn block_checksum(frame: Frame, stripe: Stripe, block: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let place = [frame.salt.to_le_bytes(), stripe.index.to_le_bytes()];
    checksum(&[place.as_flattened(), block]).to_le_bytes()
}

pub(super) struct PieceReader {
    pub header: Header,
    frame: Frame,
    file: File,
    block: Vec<u8>,
}

impl PieceReader {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        // Opening a pipe would wait for ever.
        if !fs::metadata(path)?.is_file() {
            return Err(Fault::Unreadable("it is not a plain file".to_owned()));
        }
        let mut file = File::open(path)?;
        let (header, frame) = Header::read(&mut file)?;
        Ok(Self {
            header,
            frame,
            file,
            block: Vec::new(),
        })
    }

    /// Reads and checks a stripe's block, which [`block`](Self::block) then gives.
    pub fn load(&mut self, stripe: Stripe) -> Result<(), Fault> {
        let scheme = &self.header.manifest.scheme;
        let stride = (scheme.packets * scheme.slice_bytes + CHECKSUM_BYTES) as u64;
        let offset = self.frame.header_bytes + stripe.index * stride;
        let length = scheme.packets * stripe.slice_bytes + CHECKSUM_BYTES;
        self.block.resize(length, 0);
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut self.block)?;
        let expected = block_checksum(self.frame, stripe, self.block());
        if self.block.ends_with(&expected) {
            Ok(())
        } else {
            Err(Fault::BadBlock(offset))
        }
    }

    pub fn block(&self) -> &[u8] {
        &self.block[..self.block.len() - CHECKSUM_BYTES]
    }

    pub fn check_length(&self) -> Result<(), Fault> {
        let manifest = &self.header.manifest;
        let checksums = manifest.stripe_count() * CHECKSUM_BYTES as u64;
        let expected = self.frame.header_bytes + manifest.piece_bytes() + checksums;
        match self.file.metadata()?.len() {
            length if length < expected => Err(Fault::Truncated),
            length if length > expected => Err(Fault::Overlong),
            _ => Ok(()),
        }
    }
}

/// Writes a piece beside its place. Dropped before [`commit`](Self::commit), it leaves nothing.
pub(super) struct PieceWriter {
    header: Header,
    frame: Frame,
    staged: StagedFile,
    folder: PathBuf,
}

impl PieceWriter {
    /// The caller holds the store's lock, so a partial piece found here is a crash's leftover.
    pub fn create(store: &Path, header: Header) -> Result<Self> {
        let folder = store.join(&header.node);
        let (bytes, frame) = header.to_bytes();
        let start = || {
            fs::create_dir_all(&folder)?;
            let staged = StagedFile::create_named(&folder.join(FILE_NAME), PARTIAL_NAME)?;
            staged.file().write_all(&bytes)?;
            Ok(staged)
        };
        Ok(Self {
            staged: start().map_err(Error::io("write in", &folder))?,
            header,
            frame,
            folder,
        })
    }

    pub fn append(&mut self, stripe: Stripe, block: &[u8]) -> Result<()> {
        let checksum = block_checksum(self.frame, stripe, block);
        let mut file = self.staged.file();
        (file
            .write_all(block)
            .and_then(|()| file.write_all(&checksum)))
        .map_err(Error::io("write in", &self.folder))
    }

    /// Records the file's length and checksum. It also syncs, so that a full disk shows before any
    /// piece is put in place.
    pub fn seal(&mut self, manifest: &Manifest) -> Result<()> {
        self.header.manifest = manifest.clone();
        let (bytes, _) = self.header.to_bytes();
        let mut file = self.staged.file();
        (file.rewind().and_then(|()| file.write_all(&bytes)))
            .and_then(|()| file.sync_all())
            .map_err(Error::io("write in", &self.folder))
    }

    /// Puts the sealed piece in its place.
    pub fn commit(self) -> Result<()> {
        (self.staged.commit()).map_err(Error::io("write in", &self.folder))
    }
}
