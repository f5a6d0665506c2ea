//! A stripe, as the catalog records it.

use hiercode_drive::record::Stored;
use hiercode_drive::{
    Address, Blocks, DriveId, Generation, SegmentId, StripeId, Tick, TopologyVersion,
};
use hiercode_topology::{NodeId, Shape};
use serde::{Deserialize, Serialize};

/// One codeword: at most one segment from each node, and the parity of every node they touch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stripe {
    /// Its id.
    pub id: StripeId,
    /// The encoding that its parity belongs to.
    pub generation: Generation,
    /// The topology that it is coded with, and that its node ids refer to.
    pub topology: TopologyVersion,
    /// Its segments, by home.
    pub segments: Vec<Segment>,
    /// Whether some node has no segment in it.
    pub has_gap: bool,
    /// Every chunk that it should have, by node and index. Any other chunk is all zeros.
    pub chunks: Vec<Chunk>,
    /// The newest frame in it, if it holds the journal and not objects.
    pub last_frame: Option<Tick>,
    /// While it waits for repair: how many more drives it could lose when it was queued.
    pub repair_margin: Option<i64>,
    /// Its shape, unless it has the topology's own code.
    pub shape: Option<Shape>,
    /// When its row last changed. Work that began from another revision must not be committed.
    #[serde(skip)]
    pub revision: Tick,
}

/// The fields of [`Stripe`] up to `repair_margin`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StripeV1 {
    ids: (StripeId, Generation, TopologyVersion),
    segments: Vec<Segment>,
    has_gap: bool,
    chunks: Vec<Chunk>,
    last_frame: Option<Tick>,
    repair_margin: Option<i64>,
}

impl Stored for Stripe {
    const VERSION: u8 = 2;
    type Previous = StripeV1;

    fn upgrade(old: StripeV1) -> Self {
        let (id, generation, topology) = old.ids;
        Self {
            id,
            generation,
            topology,
            segments: old.segments,
            has_gap: old.has_gap,
            chunks: old.chunks,
            last_frame: old.last_frame,
            repair_margin: old.repair_margin,
            shape: None,
            revision: Tick::default(),
        }
    }
}

/// An immutable run of bytes, cut contiguously into its home's data chunks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// Its id.
    pub id: SegmentId,
    /// The node that keeps it.
    pub home: NodeId,
    /// That node's name, which holds across topologies.
    pub home_name: String,
    /// The node that should keep it, if one was asked for.
    pub wanted_home: Option<String>,
    /// Its length.
    pub bytes: u32,
    /// The length of its chunks; the last ones may be shorter.
    pub chunk_bytes: u32,
}

/// One chunk of a stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    /// The node that keeps it.
    pub node: NodeId,
    /// Its index among that node's chunks.
    pub index: u8,
    /// Where it lies, unless it is missing.
    pub address: Option<Address>,
    /// The blocks that were found bad.
    pub bad_blocks: Blocks,
}

impl Stripe {
    /// The length of its parity chunks.
    pub fn chunk_bytes(&self) -> u32 {
        self.segments
            .iter()
            .map(|segment| segment.chunk_bytes)
            .max()
            .unwrap_or(0)
    }

    /// The length of its segments.
    pub fn bytes(&self) -> u64 {
        self.segments
            .iter()
            .map(|segment| u64::from(segment.bytes))
            .sum()
    }

    /// Counts the chunks on `drives` as missing, queues it for repair if there were any, and says so.
    pub fn forget_drives(&mut self, drives: &[DriveId]) -> bool {
        let mut had_any = false;
        for chunk in self
            .chunks
            .iter_mut()
            .filter(|chunk| chunk.address.is_some_and(|at| drives.contains(&at.drive)))
        {
            (chunk.address, chunk.bad_blocks, had_any) = (None, Blocks::NONE, true);
            self.repair_margin.get_or_insert(0);
        }
        had_any
    }

    /// Marks bad blocks, and says whether any was news. A chunk that upkeep has freed meanwhile
    /// looks bad too, but is then no longer in the stripe.
    pub fn mark_bad(&mut self, bad: &[(Address, Blocks)]) -> bool {
        let mut is_news = false;
        for &(address, blocks) in bad {
            for chunk in (self.chunks.iter_mut()).filter(|chunk| chunk.address == Some(address)) {
                is_news |= chunk.bad_blocks | blocks != chunk.bad_blocks;
                chunk.bad_blocks = chunk.bad_blocks | blocks;
            }
        }
        is_news
    }

    /// Those of its chunks that some findings are about.
    pub fn addresses_among(&self, bad: &[(Address, Blocks)]) -> impl Iterator<Item = Address> {
        (self.addresses()).filter(|address| bad.iter().any(|(found, _)| found == address))
    }

    /// Its segments, unless it holds the journal, whose segments have no rows.
    pub fn object_segments(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(|_| self.last_frame.is_none())
    }

    /// The nodes that have a segment in it, in their order.
    pub fn homes(&self) -> Vec<NodeId> {
        self.segments.iter().map(|segment| segment.home).collect()
    }

    /// One of its segments.
    pub fn segment(&self, id: SegmentId) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.id == id)
    }

    /// The segment of a node.
    pub fn segment_at(&self, home: NodeId) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.home == home)
    }

    /// One of its chunks, unless that is all zeros.
    pub fn chunk(&self, node: NodeId, index: u8) -> Option<&Chunk> {
        let place = self
            .chunks
            .binary_search_by_key(&(node, index), |chunk| (chunk.node, chunk.index));
        self.chunks.get(place.ok()?)
    }

    /// Its chunks, node by node.
    pub fn chunks_by_node(&self) -> impl Iterator<Item = (NodeId, &[Chunk])> {
        self.chunks
            .chunk_by(|a, b| a.node == b.node)
            .map(|chunks| (chunks[0].node, chunks))
    }

    /// Notes where a chunk has been stored.
    pub fn place(&mut self, node: NodeId, index: u8, address: Address) {
        for chunk in self
            .chunks
            .iter_mut()
            .filter(|chunk| (chunk.node, chunk.index) == (node, index))
        {
            *chunk = Chunk {
                node,
                index,
                address: Some(address),
                bad_blocks: Blocks::NONE,
            };
        }
    }

    /// Whether it has a chunk on any of `drives`.
    pub fn has_chunk_on(&self, drives: &[DriveId]) -> bool {
        self.addresses()
            .any(|address| drives.contains(&address.drive))
    }

    /// Where its chunks lie.
    pub fn addresses(&self) -> impl Iterator<Item = Address> + '_ {
        self.chunks.iter().filter_map(|chunk| chunk.address)
    }
}

/// How many chunks a stripe lacks, or has bad blocks in, at each node where it lacks any.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shortfall {
    /// The stripe's topology.
    pub topology: TopologyVersion,
    /// The nodes, and the number at each.
    pub chunks: Vec<(NodeId, usize)>,
}

impl Shortfall {
    pub(crate) fn of(stripe: &Stripe) -> Self {
        let is_lacking = |chunk: &&Chunk| chunk.address.is_none() || !chunk.bad_blocks.is_empty();
        let count =
            |(node, chunks): (_, &[Chunk])| (node, chunks.iter().filter(is_lacking).count());
        let counts = stripe.chunks_by_node().map(count);
        Self {
            topology: stripe.topology,
            chunks: counts.filter(|&(_, count)| count > 0).collect(),
        }
    }
}

hiercode_drive::first_versions!(StripeV1, Shortfall);
