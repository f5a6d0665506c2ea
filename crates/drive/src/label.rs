//! What a chunk says about itself.

use hiercode_topology::{NodeId, Shape};
use serde::{Deserialize, Serialize};

use crate::{Attempt, Generation, SegmentId, StripeId, TopologyVersion};

/// The stripe that a chunk was written for: enough to decode it without the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    /// Who wrote the chunk.
    pub attempt: Attempt,
    /// The stripe.
    pub stripe: StripeId,
    /// The stripe's generation at the time.
    pub generation: Generation,
    /// The topology that the stripe is coded with.
    pub topology: TopologyVersion,
    /// What the segments hold.
    pub content: Content,
    /// The stripe's segments at the time.
    pub members: Vec<Member>,
    /// The stripe's shape at the time, unless it had the topology's own code.
    pub shape: Option<Shape>,
}

/// The fields of [`Label`] up to `members`.
#[derive(Serialize, Deserialize)]
pub(crate) struct LabelV1(
    Attempt,
    StripeId,
    Generation,
    TopologyVersion,
    Content,
    Vec<Member>,
);

impl From<LabelV1> for Label {
    fn from(LabelV1(attempt, stripe, generation, topology, content, members): LabelV1) -> Self {
        Self {
            attempt,
            stripe,
            generation,
            topology,
            content,
            members,
            shape: None,
        }
    }
}

/// What a stripe's segments hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    /// The bytes of objects.
    Objects,
    /// The catalog's journal.
    Journal,
}

/// One segment of a stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// The segment.
    pub segment: SegmentId,
    /// The node that keeps its data chunks.
    pub home: NodeId,
    /// Its length.
    pub bytes: u32,
}

/// Which chunk this is. Data outlives generations; parity does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChunkName {
    /// A data chunk.
    Data {
        /// The segment it was cut from.
        segment: SegmentId,
        /// Its index among its node's chunks.
        index: u8,
    },
    /// A parity chunk.
    Parity {
        /// The generation it belongs to.
        generation: Generation,
        /// Its index among its node's chunks.
        index: u8,
    },
    /// A parity chunk of a home that holds no shares. It lasts while the stripe has any shape.
    OwnParity {
        /// The one segment that it depends on.
        segment: SegmentId,
        /// Its index among its node's chunks.
        index: u8,
    },
}

impl ChunkName {
    /// The chunk's index among its node's chunks.
    pub fn index(self) -> u8 {
        let (Self::Data { index, .. } | Self::Parity { index, .. } | Self::OwnParity { index, .. }) =
            self;
        index
    }
}
