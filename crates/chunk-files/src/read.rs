//! Streams one node's file out of the chunk files, a stripe at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hiercode_code::{ChunkId, Level, Recovery, Request};
use hiercode_topology::NodeId;

use crate::error::Error;
use crate::header::{CHECKSUM_BYTES, block_checksum, new_digest};
use crate::layout::all_chunks;
use crate::manifest::Original;
use crate::problem::{Problem, Problems};
use crate::survey::Survey;

/// Which files a block may be taken from. Its checksum is verified either way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Files {
    Sound,
    AlsoDoubtful,
}

/// Decodes one node's file, and keeps a record of whom it asked and what damage it met.
pub struct Reader<'a> {
    survey: &'a Survey,
    node: NodeId,
    original: Original,
    asked: BTreeSet<NodeId>,
    problems: Problems,
    /// The verified blocks of the current stripe.
    blocks: BTreeMap<ChunkId, Vec<u8>>,
    spare_buffers: Vec<Vec<u8>>,
}

impl<'a> Reader<'a> {
    /// A reader of the file that the node called `name` was given.
    pub fn new(survey: &'a Survey, name: &str) -> Result<Self, Error> {
        let (manifest, topology) = (&survey.manifest, survey.manifest.code.topology());
        let node = topology.find(name)?;
        let original = manifest.file(node).ok_or_else(|| {
            let others = topology.ids().filter(|&id| manifest.file(id).is_some());
            Error::NoFile {
                node: name.to_owned(),
                others: others.map(|id| topology.node(id).name().into()).collect(),
            }
        })?;
        Ok(Self {
            survey,
            node,
            original,
            asked: BTreeSet::new(),
            problems: survey.problems.clone(),
            blocks: BTreeMap::new(),
            spare_buffers: Vec::new(),
        })
    }

    /// The node's name, as the topology spells it.
    pub fn node(&self) -> &str {
        self.name_of(self.node)
    }

    /// The length of the file.
    pub fn file_bytes(&self) -> u64 {
        self.original.bytes
    }

    /// The names of the nodes whose chunks have been used.
    pub fn asked(&self) -> impl Iterator<Item = &str> {
        self.asked.iter().map(|&node| self.name_of(node))
    }

    /// The first problem of each file, whether the survey found it or this reader.
    pub fn problems(&self) -> impl Iterator<Item = (&PathBuf, &Problem)> {
        self.problems.iter()
    }

    /// Writes the file to `out`, which errors call `out_path`, and gives the highest level needed.
    /// After an error, what was written must be thrown away.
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
        let same = self.original.checksum == digest.finalize();
        same.then_some(level).ok_or(Error::WrongChecksum)
    }

    fn name_of(&self, node: NodeId) -> &str {
        self.survey.manifest.code.topology().node(node).name()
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

    /// Reads a block into `blocks` from the first file where it is sound. False if there is none.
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
