//! Packs small objects, and the ends of large ones, into shared segments with shared syncs.

use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::BodyId;
use tokio::sync::oneshot;

use super::commit::Pending;
use super::writer::client_spec;
use super::{Homes, extents_in};
use crate::buffer::Buffer;
use crate::error::{Cause, Result};
use crate::lanes::Lanes;
use crate::store::Core;

const MAX_WORKERS_PER_HOME: usize = 3;

pub type Packer = Lanes<Homes, (Tail, oneshot::Sender<Result<()>>)>;

/// The last bytes of a body, and the commit that waits for them.
pub struct Tail {
    pub bytes: Bytes,
    pub body: BodyId,
    pub body_offset: u64,
    pub pending: Pending,
}

impl Core {
    /// The longest tail that is worth sharing a segment.
    pub(super) fn max_tail_bytes(&self) -> usize {
        2 * self.config().chunk_bytes as usize
    }

    pub(super) async fn pack(self: &Arc<Self>, homes: Homes, tail: Tail) -> Result<()> {
        let (done, outcome) = oneshot::channel();
        let bytes = tail.bytes.len();
        // Small writes are bound by syncs, which a second batch would only add to.
        let workers_for = |queued_bytes: usize| {
            (1 + queued_bytes / (2 * self.max_tail_bytes())).min(MAX_WORKERS_PER_HOME)
        };
        if self
            .packer
            .push(homes.clone(), (tail, done), bytes, workers_for)
        {
            tokio::spawn(self.clone().run_packer(homes));
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }

    async fn run_packer(self: Arc<Self>, homes: Homes) {
        while let Some(batch) = self.packer.take(&homes, self.stripe_capacity(&homes)) {
            let (tails, waiters): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let outcomes = self
                .write_tails(&homes, tails)
                .await
                .unwrap_or_else(|error| vec![Err(error); waiters.len()]);
            waiters
                .into_iter()
                .zip(outcomes)
                .for_each(|(waiter, outcome)| drop(waiter.send(outcome)));
        }
    }

    /// The segment is committed together with its first extents, so upkeep never sees it empty.
    async fn write_tails(&self, homes: &Homes, mut tails: Vec<Tail>) -> Result<Vec<Result<()>>> {
        let mut run = Buffer::with_capacity(tails.iter().map(|tail| tail.bytes.len()).sum());
        let mut ranges = Vec::new();
        for tail in &mut tails {
            ranges.push(run.len()..run.len() + tail.bytes.len());
            run.append(&std::mem::take(&mut tail.bytes));
        }
        let drafts = self
            .write_run(run.into(), &client_spec(homes.clone()))
            .await?;
        for (tail, range) in tails.iter_mut().zip(ranges) {
            tail.pending
                .extents
                .extend(extents_in(&drafts, range, tail.body, tail.body_offset));
        }
        self.commit(move |txn| {
            drafts.iter().try_for_each(|draft| draft.check(txn))?;
            drafts.into_iter().try_for_each(|draft| draft.save(txn))?;
            let commit = |tail: Tail| match tail.pending.commit(txn) {
                Err(error) if error.is_catalog() => Err(error),
                outcome => Ok(outcome),
            };
            tails.into_iter().map(commit).collect()
        })
        .await
    }
}
