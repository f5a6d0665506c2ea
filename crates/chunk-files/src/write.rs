//! Streams files through the encoder into chunk files.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crc_fast::{Digest, crc64_nvme};
use hiercode_code::{ChunkId, Code, Stripe};
use hiercode_staging::StagedFolder;
use hiercode_topology::NodeId;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use crate::error::Error;
use crate::header::{Encoding, EncodingId, Header, block_checksum, new_digest};
use crate::layout::{all_chunks, chunk_path};
use crate::manifest::{MAX_MANIFEST_BYTES, Manifest, Original};

/// The most that the copies of the manifest may take together.
pub const MAX_TOTAL_MANIFEST_BYTES: u64 = 4 << 30;
/// The stripes in memory at once, which are encoded in parallel.
const BATCH_BYTES: usize = 32 << 20;

/// The file that one node is to keep. It is read once, so it may be a pipe.
pub struct Input {
    /// The node. No other input may have the same one.
    pub node: NodeId,
    /// What errors call the file.
    pub path: PathBuf,
    /// The file, open for reading.
    pub file: File,
}

/// Encodes `inputs` into `folder`, which must be new or empty and stays so if anything fails.
///
/// `progress` is called with the number of bytes read since its last call.
pub fn encode(
    code: Code,
    inputs: Vec<Input>,
    folder: &Path,
    progress: &dyn Fn(u64),
) -> Result<Manifest, Error> {
    let manifest = Manifest::new(code);
    let (files, manifest_bytes) = (manifest.chunk_files(), manifest.bytes());
    if manifest_bytes > MAX_MANIFEST_BYTES
        || files as u64 * manifest_bytes as u64 > MAX_TOTAL_MANIFEST_BYTES
    {
        return Err(Error::TooLarge {
            files,
            manifest_bytes,
        });
    }
    let mut writer = Writer {
        id: EncodingId(StdRng::from_os_rng().random()),
        staging: staging_folder(folder)?,
        chunks: all_chunks(&manifest.code).collect(),
        sources: inputs.into_iter().map(Source::new).collect(),
        manifest,
    };
    writer
        .create_node_folders()
        .map_err(Error::writing(folder))?;
    writer.write_blocks(progress)?;
    writer.write_headers()?;
    writer.move_into(folder).map_err(Error::writing(folder))?;
    Ok(writer.manifest)
}

/// Checks that `folder` is new or empty, and makes a hidden folder in it.
fn staging_folder(folder: &Path) -> Result<StagedFolder, Error> {
    let unusable = |source| Error::UnusableOutput {
        path: folder.to_owned(),
        source,
    };
    if !folder.exists() {
        fs::create_dir_all(folder).map_err(unusable)?;
    }
    for entry in fs::read_dir(folder).map_err(unusable)? {
        let entry = entry.map_err(unusable)?.file_name().display().to_string();
        if entry != "lost+found" {
            let folder = folder.to_owned();
            return Err(Error::NotEmpty { folder, entry });
        }
    }
    StagedFolder::create(folder).map_err(unusable)
}

/// An input, and how much of it has been read.
struct Source {
    input: Input,
    bytes: u64,
    digest: Digest,
    ended: bool,
}

impl Source {
    fn new(input: Input) -> Self {
        Self {
            input,
            bytes: 0,
            digest: new_digest(),
            ended: false,
        }
    }

    /// Fills `buffer` from the file and then with zeros, and says how much came from the file.
    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let mut filled = 0;
        // A file that grows after its end was seen is not read again.
        while !self.ended && filled < buffer.len() {
            match self.input.file.read(&mut buffer[filled..]) {
                Ok(0) => self.ended = true,
                Ok(bytes) => filled += bytes,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(source) => {
                    let path = self.input.path.clone();
                    return Err(Error::Read { path, source });
                }
            }
        }
        buffer[filled..].fill(0);
        self.digest.update(&buffer[..filled]);
        self.bytes += filled as u64;
        Ok(filled)
    }

    fn so_far(&self) -> Original {
        Original {
            bytes: self.bytes,
            checksum: self.digest.finalize(),
        }
    }
}

/// One run of [`encode`], which writes into a hidden folder.
struct Writer {
    id: EncodingId,
    staging: StagedFolder,
    chunks: Vec<ChunkId>,
    sources: Vec<Source>,
    manifest: Manifest,
}

impl Writer {
    fn node_names(&self) -> &[String] {
        self.manifest.code.topology().network().names()
    }

    fn create_node_folders(&self) -> io::Result<()> {
        let mut names = self.node_names().iter();
        names.try_for_each(|name| fs::create_dir(self.staging.path().join(name)))
    }

    fn write_blocks(&mut self, progress: &dyn Fn(u64)) -> Result<(), Error> {
        let block_bytes = self.manifest.block_bytes;
        let batch_stripes = (BATCH_BYTES / (self.chunks.len() * block_bytes)).max(1);
        let mut batch = Vec::new();
        let mut first = 0;
        while self.sources.iter().any(|source| !source.ended) {
            let mut filled = 0;
            while filled < batch_stripes && self.sources.iter().any(|source| !source.ended) {
                if filled == batch.len() {
                    batch.push(Stripe::new(&self.manifest.code, block_bytes));
                }
                progress(self.read_stripe(first + filled as u64, &mut batch[filled])?);
                filled += 1;
            }
            // If the files end exactly with a stripe, the last one read is empty: skip it.
            let stripes = &mut batch[..(self.manifest.stripes() - first) as usize];
            self.manifest.code.encode_stripes(stripes);
            self.for_each_file(|chunk, file| self.append_blocks(chunk, file, first, stripes))?;
            first = self.manifest.stripes();
        }
        Ok(())
    }

    /// Fills a stripe's data, narrows it if it is the last, and says how many bytes were read.
    fn read_stripe(&mut self, number: u64, stripe: &mut Stripe) -> Result<u64, Error> {
        let mut bytes = 0;
        for source in &mut self.sources {
            bytes += source.fill(stripe.data_mut(source.input.node))? as u64;
            self.manifest.set_file(source.input.node, source.so_far());
        }
        let width = self.manifest.stripe_width(number);
        if width < stripe.chunk_bytes() {
            let mut narrow = Stripe::new(&self.manifest.code, width);
            for node in self.sources.iter().map(|source| source.input.node) {
                let data = narrow.data_mut(node);
                data.copy_from_slice(&stripe.data(node)[..data.len()]);
            }
            *stripe = narrow;
        }
        Ok(bytes)
    }

    fn append_blocks(
        &self,
        chunk: ChunkId,
        mut file: File,
        first: u64,
        stripes: &[Stripe],
    ) -> io::Result<()> {
        file.seek(SeekFrom::Start(self.manifest.block_offset(first)))?;
        let mut file = BufWriter::new(file);
        for (number, stripe) in (first..).zip(stripes) {
            if self.manifest.has_block(chunk, number) {
                let block = stripe.chunk(chunk);
                file.write_all(block)?;
                file.write_all(&block_checksum(self.id, chunk, number, block))?;
            }
        }
        file.flush()
    }

    /// Call this last: the manifest has the inputs' lengths and checksums. Until then, a killed run
    /// leaves nothing that passes for a chunk file.
    fn write_headers(&self) -> Result<(), Error> {
        let manifest = self.manifest.to_bytes();
        let encoding = Encoding {
            id: self.id,
            manifest_bytes: manifest.len() as u32,
            manifest_checksum: crc64_nvme(&manifest),
        };
        self.for_each_file(|chunk, mut file| {
            file.write_all(&Header { encoding, chunk }.to_bytes())?;
            file.write_all(&manifest)
        })
    }

    /// Opens each file anew, since there may be more chunks than a process may have open files.
    fn for_each_file(
        &self,
        work: impl Fn(ChunkId, File) -> io::Result<()> + Sync,
    ) -> Result<(), Error> {
        self.chunks.par_iter().try_for_each(|&chunk| {
            let path = chunk_path(self.staging.path(), &self.manifest.code, chunk);
            let file = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path);
            file.and_then(|file| work(chunk, file))
                .map_err(Error::writing(&path))
        })
    }

    fn move_into(&self, folder: &Path) -> io::Result<()> {
        let synced = self.staging.sync()?;
        for name in self.node_names() {
            synced.move_to(&self.staging.path().join(name), &folder.join(name))?;
        }
        synced.finish()
    }
}
