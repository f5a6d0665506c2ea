//! Copies the catalog's journal onto the drives, as coded stripes of its own.
//!
//! A change is committed first and recorded second. So the drives never hold the record of a write
//! that was refused, and the journal's order is the catalog's.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use bytes::Bytes;
use hiercode_catalog::Frame;
use hiercode_drive::{Room, Tick, record};
use tokio::sync::oneshot;

use crate::counters::Purpose;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::lanes::{Lanes, count_within};
use crate::store::Core;
use crate::write::{Draft, Homes, Spec};

const FRAMES_PER_READ: usize = 128;
/// More than a frame's fields take beside its bytes.
const FRAME_OVERHEAD_BYTES: usize = 64;

#[derive(Default)]
pub struct Journal {
    /// For each [`Stage`], the frame up to which all have reached it.
    reached: [AtomicU64; 2],
    waiters: Lanes<(), Waiter>,
}

/// How far a frame has come.
#[derive(Clone, Copy)]
enum Stage {
    /// It is on the drives, where a rebuild finds it by its chunks' labels.
    Written,
    /// The catalog has its stripe too. Until then a sweep could take that for an orphan.
    Filed,
}

impl Journal {
    fn has_reached(&self, stage: Stage, frame: Tick) -> bool {
        self.reached[stage as usize].load(SeqCst) >= frame.0
    }

    fn advance(&self, stage: Stage, frame: Tick, waiters: &mut Vec<Waiter>) {
        for reached in &self.reached[..=stage as usize] {
            reached.fetch_max(frame.0, SeqCst);
        }
        self.release(waiters);
    }

    fn release(&self, waiters: &mut Vec<Waiter>) {
        waiters
            .extract_if(.., |waiter| self.has_reached(waiter.stage, waiter.frame))
            .for_each(|waiter| drop(waiter.done.send(Ok(()))));
    }
}

struct Waiter {
    frame: Tick,
    stage: Stage,
    room: Room,
    done: oneshot::Sender<Result<()>>,
}

impl Core {
    /// Returns once the drives have every change that this daemon has committed.
    pub async fn record_changes(self: &Arc<Self>) -> Result<()> {
        match self.flush_journal(Stage::Written, Room::Records).await {
            Err(error) if error.kind() == ErrorKind::Full => {
                // This may be the delete that makes room, so it must go through.
                self.make_room().await;
                self.flush_journal(Stage::Written, Room::Upkeep).await
            }
            flushed => flushed,
        }
    }

    /// Returns once the drives have every daemon's changes, so that a catalog rebuilt from them
    /// would need nothing that this one has given up. It also proves that this one is not stale.
    pub async fn record_all_changes(self: &Arc<Self>) -> Result<Tick> {
        self.catalog.witness(self.mesh.drives_tick());
        let tick = self.commit(|txn| Ok(txn.head().tick)).await?;
        self.flush_journal(Stage::Filed, Room::Upkeep).await?;
        Ok(tick)
    }

    async fn flush_journal(self: &Arc<Self>, stage: Stage, room: Room) -> Result<()> {
        let frame = self.catalog.last_frame();
        if self.journal.has_reached(stage, frame) {
            return Ok(());
        }
        let (done, outcome) = oneshot::channel();
        let waiter = Waiter {
            frame,
            stage,
            room,
            done,
        };
        if self.journal.waiters.push((), waiter, 0, |_| 1) {
            tokio::spawn(self.clone().serve_journal_waiters());
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }

    async fn serve_journal_waiters(self: Arc<Self>) {
        while let Some(mut waiters) = self.journal.waiters.take(&(), 0) {
            self.journal.release(&mut waiters);
            while !waiters.is_empty() {
                if let Err(error) = self.record_some_frames(&mut waiters).await {
                    waiters
                        .drain(..)
                        .for_each(|waiter| drop(waiter.done.send(Err(error.clone()))));
                }
            }
        }
    }

    async fn record_some_frames(&self, waiters: &mut Vec<Waiter>) -> Result<()> {
        let committed = self.catalog.last_frame();
        let mut frames = self
            .catalog
            .read(|tables| tables.pending_frames(FRAMES_PER_READ))
            .await?;
        if frames.is_empty() {
            // Another daemon has recorded them.
            self.journal.advance(Stage::Filed, committed, waiters);
            return Ok(());
        }
        let room = waiters
            .iter()
            .map(|waiter| waiter.room)
            .max()
            .unwrap_or(Room::Records);
        let (drafts, last) = self
            .write_frames(&mut frames, self.least_journal_stripe_bytes(), room)
            .await?;
        self.journal.advance(Stage::Written, last, waiters);
        self.commit(move |txn| {
            drafts.iter().try_for_each(|draft| draft.check(txn))?;
            drafts.into_iter().try_for_each(|draft| draft.save(txn))?;
            Ok(txn.forget_frames(last)?)
        })
        .await?;
        self.journal.advance(Stage::Filed, last, waiters);
        Ok(())
    }

    /// Takes the first frames that fit in `max_bytes` and writes them as one stripe. Gives the
    /// stripe, perhaps with a copy, and its last frame.
    pub async fn write_frames(
        &self,
        frames: &mut Vec<Frame>,
        max_bytes: usize,
        room: Room,
    ) -> Result<(Vec<Draft>, Tick)> {
        let lengths = frames
            .iter()
            .map(|frame| frame.bytes.len() + FRAME_OVERHEAD_BYTES);
        let frames: Vec<_> = frames.drain(..count_within(lengths, max_bytes)).collect();
        let last_frame = frames
            .last()
            .ok_or_else(|| Error::internal("there is no frame to write"))?
            .tick;
        let bytes = Bytes::from(record::encode(&frames));
        self.catalog.witness(last_frame);
        let write = async |away_from| {
            let spec = Spec {
                homes: Homes::Journal {
                    last_frame,
                    away_from,
                },
                purpose: Purpose::Journal,
                room,
                spreads: bytes.len() > self.least_journal_stripe_bytes(),
            };
            let draft = self.write_stripe(&bytes, &spec).await?;
            if draft.bytes() < bytes.len() {
                return Err(Error::from(Cause::TooFewDrives));
            }
            Ok(draft)
        };
        let mut drafts = vec![write(None).await?];
        // Without all its helpers a stripe does not survive the loss of its home, and a rebuild
        // could not tell that it had been finished. So another node takes a copy, if one can.
        if !drafts[0].heals_locally() {
            drafts.extend(write(Some(drafts[0].stripe.segments[0].home)).await.ok());
        }
        Ok((drafts, last_frame))
    }
}
