//! Takes a body as it streams in, and stores each stripe while the next one fills.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::{BodyId, Extent, Metadata, Part};
use hiercode_drive::Room;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::commit::Pending;
use super::packer::Tail;
use super::{Destination, Draft, Homes, Spec, extents_in};
use crate::budget::Share;
use crate::buffer::Buffer;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::store::Core;

const MAX_STRIPES_IN_FLIGHT: usize = 3;
/// What an upload may collect without a share of the budget.
const UNBUDGETED_BYTES: usize = 128 << 10;
/// When slow clients hold the whole budget, others go on in small stripes after this long.
const BUDGET_PATIENCE: Duration = Duration::from_secs(2);

/// The body of an object or a part on its way in. Dropping it changes nothing.
pub struct Writer {
    core: Arc<Core>,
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
    memory: Share,
}

/// A buffer that is no longer filled, and its share of the budget.
struct Run {
    bytes: Bytes,
    memory: Arc<Share>,
}

/// Keeps a share of the budget for as long as anyone holds the bytes.
struct Budgeted {
    bytes: Buffer,
    _memory: Arc<Share>,
}

impl AsRef<[u8]> for Budgeted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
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
        core: Arc<Core>,
        bucket: &str,
        key: &str,
        homes: Homes,
        expected_bytes: Option<u64>,
    ) -> Self {
        Self {
            body: core.mesh.attempts.new_id(),
            core,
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
        self.core.upkeep.note_request();
        if bytes.is_empty() {
            return Ok(None);
        }
        if let Some(no_tail_after_all) = self.tail.take() {
            self.start_storing(no_tail_after_all.bytes);
        }
        self.wait_until_in_flight(MAX_STRIPES_IN_FLIGHT - 1).await?;
        let buffer = match self.buffer.take() {
            Some(buffer) => buffer,
            None => self.new_buffer().await,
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
        if is_last && bytes.len() <= self.core.max_tail_bytes() {
            let bytes = bytes.clone();
            self.tail = Some(Run { bytes, memory });
        } else {
            self.start_storing(bytes.clone());
        }
        Some(bytes)
    }

    async fn new_buffer(&mut self) -> Filling {
        let remaining = self
            .expected_bytes
            .and_then(|expected| expected.checked_sub(self.received_bytes))
            .filter(|&bytes| bytes > 0);
        let wanted = remaining
            .unwrap_or(u64::MAX)
            .min(self.core.stripe_capacity(&self.homes) as u64) as usize;
        let mut memory = None;
        if wanted > UNBUDGETED_BYTES {
            memory = timeout(self.patience, self.core.budgets.uploads.take(wanted))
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
        let (core, spec) = (self.core.clone(), client_spec(self.homes.clone()));
        let storing = async move { core.write_run(bytes, &spec).await };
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
            modified_ms: self.core.now_ms(),
            metadata,
            body: self.body,
        }
    }

    /// Stores the rest and commits the body, and returns once the drives have that on record.
    pub(crate) async fn finish(mut self, destination: Destination) -> Result<()> {
        self.end();
        self.wait_until_in_flight(0).await?;
        let Self {
            core,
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
            bucket,
            key,
            drafts,
            extents,
            destination,
        };
        // The packer copies the bytes, and the share then stands for the copy.
        let Some(Run {
            bytes,
            memory: _memory,
        }) = tail
        else {
            return core.change(move |txn| pending.commit(txn)).await;
        };
        let tail = Tail {
            bytes,
            body,
            body_offset: stored_bytes,
            pending,
        };
        core.pack(homes, tail).await
    }
}
