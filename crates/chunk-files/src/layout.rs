//! Which files a folder has: `NODE/INDEX.chunk` for every chunk of the code.

use std::path::{Path, PathBuf};

use hiercode_code::{ChunkId, Code};

pub const EXTENSION: &str = "chunk";

pub fn all_chunks(code: &Code) -> impl Iterator<Item = ChunkId> {
    code.topology().ids().flat_map(|id| code.chunks(id))
}

pub fn file_name(chunk: ChunkId) -> String {
    format!("{}.{EXTENSION}", chunk.index)
}

pub fn chunk_path(folder: &Path, code: &Code, chunk: ChunkId) -> PathBuf {
    let node = code.topology().node(chunk.node);
    folder.join(node.name()).join(file_name(chunk))
}
