//! Copies the catalog's journal onto the drives, as coded stripes of its own.
//!
//! A change is committed first and recorded second. So the drives never hold the record of a write
//! that was refused, and the journal's order is the catalog's.

pub mod search;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::{Command, Frame};
use hiercode_drive::{Room, Tick, record};
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::batching::{Batches, count_within};
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::mesh::Mesh;
use crate::registry::Registry;
use crate::stripes::{Draft, Homes, Spec, Stripes};

const FRAMES_PER_READ: usize = 128;
/// More than a frame's fields take beside its bytes.
const FRAME_OVERHEAD_BYTES: usize = 64;
const MAX_UNSAVED_STRIPES: usize = 16;
const SAVING_DELAY: Duration = Duration::from_millis(25);

/// Writes the frames that commands leave in the catalog to the drives, for whoever waits for them.
pub struct Journal {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    stripes: Arc<Stripes>,
    /// For each [`Stage`], the frame up to which all have reached it.
    reached: [AtomicU64; 2],
    waiters: Batches<(), Waiter>,
}

/// How far a frame has come.
#[derive(Clone, Copy)]
enum Stage {
    /// It is on the drives, where a rebuild finds it by its chunks' labels.
    Written,
    /// The catalog has its stripe too. Until then a sweep could take that for an orphan.
    Saved,
}

/// Stripes that are on the drives but not in the catalog, and their newest frame.
#[derive(Default)]
struct Unsaved {
    drafts: Vec<Draft>,
    last: Tick,
}

struct Waiter {
    frame: Tick,
    stage: Stage,
    room: Room,
    done: oneshot::Sender<Result<()>>,
}

impl Journal {
    pub fn new(mesh: &Arc<Mesh>, registry: &Arc<Registry>, stripes: &Arc<Stripes>) -> Arc<Self> {
        Arc::new(Self {
            mesh: mesh.clone(),
            registry: registry.clone(),
            stripes: stripes.clone(),
            reached: Default::default(),
            waiters: Batches::default(),
        })
    }

    /// Returns once the drives have every change that this daemon has committed.
    pub async fn record_own_changes(self: &Arc<Self>, room: Room) -> Result<()> {
        self.flush(Stage::Written, room).await
    }

    /// Returns once the drives have every daemon's changes, so that a catalog rebuilt from them
    /// would need nothing that this one has given up. It also proves that this one is not stale.
    pub async fn record_all_changes(self: &Arc<Self>) -> Result<Tick> {
        let tick = self.registry.current_tick().await?;
        self.flush(Stage::Saved, Room::Upkeep).await?;
        Ok(tick)
    }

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

    async fn flush(self: &Arc<Self>, stage: Stage, room: Room) -> Result<()> {
        let frame = self.registry.catalog.last_frame();
        if self.has_reached(stage, frame) {
            return Ok(());
        }
        let (done, outcome) = oneshot::channel();
        let waiter = Waiter {
            frame,
            stage,
            room,
            done,
        };
        if self.waiters.push((), waiter, 0, |_| 1) {
            tokio::spawn(self.clone().serve_waiters());
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }

    async fn serve_waiters(self: Arc<Self>) {
        let mut unsaved = Unsaved::default();
        while let Some(mut waiters) = self.waiters.take(&(), 0, |_| 1) {
            self.release(&mut waiters);
            while !waiters.is_empty() {
                if let Err(error) = self.record_some_frames(&mut waiters, &mut unsaved).await {
                    waiters
                        .drain(..)
                        .for_each(|waiter| drop(waiter.done.send(Err(error.clone()))));
                }
            }
            if !self.may_put_off_saving(&unsaved).await {
                // If this fails the frames are still pending, and are written again.
                let _ = self.save(&mut unsaved).await;
            }
        }
    }

    /// Whether more changes are coming, whose stripes can be saved in the same commit. In a
    /// cluster the other daemons would meanwhile write the same frames again.
    async fn may_put_off_saving(&self, unsaved: &Unsaved) -> bool {
        let next_waiter = self.waiters.wait_until(&(), |backlog| backlog.jobs > 0);
        self.mesh.config.cluster.is_none()
            && (1..MAX_UNSAVED_STRIPES).contains(&unsaved.drafts.len())
            && timeout(SAVING_DELAY, next_waiter).await.is_ok()
    }

    async fn record_some_frames(
        &self,
        waiters: &mut Vec<Waiter>,
        unsaved: &mut Unsaved,
    ) -> Result<()> {
        let (committed, after) = (self.registry.catalog.last_frame(), unsaved.last);
        let mut frames = self
            .registry
            .catalog
            .read(move |tables| tables.pending_frames_after(after, FRAMES_PER_READ))
            .await?;
        if frames.is_empty() {
            // Any that this daemon has not written, another has recorded: unless they were
            // committed through another daemon, and this one reads from a server that lacks them.
            if self.registry.catalog.round_trip().is_some() {
                self.registry.catalog.trusted_head().await?;
            }
            self.save(unsaved).await?;
            self.advance(Stage::Saved, committed);
        } else {
            let room = waiters.iter().map(|waiter| waiter.room).max();
            let (drafts, last) = self
                .write_frames(
                    &mut frames,
                    self.stripes.least_journal_stripe_bytes(),
                    room.unwrap_or(Room::Records),
                )
                .await?;
            unsaved.drafts.extend(drafts);
            unsaved.last = last;
            self.advance(Stage::Written, last);
            self.release(waiters);
            if !waiters.is_empty() {
                self.save(unsaved).await?;
            }
        }
        self.release(waiters);
        Ok(())
    }

    async fn save(&self, unsaved: &mut Unsaved) -> Result<()> {
        let Unsaved { drafts, last } = std::mem::take(unsaved);
        if drafts.is_empty() {
            return Ok(());
        }
        let command = |stripes| Command::SaveJournal {
            stripes,
            until: last,
        };
        self.stripes.save(drafts, command).await?;
        self.advance(Stage::Saved, last);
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
        self.registry.catalog.witness(last_frame);
        let write = async |homes| {
            let spec = Spec {
                homes,
                purpose: Purpose::Journal,
                room,
                spreads: bytes.len() > self.stripes.least_journal_stripe_bytes(),
            };
            let draft = self.stripes.write_stripe(&bytes, &spec).await?;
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
        (!first.heals_locally() && self.stripes.has_place_for(&homes)).then_some(homes)
    }
}
