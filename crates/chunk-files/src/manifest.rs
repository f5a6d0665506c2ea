//! What every chunk file says about the whole encoding, and where that puts each block.

use std::sync::Arc;

use hiercode_code::{ChunkId, Code};
use hiercode_topology::{MAX_FILE_BYTES, NodeId, Topology};

use crate::header::{CHECKSUM_BYTES, Fields, Header};
use crate::layout::all_chunks;

/// The largest manifest. It is the limit of a topology file, since a manifest holds one.
pub const MAX_MANIFEST_BYTES: usize = MAX_FILE_BYTES;

const MIN_BLOCK_BYTES: usize = 64;
const MAX_BLOCK_BYTES: usize = 64 << 10;
/// Topologies with many chunks get shorter blocks, to keep a stripe within this.
const STRIPE_BYTES: usize = 16 << 20;
/// The length that stands for a node without a file.
const NO_FILE: u64 = u64::MAX;
/// Keeps every offset in a chunk file far from overflowing.
const MAX_FILE_LENGTH: u64 = 1 << 60;

/// The length and checksum of the file that a node was given.
#[derive(Clone, Copy)]
pub struct Original {
    pub bytes: u64,
    pub checksum: u64,
}

/// Describes an encoding: its code, its block size and the file of each node.
///
/// Every chunk file has a copy, so that any one of them says how to read the rest.
pub struct Manifest {
    pub(crate) code: Code,
    /// The length of a block in every stripe but the last.
    pub(crate) block_bytes: usize,
    topology_text: String,
    files: Vec<Option<Original>>,
    /// The sum of all stripes' widths: what the longest file needs.
    chunk_bytes: u64,
    /// For each node, how many stripes have bytes of its own file or of one that sends to it.
    parity_stripes: Vec<u64>,
}

impl Manifest {
    /// The code that the files were encoded with.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// How many chunk files the encoding has.
    pub fn chunk_files(&self) -> usize {
        all_chunks(&self.code).count()
    }

    /// The length of a node's file, if it was given one.
    pub fn data_bytes(&self, node: NodeId) -> Option<u64> {
        self.file(node).map(|file| file.bytes)
    }

    /// The length of all of a node's chunk files.
    pub fn stored_bytes(&self, node: NodeId) -> u64 {
        let chunks = self.code.chunks(node);
        chunks.map(|chunk| self.chunk_file_bytes(chunk)).sum()
    }

    /// A manifest without files. Its length is final, so blocks can be written before it is.
    pub(crate) fn new(code: Code) -> Self {
        let fitting =
            (STRIPE_BYTES / all_chunks(&code).count()).clamp(MIN_BLOCK_BYTES, MAX_BLOCK_BYTES);
        let topology_text = code.topology().to_toml();
        Self::without_files(code, 1 << fitting.ilog2(), topology_text)
    }

    fn without_files(code: Code, block_bytes: usize, topology_text: String) -> Self {
        let nodes = code.topology().nodes().len();
        Self {
            block_bytes,
            topology_text,
            files: vec![None; nodes],
            chunk_bytes: 0,
            parity_stripes: vec![0; nodes],
            code,
        }
    }

    pub(crate) fn file(&self, node: NodeId) -> Option<Original> {
        self.files[node.index()]
    }

    /// Records a node's file, or how far it has been read.
    pub(crate) fn set_file(&mut self, node: NodeId, file: Original) {
        self.files[node.index()] = Some(file);
        self.chunk_bytes = self
            .chunk_bytes
            .max(file.bytes.div_ceil(self.data_chunks(node)));
        let stripes = self.data_stripes(node);
        let shares = self.code.topology().shares(node).iter();
        for touched in shares.flat_map(|share| share.holders()).chain([&node]) {
            let so_far = &mut self.parity_stripes[touched.index()];
            *so_far = stripes.max(*so_far);
        }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.bytes());
        bytes.extend((self.block_bytes as u32).to_le_bytes());
        bytes.extend((self.files.len() as u32).to_le_bytes());
        for file in &self.files {
            bytes.extend(file.map_or(NO_FILE, |file| file.bytes).to_le_bytes());
            bytes.extend(file.map_or(0, |file| file.checksum).to_le_bytes());
        }
        bytes.extend(self.topology_text.as_bytes());
        bytes
    }

    /// The length of [`to_bytes`](Self::to_bytes).
    pub(crate) fn bytes(&self) -> usize {
        8 + 16 * self.files.len() + self.topology_text.len()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let block_bytes = fields.u32()? as usize;
        let files = (0..fields.u32()?).map(|_| Some((fields.u64()?, fields.u64()?)));
        let files: Vec<_> = files.collect::<Option<_>>()?;
        let topology = Arc::new(Topology::parse("the chunk file's topology", fields.0).ok()?);
        let text = str::from_utf8(fields.0).ok()?.to_owned();
        let mut manifest = Self::without_files(Code::new(Arc::clone(&topology)), block_bytes, text);
        let sound = files.len() == topology.nodes().len()
            && (MIN_BLOCK_BYTES..=MAX_BLOCK_BYTES).contains(&block_bytes);
        for (node, (bytes, checksum)) in sound.then(|| topology.ids())?.zip(files) {
            match bytes {
                NO_FILE => {}
                0..=MAX_FILE_LENGTH => manifest.set_file(node, Original { bytes, checksum }),
                _ => return None,
            }
        }
        Some(manifest)
    }

    pub(crate) fn stripes(&self) -> u64 {
        self.chunk_bytes.div_ceil(self.block_bytes as u64)
    }

    /// The length of each block of a stripe.
    pub(crate) fn stripe_width(&self, stripe: u64) -> usize {
        let block_bytes = self.block_bytes as u64;
        let left = self.chunk_bytes.saturating_sub(stripe * block_bytes);
        left.min(block_bytes) as usize
    }

    /// How many bytes of a node's file are in a stripe.
    pub(crate) fn file_bytes_in(&self, node: NodeId, stripe: u64) -> usize {
        let full = self.data_chunks(node) * self.block_bytes as u64;
        let left = self
            .file_bytes(node)
            .saturating_sub(stripe.saturating_mul(full));
        left.min(full) as usize
    }

    /// Whether a block is stored. Blocks that depend on no file are all zeros, and are left out.
    pub(crate) fn has_block(&self, chunk: ChunkId, stripe: u64) -> bool {
        if self.is_parity(chunk) {
            return stripe < self.parity_stripes[chunk.node.index()];
        }
        let start = usize::from(chunk.index) * self.stripe_width(stripe);
        start < self.file_bytes_in(chunk.node, stripe)
    }

    pub(crate) fn block_offset(&self, stripe: u64) -> u64 {
        (Header::BYTES + self.bytes()) as u64 + stripe * (self.block_bytes + CHECKSUM_BYTES) as u64
    }

    /// The length of a whole chunk file.
    pub(crate) fn chunk_file_bytes(&self, chunk: ChunkId) -> u64 {
        let reached = match self.is_parity(chunk) {
            true => self.parity_stripes[chunk.node.index()],
            false => self.data_stripes(chunk.node),
        };
        match (0..reached).rfind(|&stripe| self.has_block(chunk, stripe)) {
            Some(last) => {
                self.block_offset(last) + (self.stripe_width(last) + CHECKSUM_BYTES) as u64
            }
            None => self.block_offset(0),
        }
    }

    fn data_stripes(&self, node: NodeId) -> u64 {
        self.file_bytes(node)
            .div_ceil(self.data_chunks(node) * self.block_bytes as u64)
    }

    fn file_bytes(&self, node: NodeId) -> u64 {
        self.data_bytes(node).unwrap_or(0)
    }

    fn data_chunks(&self, node: NodeId) -> u64 {
        self.code.topology().node(node).data() as u64
    }

    fn is_parity(&self, chunk: ChunkId) -> bool {
        u64::from(chunk.index) >= self.data_chunks(chunk.node)
    }
}
