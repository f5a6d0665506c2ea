//! Where the chunks of one object lie.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use hiercode_catalog::{Chunk, Stripe};
use hiercode_code::Level;
use hiercode_planner::words::list;
use hiercode_topology::Shape;
use serde::{Deserialize, Serialize};

use super::Admin;
use crate::coding::{Coding, View};
use crate::error::Result;
use crate::layout::Layout;
use crate::node::Detail;
use crate::objects::{Reader, Step};
use crate::stripes::Findings;

const MAX_SEGMENTS_SHOWN: usize = 2048;
/// The chunks of the first segments are read and checked; the others are shown as last known.
const MAX_SEGMENTS_CHECKED: usize = 16;

/// Where the chunks of one object lie.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inspection {
    /// Its bucket.
    pub bucket: String,
    /// Its key.
    pub key: String,
    /// Its length.
    pub size: u64,
    /// What reading all of it needs now.
    pub level: Need,
    /// The segments that hold it, in its order.
    pub segments: Vec<SegmentPlace>,
    /// How many more segments there are than are shown.
    pub more_segments: u64,
}

/// The level that a read needs. In JSON it is a number, `"global"` or `"lost"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Need {
    /// No level is enough.
    Lost,
    /// This level.
    #[serde(untagged)]
    Level(Level),
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lost => f.pad("lost"),
            Self::Level(level) => level.fmt(f),
        }
    }
}

/// A run of an object, and the stripe that protects it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SegmentPlace {
    /// Where the run starts in the object.
    pub offset: u64,
    /// Its length.
    pub bytes: u32,
    /// The node that keeps it.
    pub home: String,
    /// The stripe's id.
    pub stripe: String,
    /// The homes of all the stripe's segments.
    pub stripe_homes: Vec<String>,
    /// The stripe's shape, in words.
    #[serde(default)]
    pub shape: String,
    /// What reading the run needs now.
    pub level: Need,
    /// Whether the chunks were read and checked just now.
    pub checked: bool,
    /// The segment's data chunks, and all parity of the stripe.
    pub chunks: Vec<ChunkPlace>,
}

/// Where a chunk lies.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChunkPlace {
    /// Its node.
    pub node: String,
    /// Its index among that node's chunks.
    pub index: u8,
    /// Whether it is parity.
    pub parity: bool,
    /// How it is.
    pub state: ChunkState,
    /// Its drive's slot, unless it is missing.
    pub drive: Option<u32>,
    /// The file that it is in.
    pub file: Option<String>,
    /// Where its first block starts in that file.
    pub file_offset: Option<u64>,
    /// Its length.
    pub bytes: u32,
}

/// How a chunk is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChunkState {
    /// Nothing is known against it.
    Ok,
    /// It has bad blocks.
    Damaged,
    /// Its drive is down.
    Offline,
    /// It has not been written, or its drive was replaced.
    Missing,
}

impl Admin {
    pub async fn inspect(&self, bucket: &str, key: &str, reader: &Reader) -> Result<Inspection> {
        let size = reader.object().size;
        self.mesh.poll_all(Detail::Health).await;
        let (bucket, key, level) = (bucket.to_owned(), key.to_owned(), Need::Level(Level::LOCAL));
        let mut inspection = Inspection {
            bucket,
            key,
            size,
            level,
            segments: Vec::new(),
            more_segments: 0,
        };
        let (mut cursor, mut offset) = (reader.cursor(0..size), 0);
        while let Some(step) = cursor.step().await? {
            cursor.advance(step.range.len());
            let place = self
                .place_of(
                    step,
                    offset,
                    inspection.segments.len() < MAX_SEGMENTS_CHECKED,
                )
                .await?;
            offset += u64::from(place.bytes);
            inspection.level = match (inspection.level, place.level) {
                (Need::Level(so_far), Need::Level(level)) => Need::Level(so_far.max(level)),
                _ => Need::Lost,
            };
            if inspection.segments.len() < MAX_SEGMENTS_SHOWN {
                inspection.segments.push(place);
            } else {
                inspection.more_segments += 1;
            }
        }
        Ok(inspection)
    }

    async fn place_of(
        &self,
        mut step: Step,
        offset: u64,
        mut checked: bool,
    ) -> Result<SegmentPlace> {
        let layout = self.mesh.layout();
        let coding = layout.coding_of(&step.stripe)?;
        let mut findings = Findings::new(&self.mesh);
        if checked {
            findings
                .verify(&self.mesh, &coding, &step.stripe, |_| true)
                .await?;
            // Upkeep may have freed this generation since it was looked up.
            let queueing = self
                .stripes
                .queue_damage(step.stripe.id, findings.bad.clone());
            checked = queueing.await? == findings.bad.len();
            step.stripe
                .mark_bad(if checked { &findings.bad } else { &[] });
        }
        let (stripe, health) = (&step.stripe, &*findings.health);
        let view = View {
            coding: &coding,
            stripe,
            health,
        };
        let home = stripe.segment(step.segment).map(|segment| segment.home);
        let shown = stripe
            .chunks
            .iter()
            .filter(|chunk| Some(chunk.node) == home || !coding.is_data(chunk));
        Ok(SegmentPlace {
            offset,
            bytes: step.range.len() as u32,
            home: home
                .map(|home| coding.name(home).to_owned())
                .unwrap_or_default(),
            stripe: stripe.id.to_string(),
            stripe_homes: stripe
                .segments
                .iter()
                .map(|segment| segment.home_name.clone())
                .collect(),
            shape: shape_in_words(&coding, stripe),
            level: step
                .level(&self.mesh, health)
                .map_or(Need::Lost, Need::Level),
            checked,
            chunks: shown
                .map(|chunk| chunk_place(view, &layout, chunk))
                .collect(),
        })
    }
}

/// Such as "lean, with 6 data + 2 parity at ams, fra; 8 parity at par".
fn shape_in_words(coding: &Coding, stripe: &Stripe) -> String {
    let mut nodes_by_sizes: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (node, chunks) in stripe.chunks_by_node() {
        let data = chunks.iter().filter(|chunk| coding.is_data(chunk)).count();
        let sizes = Reverse((data, chunks.len() - data));
        nodes_by_sizes
            .entry(sizes)
            .or_default()
            .push(coding.name(node));
    }
    let parts = nodes_by_sizes
        .iter()
        .map(|(Reverse(sizes), nodes)| match sizes {
            (0, parity) => format!("{parity} parity at {}", list(nodes)),
            (data, parity) => format!("{data} data + {parity} parity at {}", list(nodes)),
        });
    let kind = match &stripe.shape {
        None => "the topology's own code",
        Some(shape) if shape.max_data == Shape::WIDE => "lean",
        Some(_) => "narrow",
    };
    format!("{kind}, with {}", Vec::from_iter(parts).join("; "))
}

fn chunk_place(view: View<'_>, layout: &Layout, chunk: &Chunk) -> ChunkPlace {
    let drive = chunk
        .address
        .and_then(|address| layout.drive(address.drive));
    let folder: Option<&Path> = drive.and_then(|drive| {
        Some(
            layout
                .site(&drive.node)?
                .folders
                .get(drive.slot as usize)?
                .as_path(),
        )
    });
    ChunkPlace {
        node: view.coding.name(chunk.node).to_owned(),
        index: chunk.index,
        parity: !view.coding.is_data(chunk),
        state: match drive {
            None => ChunkState::Missing,
            Some(_) if !view.is_present(chunk) => ChunkState::Offline,
            Some(_) if !chunk.bad_blocks.is_empty() => ChunkState::Damaged,
            Some(_) => ChunkState::Ok,
        },
        drive: drive.map(|drive| drive.slot),
        file: chunk
            .address
            .zip(folder)
            .map(|(address, folder)| address.pack.path(folder).display().to_string()),
        file_offset: chunk
            .address
            .filter(|_| drive.is_some())
            .map(|address| address.block_offset(0)),
        bytes: view.coding.identify(view.stripe, chunk).1,
    }
}
