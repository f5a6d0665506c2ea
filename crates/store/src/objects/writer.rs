//! Takes a body as it streams in, and stores each stripe while the next one fills.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::{
    BodyId, Command, Destination, Error as CatalogError, Extent, Metadata, NewBody, Part,
};
use hiercode_drive::Room;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::packer::Tail;
use super::{FAR_BYTES_IN_FLIGHT, MAX_FAR_PIECES_IN_FLIGHT, Objects};
use crate::budget::Allowance;
use crate::buffer::Buffer;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::stripes::{Draft, Homes, Spec, extents_in};

/// Enough to keep drives busy. Links need more.
const NEAR_STRIPES_IN_FLIGHT: usize = 3;
/// What an upload may collect without an allowance.
const UNBUDGETED_BYTES: usize = 128 << 10;
/// When slow clients hold the whole budget, others go on in small stripes after this long.
const BUDGET_PATIENCE: Duration = Duration::from_secs(2);

/// The body of an object or a part on its way in. Dropping it changes nothing.
pub struct Writer {
    objects: Arc<Objects>,
    bucket: String,
    key: String,
    homes: Homes,
    body: BodyId,
    expected_bytes: Option<u64>,
    received_bytes: u64,
    buffer: Option<Filling>,
    /// The body's last bytes, if they are few enough to share a segment.
    tail: Option<Run>,
    patience: Duration,
    in_flight: VecDeque<JoinHandle<Result<Vec<Draft>>>>,
    stored_bytes: u64,
    drafts: Vec<Draft>,
    extents: Vec<Extent>,
    /// After a failed write the body has a hole, and must never be committed.
    failure: Option<Error>,
}

/// The bytes of the next stripe.
struct Filling {
    bytes: Buffer,
    limit: usize,
    memory: Allowance,
}

/// A buffer that is no longer filled, and its allowance.
struct Run {
    bytes: Bytes,
    memory: Arc<Allowance>,
}

/// Keeps an allowance for as long as anyone holds the bytes.
struct Budgeted {
    bytes: Buffer,
    _memory: Arc<Allowance>,
}

impl AsRef<[u8]> for Budgeted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A body whose bytes are on the drives, and the drafts that hold nothing else.
pub struct Pending {
    pub body: NewBody,
    drafts: Vec<Draft>,
}

impl Objects {
    /// Commits bodies in one command, with the drafts that they share, and says how each went.
    pub(super) async fn commit_bodies(
        &self,
        mut shared: Vec<Draft>,
        pending: Vec<Pending>,
    ) -> Result<Vec<Result<()>>> {
        let offer = |Pending { body, mut drafts }| {
            let stripes = Draft::offer(&mut drafts);
            (NewBody { stripes, ..body }, drafts)
        };
        let (bodies, own): (_, Vec<_>) = pending.into_iter().map(offer).unzip();
        let command = Command::PutBodies {
            shared: Draft::offer(&mut shared),
            bodies,
        };
        let outcome = self
            .registry
            .ask::<Vec<Result<(), CatalogError>>>(command)
            .await;
        Draft::conclude(shared, &outcome);
        let each = match &outcome {
            Ok(each) => Vec::from_iter(each.iter().cloned().map(|body| body.map_err(Error::from))),
            Err(error) => vec![Err(error.clone()); own.len()],
        };
        (own.into_iter().zip(&each)).for_each(|(drafts, outcome)| Draft::conclude(drafts, outcome));
        outcome.map(|_| each)
    }
}

pub(super) fn client_spec(homes: Homes) -> Spec {
    Spec {
        homes,
        purpose: Purpose::Write,
        room: Room::Ordinary,
        spreads: true,
    }
}

impl Writer {
    pub(crate) fn new(
        objects: Arc<Objects>,
        bucket: &str,
        key: &str,
        homes: Homes,
        expected_bytes: Option<u64>,
    ) -> Self {
        Self {
            body: objects.mesh.attempts.new_id(),
            objects,
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            homes,
            expected_bytes,
            received_bytes: 0,
            buffer: None,
            tail: None,
            patience: BUDGET_PATIENCE,
            in_flight: VecDeque::new(),
            stored_bytes: 0,
            drafts: Vec::new(),
            extents: Vec::new(),
            failure: None,
        }
    }

    /// Adds bytes to the body. It waits while the drives are behind.
    pub async fn write(&mut self, mut bytes: Bytes) -> Result<()> {
        while !bytes.is_empty() {
            self.fill(&mut bytes).await?;
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Takes as many of `bytes` as the current stripe has room for. If that fills it, gives all
    /// of its bytes, so that the caller can hash them while they are stored, without a copy.
    pub async fn fill(&mut self, bytes: &mut Bytes) -> Result<Option<Bytes>> {
        self.objects.upkeep.note_request();
        if bytes.is_empty() {
            return Ok(None);
        }
        if let Some(no_tail_after_all) = self.tail.take() {
            self.start_storing(no_tail_after_all.bytes);
        }
        let buffer = match self.buffer.take() {
            Some(buffer) => buffer,
            None => {
                self.wait_until_in_flight(self.most_in_flight() - 1).await?;
                self.new_buffer().await
            }
        };
        let buffer = self.buffer.insert(buffer);
        let taken = bytes.split_to(bytes.len().min(buffer.limit - buffer.bytes.len()));
        buffer.bytes.append(&taken);
        self.received_bytes += taken.len() as u64;
        let is_full = buffer.bytes.len() == buffer.limit;
        let is_last = self.expected_bytes == Some(self.received_bytes);
        Ok(is_full.then(|| self.seal(is_last)).flatten())
    }

    /// Ends the body, and gives the bytes that [`fill`](Self::fill) has not given yet.
    pub fn end(&mut self) -> Option<Bytes> {
        self.seal(true)
    }

    fn seal(&mut self, is_last: bool) -> Option<Bytes> {
        let Filling { bytes, memory, .. } = self.buffer.take()?;
        let memory = Arc::new(memory);
        let bytes = Bytes::from_owner(Budgeted {
            bytes,
            _memory: memory.clone(),
        });
        if is_last && bytes.len() <= self.objects.max_tail_bytes() {
            let bytes = bytes.clone();
            self.tail = Some(Run { bytes, memory });
        } else {
            self.start_storing(bytes.clone());
        }
        Some(bytes)
    }

    fn most_in_flight(&self) -> usize {
        let Objects {
            mesh,
            stripes,
            uploads,
            ..
        } = &*self.objects;
        if mesh.config.cluster.is_none() || self.in_flight.len() < NEAR_STRIPES_IN_FLIGHT {
            return NEAR_STRIPES_IN_FLIGHT;
        }
        let stripe_bytes = stripes.stripe_capacity(&self.homes);
        if !uploads.can_spare(stripe_bytes) {
            return NEAR_STRIPES_IN_FLIGHT;
        }
        (FAR_BYTES_IN_FLIGHT / stripe_bytes).clamp(NEAR_STRIPES_IN_FLIGHT, MAX_FAR_PIECES_IN_FLIGHT)
    }

    async fn new_buffer(&mut self) -> Filling {
        let remaining = self
            .expected_bytes
            .and_then(|expected| expected.checked_sub(self.received_bytes))
            .filter(|&bytes| bytes > 0);
        let wanted = remaining
            .unwrap_or(u64::MAX)
            .min(self.objects.stripes.stripe_capacity(&self.homes) as u64)
            as usize;
        // A body of unknown length is mostly short until it has shown otherwise.
        let likely = remaining.map_or(wanted.min(self.received_bytes as usize), |_| wanted);
        let pressure = self.objects.mesh.highest_pressure();
        self.objects.throttle.admit(likely, pressure).await;
        let mut memory = None;
        if wanted > UNBUDGETED_BYTES {
            memory = timeout(self.patience, self.objects.uploads.take(wanted))
                .await
                .ok()
                .flatten();
            self.patience = if memory.is_some() {
                BUDGET_PATIENCE
            } else {
                Duration::ZERO
            };
        }
        let limit = if memory.is_some() {
            wanted
        } else {
            wanted.min(UNBUDGETED_BYTES)
        };
        Filling {
            bytes: Buffer::with_capacity(limit),
            limit,
            memory,
        }
    }

    fn start_storing(&mut self, bytes: Bytes) {
        let (objects, spec) = (self.objects.clone(), client_spec(self.homes.clone()));
        let storing = async move { objects.stripes.write_run(bytes, &spec).await };
        self.in_flight.push_back(tokio::spawn(storing));
    }

    async fn wait_until_in_flight(&mut self, at_most: usize) -> Result<()> {
        while let Some(oldest) = self
            .in_flight
            .len()
            .gt(&at_most)
            .then(|| self.in_flight.front_mut())
            .flatten()
        {
            let stored = oldest.await.unwrap_or_else(|_| Err(Cause::Closed.into()));
            self.in_flight.pop_front();
            let drafts = stored.inspect_err(|error| self.failure = Some(error.clone()))?;
            let bytes = drafts.iter().map(Draft::bytes).sum();
            self.extents
                .extend(extents_in(&drafts, 0..bytes, self.body, self.stored_bytes));
            self.stored_bytes += bytes as u64;
            self.drafts.extend(drafts);
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// The body so far, as a part.
    pub(crate) fn as_part(&self, number: u32, metadata: Metadata) -> Part {
        Part {
            number,
            size: self.received_bytes,
            modified_ms: self.objects.mesh.config.now_ms(),
            metadata,
            body: self.body,
        }
    }

    /// Stores the rest and commits the body, and returns once the drives have that on record.
    pub(crate) async fn finish(mut self, destination: Destination) -> Result<()> {
        self.end();
        self.wait_until_in_flight(0).await?;
        let Self {
            objects,
            bucket,
            key,
            homes,
            body,
            tail,
            stored_bytes,
            drafts,
            extents,
            ..
        } = self;
        let pending = Pending {
            body: NewBody {
                bucket,
                key,
                stripes: Vec::new(),
                extents,
                destination,
            },
            drafts,
        };
        // The packer copies the bytes, and the allowance then stands for the copy.
        let Some(Run {
            bytes,
            memory: _memory,
        }) = tail
        else {
            objects.upkeep.note_request();
            objects.stripes.check_journal_can_be_written().await?;
            let outcomes = objects.commit_bodies(Vec::new(), vec![pending]).await?;
            outcomes.into_iter().collect::<Result<()>>()?;
            return objects.record_changes().await;
        };
        let tail = Tail {
            bytes,
            body,
            body_offset: stored_bytes,
            pending,
        };
        objects.pack(homes, tail).await
    }
}
