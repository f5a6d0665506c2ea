//! Decodes the journal's stripes, puts their frames in order, and replays them.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use hiercode_catalog::{Catalog, Command, Frame, Stripe};
use hiercode_drive::Tick;

use super::Drives;
use crate::error::{Cause, Result};
use crate::journal::search::{Decoded, decode};
use crate::progress::Progress;

const STRIPES_AT_ONCE: usize = 8;
const FRAMES_PER_TRANSACTION: usize = 512;

/// The journal, with its frames waiting in the new catalog.
pub struct Staged {
    /// The last frame of the last whole transaction, without its bytes.
    pub last: Frame,
    to_replay: BTreeSet<Tick>,
    /// The frames of the last stripe, if that lacks chunks. It may never have been finished, and
    /// every later change will depend on it.
    weak_end: Vec<Frame>,
    pub stripes: Vec<Stripe>,
    /// Why changes may be missing, if they may.
    pub doubt: Option<String>,
    /// Whether the drives hold changes that an earlier rebuild went on without.
    pub has_left_out: bool,
}

impl Drives {
    pub(super) async fn stage(
        &self,
        catalog: &Catalog,
        candidates: Vec<Stripe>,
        progress: &Progress,
    ) -> Result<Staged> {
        progress.expect(candidates.len() as u64);
        let (mut index, mut stripes) = (BTreeMap::new(), Vec::new());
        let (mut failed_drive, mut weak_end) = (None, Vec::new());
        for group in candidates.chunks(STRIPES_AT_ONCE) {
            let mut frames = Vec::new();
            for decoded in join_all(
                group
                    .iter()
                    .map(|stripe| decode(&self.mesh, &self.memory, stripe.clone()))
                    .collect::<Vec<_>>(),
            )
            .await
            {
                match decoded? {
                    Decoded::Frames(stripe, its_frames) => {
                        if stripe.repair_margin.is_some() && end_of(&its_frames) > end_of(&weak_end)
                        {
                            weak_end.clone_from(&its_frames);
                        }
                        stripes.push(stripe);
                        frames.extend(its_frames);
                    }
                    Decoded::Incomplete => {}
                    Decoded::Withheld(drive) => {
                        failed_drive = self.mesh.layout().drive(drive).cloned()
                    }
                }
            }
            index.extend(frames.iter().map(|frame| {
                (
                    frame.tick,
                    Frame {
                        bytes: Vec::new(),
                        ..*frame
                    },
                )
            }));
            catalog.submit::<()>(Command::StageFrames(frames)).await?;
            progress.advance(group.len() as u64);
        }
        let last = index
            .values()
            .rev()
            .find(|frame| frame.ends)
            .ok_or(Cause::NoJournal)?
            .clone();
        stripes.retain(|stripe| stripe.last_frame > Some(last.replay_after));
        let chain = chain(&index, &last);
        let everything = || {
            index
                .range(..=last.tick)
                .map(|(&tick, _)| tick)
                .filter(|&tick| tick > last.replay_after)
                .collect()
        };
        let failure = failed_drive.map(|drive| {
            format!(
                "drive {}:{} failed while the journal was read",
                drive.node, drive.slot
            )
        });
        let gap = || "a part of the journal cannot be recovered".to_owned();
        let is_left_out = |frame: &Frame| {
            let is_in_chain = chain
                .as_ref()
                .is_none_or(|chain| chain.contains(&frame.tick));
            frame.ends && frame.tick > last.replay_after && !is_in_chain
        };
        let has_left_out = index.values().any(is_left_out);
        let doubt = failure.or(chain.is_none().then(gap));
        let to_replay = chain.unwrap_or_else(everything);
        let is_last = end_of(&weak_end) == Some(last.tick);
        weak_end.retain(|frame| is_last && to_replay.contains(&frame.tick));
        Ok(Staged {
            has_left_out,
            doubt,
            to_replay,
            weak_end,
            stripes,
            last,
        })
    }
}

/// The last frame that ends a transaction.
fn end_of(frames: &[Frame]) -> Option<Tick> {
    let ends = frames.iter().filter(|frame| frame.ends);
    ends.map(|frame| frame.tick).max()
}

/// The frames from the last checkpoint up to `last`, unless one is missing.
fn chain(index: &BTreeMap<Tick, Frame>, last: &Frame) -> Option<BTreeSet<Tick>> {
    let mut chain = BTreeSet::new();
    let mut tick = last.tick;
    while tick > last.replay_after && chain.insert(tick) {
        tick = index.get(&tick)?.previous;
    }
    Some(chain)
}

/// Joins frames into transactions, and leaves out those that lack one.
#[derive(Default)]
struct Joiner {
    /// The bytes so far, and the frame that they end with.
    unfinished: Option<(Vec<u8>, Tick)>,
}

impl Joiner {
    fn push(&mut self, frame: Frame) -> Option<Vec<u8>> {
        let so_far = self
            .unfinished
            .take()
            .filter(|&(_, last)| last == frame.previous)
            .map(|(bytes, _)| bytes);
        let mut bytes = if frame.begins { Vec::new() } else { so_far? };
        bytes.extend(frame.bytes);
        if frame.ends {
            return Some(bytes);
        }
        self.unfinished = Some((bytes, frame.tick));
        None
    }
}

impl Staged {
    pub async fn replay(&self, catalog: &Catalog, progress: &Progress) -> Result<()> {
        progress.expect(self.to_replay.len() as u64);
        let mut joiner = Joiner::default();
        loop {
            let mut frames = catalog
                .read(|tables| tables.pending_frames(FRAMES_PER_TRANSACTION))
                .await?;
            let Some(until) = frames.last().map(|frame| frame.tick) else {
                // As pending frames, they are written again with the next change.
                let staging = catalog.submit(Command::StageFrames(self.weak_end.clone()));
                return Ok(staging.await?);
            };
            frames.retain(|frame| self.to_replay.contains(&frame.tick));
            progress.advance(frames.len() as u64);
            let transactions: Vec<_> = frames
                .into_iter()
                .filter_map(|frame| joiner.push(frame))
                .collect();
            (catalog.submit::<()>(Command::Replay {
                transactions,
                until,
            }))
            .await?;
        }
    }
}
