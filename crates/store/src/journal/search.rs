//! Finds the journal's stripes by their chunks' labels, and decodes them without a catalog.

use std::collections::BTreeMap;

use hiercode_catalog::{DriveRecord, Frame, Stripe};
use hiercode_drive::{
    Address, Attempt, Blocks, Content, DriveId, Found, Generation, Label, Tick, record,
};

use crate::budget::Budget;
use crate::coding::Coding;
use crate::counters::Purpose;
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::mesh::Mesh;
use crate::stripes::{Findings, SegmentReader};

/// A chunk of the journal, as found on a drive.
pub struct JournalChunk {
    pub label: Label,
    node: String,
    index: u8,
    address: Address,
}

/// What became of a try at decoding a stripe.
pub enum Decoded {
    Frames(Stripe, Vec<Frame>),
    /// It was never finished, is half freed, or shows as a gap.
    Incomplete,
    /// This drive failed to give a chunk that it had listed, which may be all that is lacking.
    Withheld(DriveId),
}

/// The journal's chunks on a drive, and the latest attempt that wrote anything to it.
pub async fn list(mesh: &Mesh, drive: &DriveRecord) -> Result<(Vec<JournalChunk>, Attempt)> {
    let node = mesh.control(&drive.node);
    let (mut chunks, mut last_attempt) = (Vec::new(), Attempt::default());
    for pack in node.packs(drive.id).await? {
        for found in node.list(drive.id, pack.id).await? {
            let Found::Chunk {
                name,
                label,
                address,
            } = found
            else {
                continue;
            };
            last_attempt = last_attempt.max(label.attempt);
            if label.content == Content::Journal {
                chunks.push(JournalChunk {
                    label,
                    node: drive.node.clone(),
                    index: name.index(),
                    address,
                });
            }
        }
    }
    Ok((chunks, last_attempt))
}

/// Every generation that has a chunk anywhere. Some were never finished.
pub fn assemble(layout: &Layout, mut chunks: Vec<JournalChunk>) -> Vec<Stripe> {
    // Where a chunk was healed, its later copy wins.
    chunks.sort_by_key(|chunk| chunk.label.attempt);
    let mut stripes: BTreeMap<Generation, Stripe> = BTreeMap::new();
    for JournalChunk {
        label,
        node,
        index,
        address,
    } in chunks
    {
        let Ok(coding) = layout.coding(label.topology, label.shape.as_ref()) else {
            continue;
        };
        let is_known =
            |home: hiercode_topology::NodeId| home.index() < coding.topology().nodes().len();
        if let Ok(node) = coding.topology().find(&node)
            && label
                .members
                .iter()
                .all(|member| is_known(member.home) && member.bytes > 0)
        {
            stripes
                .entry(label.generation)
                .or_insert_with(|| empty_stripe(&coding, &label))
                .place(node, index, address);
        }
    }
    stripes.into_values().collect()
}

fn empty_stripe(coding: &Coding, label: &Label) -> Stripe {
    let segments = label
        .members
        .iter()
        .map(|member| coding.segment(member.segment, member.home, member.bytes));
    Stripe {
        last_frame: Some(Tick::default()),
        ..coding.stripe(label.stripe, label.generation, segments.collect())
    }
}

pub async fn decode(mesh: &Mesh, memory: &Budget, mut stripe: Stripe) -> Result<Decoded> {
    let coding = mesh.layout().coding_of(&stripe)?;
    let mut findings = Findings::new(mesh);
    findings.verify(mesh, &coding, &stripe, |_| true).await?;
    stripe.mark_bad(&findings.bad);
    coding.assess(&mut stripe, &findings.health);
    if stripe.repair_margin.is_some_and(|margin| margin < 0) {
        // Damage spoils the blocks that it hits; an I/O error counts against all.
        let withheld = stripe.chunks.iter().find_map(|chunk| {
            let drive = chunk.address?.drive;
            (chunk.bad_blocks == Blocks::ALL || !findings.health.is_online(drive)).then_some(drive)
        });
        return Ok(withheld.map_or(Decoded::Incomplete, Decoded::Withheld));
    }
    let reader = SegmentReader {
        mesh,
        memory,
        stripes: None,
        purpose: Purpose::Journal,
    };
    let frames: Vec<Frame> = record::decode(&reader.read_all(&stripe).await?)
        .map_err(|error| Error::bad_input(format!("the journal: {error}")))?;
    stripe.last_frame = frames.iter().map(|frame| frame.tick).max();
    Ok(Decoded::Frames(stripe, frames))
}
