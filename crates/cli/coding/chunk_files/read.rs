//! Streams one node's file out of the chunk files, a stripe at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use hiercode_code::{ChunkId, Level, Recovery, Request};
use hiercode_topology::NodeId;

use super::header::{CHECKSUM_BYTES, block_checksum, new_digest};
use super::problem::{Problem, Problems};
use super::{Error, Survey, all_chunks};

/// Which files a block may be taken from. Its checksum is verified either way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Files {
    Sound,
    AlsoDoubtful,
}

pub struct Reader<'a> {
    survey: &'a Survey,
    node: NodeId,
    /// The nodes whose chunks have been used.
    pub asked: BTreeSet<NodeId>,
    /// Those of the survey, and those met while reading.
    pub problems: Problems,
    /// The verified blocks of the current stripe.
    blocks: BTreeMap<ChunkId, Vec<u8>>,
    spare_buffers: Vec<Vec<u8>>,
}

impl<'a> Reader<'a> {
    pub fn new(survey: &'a Survey, node: NodeId) -> Self {
        Self {
            survey,
            node,
            asked: BTreeSet::new(),
            problems: survey.problems.clone(),
            blocks: BTreeMap::new(),
            spare_buffers: Vec::new(),
        }
    }

    /// Writes the file to `out`, which errors call `out_path`, and gives the highest level needed.
    pub fn copy_to(&mut self, out: &mut dyn Write, out_path: &Path) -> Result<Level, Error> {
        let manifest = &self.survey.manifest;
        let mut level = Level::LOCAL;
        let mut digest = new_digest();
        let mut data = Vec::new();
        for stripe in 0.. {
            let bytes = manifest.file_bytes_in(self.node, stripe);
            if bytes == 0 {
                break;
            }
            let offset = digest.get_amount();
            let recovered = self.recover_stripe(stripe, &mut data);
            level = level.max(recovered.ok_or(Error::Lost { offset })?);
            digest.update(&data[..bytes]);
            out.write_all(&data[..bytes])
                .map_err(Error::writing(out_path))?;
        }
        let original = manifest.file(self.node);
        let same = original.is_some_and(|file| file.checksum == digest.finalize());
        same.then_some(level).ok_or(Error::WrongChecksum)
    }

    /// Puts the node's data blocks of a stripe into `data`, end to end.
    fn recover_stripe(&mut self, stripe: u64, data: &mut Vec<u8>) -> Option<Level> {
        let recovery = (self.gather(stripe, Files::Sound))
            .or_else(|| self.gather(stripe, Files::AlsoDoubtful))?;
        let manifest = &self.survey.manifest;
        let width = manifest.stripe_width(stripe);
        data.resize(manifest.code.data_chunks(self.node).len() * width, 0);
        let mut wanted: Vec<_> = data.chunks_mut(width).collect();
        recovery.apply(|chunk| &self.blocks[&chunk][..width], &mut wanted);

        self.asked
            .extend(recovery.parts().iter().map(|part| part.node));
        self.spare_buffers
            .extend(std::mem::take(&mut self.blocks).into_values());
        Some(recovery.level())
    }

    /// Reads the blocks of a recovery, and plans again around any that turn out bad. A bad block
    /// erases its chunk in this stripe only.
    fn gather(&mut self, stripe: u64, files: Files) -> Option<Arc<Recovery>> {
        let manifest = &self.survey.manifest;
        let code = &manifest.code;
        let data = code.topology().ids().flat_map(|id| code.data_chunks(id));
        let mut request = Request::data_of(code, self.node)
            .zeroing(data.filter(|&chunk| !manifest.has_block(chunk, stripe)))
            .erasing(all_chunks(code).filter(|&chunk| self.paths(chunk, files).next().is_none()));
        loop {
            let recovery = code.recover(&request)?;
            let bad = recovery
                .reads()
                .filter(|&chunk| !self.load(chunk, stripe, files));
            let bad: Vec<_> = bad.collect();
            if bad.is_empty() {
                return Some(recovery);
            }
            request.erased.extend(bad);
        }
    }

    fn paths(&self, chunk: ChunkId, files: Files) -> impl Iterator<Item = &'a Path> + use<'a> {
        let doubtful = self.survey.doubtful.get(&chunk);
        let doubtful = doubtful.filter(|_| files == Files::AlsoDoubtful);
        let paths = self.survey.sound.get(&chunk).into_iter();
        paths
            .chain(doubtful.into_iter().flatten())
            .map(|path| path.as_path())
    }

    /// Whether a verified block is now in `blocks`.
    fn load(&mut self, chunk: ChunkId, stripe: u64, files: Files) -> bool {
        if self.blocks.contains_key(&chunk) {
            return true;
        }
        let mut buffer = self.spare_buffers.pop().unwrap_or_default();
        for path in self.paths(chunk, files) {
            match self.read_block(path, chunk, stripe, &mut buffer) {
                Ok(()) => {
                    self.blocks.insert(chunk, buffer);
                    return true;
                }
                Err(problem) => _ = self.problems.entry(path.to_owned()).or_insert(problem),
            }
        }
        self.spare_buffers.push(buffer);
        false
    }

    fn read_block(
        &self,
        path: &Path,
        chunk: ChunkId,
        stripe: u64,
        buffer: &mut Vec<u8>,
    ) -> Result<(), Problem> {
        let manifest = &self.survey.manifest;
        let (offset, width) = (manifest.block_offset(stripe), manifest.stripe_width(stripe));
        buffer.resize(width + CHECKSUM_BYTES, 0);
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(buffer)?;
        let (block, checksum) = buffer.split_at(width);
        let sound = checksum == block_checksum(self.survey.id, chunk, stripe, block);
        sound.then_some(()).ok_or(Problem::DamagedBlock { offset })
    }
}
