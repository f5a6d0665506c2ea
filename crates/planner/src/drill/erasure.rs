//! Erasures as people write them.

use hiercode_code::{ChunkId, Code};
use hiercode_topology::UnknownNode;

/// Text that names no chunks of the topology.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BadErasure {
    /// It is not of the form `NODE:CHUNKS`.
    #[error("{0:?} is not an erasure; write NODE:0,1,2 or NODE:0-2 or NODE:all")]
    Form(String),
    /// There is no such node.
    #[error(transparent)]
    Node(#[from] UnknownNode),
    /// The node has no such chunk.
    #[error("{node} has no chunk {chunk}; its chunks are 0 to {last}")]
    Chunk {
        /// The node.
        node: String,
        /// The chunk that was asked for.
        chunk: usize,
        /// The node's last chunk.
        last: usize,
    },
}

/// The chunks that `ams:0,1,2`, `ams:0-2,7` or `ams:all` names.
pub fn parse_erasure(code: &Code, text: &str) -> Result<Vec<ChunkId>, BadErasure> {
    let malformed = || BadErasure::Form(text.to_owned());
    let (name, list) = text.split_once(':').ok_or_else(malformed)?;
    let id = code.topology().find(name.trim())?;
    let chunks: Vec<ChunkId> = code.chunks(id).collect();
    if list.trim().eq_ignore_ascii_case("all") {
        return Ok(chunks);
    }
    let index = |word: &str| match word.trim().parse::<usize>() {
        Ok(index) if index < chunks.len() => Ok(index),
        Ok(chunk) => Err(BadErasure::Chunk {
            node: code.topology().node(id).name().to_owned(),
            chunk,
            last: chunks.len() - 1,
        }),
        Err(_) => Err(malformed()),
    };
    let mut erased = Vec::new();
    for item in list.split(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) = (index(first)?, index(last)?);
        if first > last {
            return Err(malformed());
        }
        erased.extend(&chunks[first..=last]);
    }
    Ok(erased)
}
