//! Copies the catalog's journal onto the drives, as coded stripes of its own.
//!
//! A change is committed first and recorded second. So the drives never hold the record of a write
//! that was refused, and the journal's order is the catalog's.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::Frame;
use hiercode_drive::{Room, Tick, record};
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::counters::Purpose;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::lanes::{Lanes, count_within};
use crate::store::Core;
use crate::write::{Draft, Homes, Spec};

const FRAMES_PER_READ: usize = 128;
/// More than a frame's fields take beside its bytes.
const FRAME_OVERHEAD_BYTES: usize = 64;
const MAX_UNFILED_STRIPES: usize = 16;
const FILING_DELAY: Duration = Duration::from_millis(25);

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

    fn advance(&self, stage: Stage, frame: Tick) {
        for reached in &self.reached[..=stage as usize] {
            reached.fetch_max(frame.0, SeqCst);
        }
    }

    fn release(&self, waiters: &mut Vec<Waiter>) {
        waiters
            .extract_if(.., |waiter| self.has_reached(waiter.stage, waiter.frame))
            .for_each(|waiter| drop(waiter.done.send(Ok(()))));
    }
}

/// Stripes that have been written, and their newest frame.
#[derive(Default)]
struct Unfiled {
    drafts: Vec<Draft>,
    last: Tick,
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

    /// The catalog's time, unless the drives show that it is stale.
    pub async fn current_tick(&self) -> Result<Tick> {
        self.catalog.witness(self.mesh.drives_tick());
        self.commit(|txn| Ok(txn.head().tick)).await
    }

    /// Returns once the drives have every daemon's changes, so that a catalog rebuilt from them
    /// would need nothing that this one has given up. It also proves that this one is not stale.
    pub async fn record_all_changes(self: &Arc<Self>) -> Result<Tick> {
        let tick = self.current_tick().await?;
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
        let mut unfiled = Unfiled::default();
        while let Some(mut waiters) = self.journal.waiters.take(&(), 0, |_| 1) {
            self.journal.release(&mut waiters);
            while !waiters.is_empty() {
                if let Err(error) = self.record_some_frames(&mut waiters, &mut unfiled).await {
                    waiters
                        .drain(..)
                        .for_each(|waiter| drop(waiter.done.send(Err(error.clone()))));
                }
            }
            if !self.may_put_off_filing(&unfiled).await {
                // If this fails the frames are still pending, and are written again.
                let _ = self.file(&mut unfiled).await;
            }
        }
    }

    /// Whether more changes are coming, whose stripes can be filed in the same commit. In a
    /// cluster the other daemons would meanwhile write the same frames again.
    async fn may_put_off_filing(&self, unfiled: &Unfiled) -> bool {
        let next_waiter = self
            .journal
            .waiters
            .wait_until(&(), |backlog| backlog.jobs > 0);
        self.config().cluster.is_none()
            && (1..MAX_UNFILED_STRIPES).contains(&unfiled.drafts.len())
            && timeout(FILING_DELAY, next_waiter).await.is_ok()
    }

    async fn record_some_frames(
        &self,
        waiters: &mut Vec<Waiter>,
        unfiled: &mut Unfiled,
    ) -> Result<()> {
        let (committed, after) = (self.catalog.last_frame(), unfiled.last);
        let mut frames = self
            .catalog
            .read(move |tables| tables.pending_frames_after(after, FRAMES_PER_READ))
            .await?;
        if frames.is_empty() {
            // Any that this daemon has not written, another has recorded.
            self.file(unfiled).await?;
            self.journal.advance(Stage::Filed, committed);
        } else {
            let room = waiters.iter().map(|waiter| waiter.room).max();
            let (drafts, last) = self
                .write_frames(
                    &mut frames,
                    self.least_journal_stripe_bytes(),
                    room.unwrap_or(Room::Records),
                )
                .await?;
            unfiled.drafts.extend(drafts);
            unfiled.last = last;
            self.journal.advance(Stage::Written, last);
            self.journal.release(waiters);
            if !waiters.is_empty() {
                self.file(unfiled).await?;
            }
        }
        self.journal.release(waiters);
        Ok(())
    }

    async fn file(&self, unfiled: &mut Unfiled) -> Result<()> {
        let Unfiled { drafts, last } = std::mem::take(unfiled);
        if drafts.is_empty() {
            return Ok(());
        }
        self.commit(move |txn| {
            Draft::save_all(drafts, txn)?;
            Ok(txn.forget_frames(last)?)
        })
        .await?;
        self.journal.advance(Stage::Filed, last);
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
        let write = async |homes| {
            let spec = Spec {
                homes,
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
        let anywhere = Homes::Journal {
            last_frame,
            away_from: None,
        };
        let mut drafts = vec![write(anywhere).await?];
        if let Some(elsewhere) = self.homes_for_a_copy(&drafts[0]) {
            drafts.extend(write(elsewhere).await.ok());
        }
        Ok((drafts, last_frame))
    }

    /// Without all its helpers a stripe does not survive the loss of its home, and a rebuild could
    /// not tell that it had been finished. So another node takes a copy, if one can.
    pub fn homes_for_a_copy(&self, first: &Draft) -> Option<Homes> {
        let homes = Homes::Journal {
            last_frame: first.stripe.last_frame?,
            away_from: Some(first.stripe.segments.first()?.home),
        };
        (!first.heals_locally() && self.has_place_for(&homes)).then_some(homes)
    }
}
