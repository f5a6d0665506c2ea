//! Stripes, and the repair queue that is an index over them.

use hiercode_drive::{
    Address, Blocks, DriveId, Generation, SegmentId, StripeId, Tick, TopologyVersion, record,
};
use hiercode_topology::NodeId;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::{Change, DriveStage, Row, Tables, Transaction, Value};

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
    /// When its row last changed. Work that began from another revision must not be committed.
    #[serde(skip)]
    pub revision: Tick,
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

    /// Where its chunks lie.
    pub fn addresses(&self) -> impl Iterator<Item = Address> + '_ {
        self.chunks.iter().filter_map(|chunk| chunk.address)
    }
}

/// A stripe of objects with a gap, as folding sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpenStripe {
    /// The stripe.
    pub id: StripeId,
    /// The nodes that have a segment in it.
    pub homes: Vec<NodeId>,
    /// The length of its parity chunks.
    pub chunk_bytes: u32,
}

pub(crate) fn read_stripe(row: &Row, revision_column: usize) -> Result<Stripe> {
    Ok(Stripe {
        revision: row.id(revision_column)?,
        ..row.record(revision_column + 1)?
    })
}

impl Tables<'_> {
    pub(crate) fn stripes(&self, selection: &str, parameters: &[Value<'_>]) -> Result<Vec<Stripe>> {
        self.rows(
            &format!("SELECT revision, record FROM stripes {selection}"),
            parameters,
            |row| read_stripe(row, 0),
        )
    }

    /// A stripe.
    pub fn stripe(&self, id: StripeId) -> Result<Option<Stripe>> {
        Ok(self.stripes("WHERE id = $1", params![id.0])?.pop())
    }

    /// Whether a stripe is still as it was read.
    pub fn is_current(&self, stripe: &Stripe) -> Result<bool> {
        Ok(self.number(
            "SELECT revision FROM stripes WHERE id = $1",
            params![stripe.id.0],
        )? == stripe.revision.0)
    }

    /// Stripes by id.
    pub fn stripes_after(&self, after: StripeId, limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE id > $1 ORDER BY id LIMIT $2",
            params![after.0, limit],
        )
    }

    /// Stripes by revision. A stripe that changes moves to the end, so paging on to an empty page
    /// meets every chunk, however segments move between stripes meanwhile.
    pub fn stripes_changed_after(&self, revision: Tick, limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE revision > $1 ORDER BY revision LIMIT $2",
            params![revision.0, limit],
        )
    }

    /// The stripes of one topology, by id.
    pub fn stripes_of(
        &self,
        topology: TopologyVersion,
        after: StripeId,
        limit: usize,
    ) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE topology = $1 AND id > $2 ORDER BY id LIMIT $3",
            params![topology.0, after.0, limit],
        )
    }

    /// How many stripes a topology has.
    pub fn count_stripes(&self, topology: TopologyVersion) -> Result<u64> {
        self.number(
            "SELECT COUNT(*) FROM stripes WHERE topology = $1",
            params![topology.0],
        )
    }

    /// How many stripes there are.
    pub fn count_all_stripes(&self) -> Result<u64> {
        self.number("SELECT COUNT(*) FROM stripes", params![])
    }

    /// For each set of homes, the longest stripes with a gap.
    pub fn open_stripes(
        &self,
        topology: TopologyVersion,
        shortest_chunk_bytes: u32,
        limit_per_homes: usize,
    ) -> Result<Vec<OpenStripe>> {
        self.rows(
            "SELECT id, homes, chunk_bytes FROM (
                 SELECT id, homes, chunk_bytes,
                        ROW_NUMBER() OVER (PARTITION BY homes ORDER BY chunk_bytes DESC, id DESC) AS place
                 FROM stripes WHERE has_gap = 1 AND topology = $1 AND chunk_bytes >= $3
             ) AS ranked WHERE place <= $2 ORDER BY id",
            params![topology.0, limit_per_homes, shortest_chunk_bytes],
            |row| Ok(OpenStripe { id: row.id(0)?, homes: row.record(1)?, chunk_bytes: row.number(2)? }),
        )
    }

    /// The repair queue, most endangered first, after a margin and id.
    pub fn repair_queue(&self, after: (i64, StripeId), limit: usize) -> Result<Vec<Stripe>> {
        self.stripes(
            "WHERE repair_margin IS NOT NULL AND (repair_margin, id) > ($1, $2) ORDER BY repair_margin, id LIMIT $3",
            params![after.0, after.1.0, limit],
        )
    }

    /// Whether no stripe waits for repair, and no replaced drive for its stripes to be queued.
    pub fn is_nothing_missing(&self) -> Result<bool> {
        let query = "SELECT 1 FROM stripes WHERE repair_margin IS NOT NULL UNION ALL SELECT 1 FROM drives WHERE stage = $1 LIMIT 1";
        Ok(self
            .row(query, params![DriveStage::Replacing as u32], |_| Ok(()))?
            .is_none())
    }

    /// How many stripes wait for repair.
    pub fn count_repairs(&self) -> Result<u64> {
        self.number(
            "SELECT COUNT(*) FROM stripes WHERE repair_margin IS NOT NULL",
            params![],
        )
    }
}

impl Transaction<'_> {
    /// Saves a stripe. The journal's own stripes are not recorded in it: a rebuild finds them by
    /// their chunks' labels.
    pub fn save_stripe(&mut self, stripe: Stripe) -> Result<()> {
        if stripe.last_frame.is_some() {
            self.put_stripe(&stripe)
        } else {
            self.apply(Change::PutStripe(stripe))
        }
    }

    /// Removes a stripe's row, and leaves its segments and chunks to the caller.
    pub fn remove_stripe(&mut self, stripe: &Stripe) -> Result<()> {
        if stripe.last_frame.is_some() {
            self.delete_stripe(stripe.id)
        } else {
            self.apply(Change::DeleteStripe(stripe.id))
        }
    }

    pub(crate) fn put_stripe(&mut self, stripe: &Stripe) -> Result<()> {
        let holds_objects = stripe.last_frame.is_none();
        let homes: Vec<_> = stripe.segments.iter().map(|segment| segment.home).collect();
        let revision = self.next_tick();
        self.execute(
            "INSERT INTO stripes VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT (id) DO UPDATE SET
             revision = $2, topology = $3, homes = $4, has_gap = $5, bytes = $6, chunk_bytes = $7,
             repair_margin = $9, record = $10",
            params![
                stripe.id.0,
                revision.0,
                stripe.topology.0,
                record::encode(&homes).as_slice(),
                stripe.has_gap && holds_objects,
                stripe.bytes(),
                stripe.chunk_bytes(),
                stripe.last_frame.map(|frame| frame.0),
                stripe.repair_margin,
                Value::record(stripe),
            ],
        )?;
        let mut segments = stripe.segments.iter().filter(|_| holds_objects);
        segments.try_for_each(|segment| self.put_segment(stripe.id, segment))
    }

    pub(crate) fn delete_stripe(&mut self, id: StripeId) -> Result<()> {
        self.execute("DELETE FROM stripes WHERE id = $1", params![id.0])
    }
}
