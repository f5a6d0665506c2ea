//! Which chunks a stripe has, how long they are, and which drives they go to.

use std::collections::BTreeSet;

use hiercode_catalog::{Chunk, Segment, Stripe};
use hiercode_code::ChunkId;
use hiercode_drive::record::checksum;
use hiercode_drive::{
    Attempt, Blocks, ChunkName, Content, DriveId, Generation, Label, Member, SegmentId, StripeId,
    Tick,
};
use hiercode_topology::NodeId;

use super::Coding;
use crate::geometry;
use crate::health::{Fitness, Health, UpDrive};
use crate::node::{ChunkRef, Target};

/// The length of one of a segment's data chunks. An empty one is not stored.
pub fn data_chunk_bytes(segment: &Segment, index: u8) -> u32 {
    segment
        .bytes
        .saturating_sub(u32::from(index) * segment.chunk_bytes)
        .min(segment.chunk_bytes)
}

pub fn chunk_ref(coding: &Coding, stripe: &Stripe, chunk: &Chunk) -> Option<ChunkRef> {
    Some(ChunkRef {
        name: coding.identify(stripe, chunk).0,
        address: chunk.address?,
    })
}

impl Coding {
    /// A segment that wants no particular home.
    pub fn segment(&self, id: SegmentId, home: NodeId, bytes: u32) -> Segment {
        let node = self.node(home);
        Segment {
            id,
            home,
            home_name: node.name().to_owned(),
            wanted_home: None,
            bytes,
            chunk_bytes: bytes.div_ceil(node.data() as u32),
        }
    }

    /// A stripe of objects with no chunk stored yet.
    pub fn stripe(
        &self,
        id: StripeId,
        generation: Generation,
        mut segments: Vec<Segment>,
    ) -> Stripe {
        segments.sort_by_key(|segment| segment.home);
        Stripe {
            id,
            generation,
            topology: self.version,
            has_gap: segments.len() < self.topology().nodes().len(),
            chunks: self.chunks_for(&segments),
            segments,
            last_frame: None,
            repair_margin: None,
            shape: self.shape.clone(),
            revision: Tick::default(),
        }
    }

    fn chunks_for(&self, segments: &[Segment]) -> Vec<Chunk> {
        let mut ids = BTreeSet::new();
        for segment in segments {
            let data = self.code.data_chunks(segment.home);
            ids.extend(data.filter(|chunk| data_chunk_bytes(segment, chunk.index) > 0));
            let holders = self
                .code
                .shares(segment.home)
                .iter()
                .flat_map(|share| share.holders());
            for &node in holders.chain([&segment.home]) {
                ids.extend(self.code.chunks(node).skip(self.node(node).data()));
            }
        }
        ids.into_iter()
            .map(|ChunkId { node, index }| Chunk {
                node,
                index,
                address: None,
                bad_blocks: Blocks::NONE,
            })
            .collect()
    }

    /// Whether a node has drives for all data chunks of a segment.
    pub fn can_be_home(&self, node: NodeId, health: &Health) -> bool {
        health.writable(self.name(node)).count() >= self.node(node).data()
    }

    pub fn data_chunks_of(&self, homes: &[NodeId]) -> usize {
        homes.iter().map(|&home| self.node(home).data()).sum()
    }

    pub fn is_data(&self, chunk: &Chunk) -> bool {
        usize::from(chunk.index) < self.node(chunk.node).data()
    }

    /// The segment that a chunk depends on, if it can depend on no other.
    pub fn sole_source<'a>(&self, stripe: &'a Stripe, chunk: &Chunk) -> Option<&'a Segment> {
        (stripe.segment_at(chunk.node)).filter(|_| self.shape.is_some() || self.is_data(chunk))
    }

    /// A chunk's name and length.
    pub fn identify(&self, stripe: &Stripe, chunk: &Chunk) -> (ChunkName, u32) {
        let (generation, index) = (stripe.generation, chunk.index);
        let Some(source) = self.sole_source(stripe, chunk) else {
            return (
                ChunkName::Parity { generation, index },
                stripe.chunk_bytes(),
            );
        };
        let segment = source.id;
        if self.is_data(chunk) {
            (
                ChunkName::Data { segment, index },
                data_chunk_bytes(source, index),
            )
        } else {
            (ChunkName::OwnParity { segment, index }, source.chunk_bytes)
        }
    }

    pub fn target(&self, stripe: &Stripe, chunk: &Chunk, drive: DriveId) -> Target {
        let (name, bytes) = self.identify(stripe, chunk);
        Target { name, drive, bytes }
    }

    pub fn label(&self, stripe: &Stripe, attempt: Attempt) -> Label {
        let member = |segment: &Segment| Member {
            segment: segment.id,
            home: segment.home,
            bytes: segment.bytes,
        };
        Label {
            attempt,
            stripe: stripe.id,
            generation: stripe.generation,
            topology: self.version,
            content: if stripe.last_frame.is_some() {
                Content::Journal
            } else {
                Content::Objects
            },
            members: stripe.segments.iter().map(member).collect(),
            shape: self.shape.clone(),
        }
    }

    /// The drives of `node` that take chunks and hold none of `stripe`.
    pub fn free_drives<'a>(
        &self,
        stripe: &Stripe,
        node: NodeId,
        health: &'a Health,
    ) -> Vec<&'a UpDrive> {
        let drives = health.writable(self.name(node));
        drives
            .filter(|drive| !stripe.has_chunk_on(&[drive.id]))
            .collect()
    }

    /// Up to `count` of those, drawn by their room, and sound ones first. The order differs from
    /// generation to generation, so that each drive gets its part of data and of parity.
    pub fn draw_drives(
        &self,
        stripe: &Stripe,
        node: NodeId,
        count: usize,
        health: &Health,
    ) -> Vec<DriveId> {
        let free = self.free_drives(stripe, node, health).into_iter();
        let (sound, others): (Vec<_>, Vec<_>) =
            free.partition(|drive| drive.fitness == Fitness::Sound);
        // Ids grow in even steps, which must not turn into a pattern.
        let dice = |salt: u8| {
            checksum(&[&stripe.generation.0.to_le_bytes()[..], &[salt]].concat())
                .wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let rooms = Vec::from_iter(sound.iter().map(|drive| drive.room_bytes));
        let mut drawn = geometry::draw(&rooms, count, dice(0));
        let rotation = (dice(1) >> 32) as usize % drawn.len().max(1);
        drawn.rotate_left(rotation);
        let drives = drawn.into_iter().map(|index| sound[index]).chain(others);
        drives.map(|drive| drive.id).take(count).collect()
    }
}
