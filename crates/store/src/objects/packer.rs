//! Packs small objects, and the ends of large ones, into shared segments with shared syncs.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hiercode_catalog::BodyId;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use super::Objects;
use super::writer::{Pending, client_spec};
use crate::batching::{Backlog, Batches};
use crate::buffer::Buffer;
use crate::error::{Cause, Result};
use crate::stripes::{Homes, extents_in};

const MAX_WORKERS_PER_HOME: usize = 3;
const AMPLE_TAILS: usize = 32;
const LONGEST_LINGER: Duration = Duration::from_millis(20);

pub type Packer = Batches<Homes, (Tail, oneshot::Sender<Result<()>>)>;

/// The last bytes of a body, and the commit that waits for them.
pub struct Tail {
    pub bytes: Bytes,
    pub body: BodyId,
    pub body_offset: u64,
    pub pending: Pending,
}

impl Objects {
    /// The longest tail that is worth sharing a segment.
    pub(super) fn max_tail_bytes(&self) -> usize {
        2 * self.mesh.config.chunk_bytes as usize
    }

    /// Returns once the drives have the tail and the record of its commit.
    pub(super) async fn pack(self: &Arc<Self>, homes: Homes, tail: Tail) -> Result<()> {
        let (done, outcome) = oneshot::channel();
        let bytes = tail.bytes.len();
        let workers_for = |backlog| self.workers_for(backlog);
        if self
            .packer
            .push(homes.clone(), (tail, done), bytes, workers_for)
        {
            tokio::spawn(self.clone().run_packer(homes));
        }
        outcome.await.map_err(|_| Cause::Closed)?
    }

    fn is_worth_its_syncs(&self, backlog: Backlog) -> bool {
        backlog.jobs >= AMPLE_TAILS || backlog.weight >= 4 * self.max_tail_bytes()
    }

    /// A small batch costs mostly syncs, which a second one beside it would only add to.
    fn workers_for(&self, backlog: Backlog) -> usize {
        if self.is_worth_its_syncs(backlog) {
            MAX_WORKERS_PER_HOME
        } else {
            1
        }
    }

    async fn run_packer(self: Arc<Self>, homes: Homes) {
        let workers_for = |backlog| self.workers_for(backlog);
        while let Some(batch) =
            self.packer
                .take(&homes, self.stripes.stripe_capacity(&homes), workers_for)
        {
            let began = Instant::now();
            let (tails, waiters): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let outcomes = self.write_and_record(&homes, tails).await;
            // Most clients answer with their next write. Going on without them would split the
            // clients into groups that take turns, each with syncs of its own.
            let expected = waiters.len() + self.packer.backlog(&homes).jobs;
            for (waiter, outcome) in waiters.into_iter().zip(outcomes) {
                drop(waiter.send(outcome));
            }
            let is_enough =
                |backlog: Backlog| backlog.jobs >= expected || self.is_worth_its_syncs(backlog);
            let patience = (began.elapsed() / 2).min(LONGEST_LINGER);
            let _ = timeout(patience, self.packer.wait_until(&homes, is_enough)).await;
        }
    }

    async fn write_and_record(
        self: &Arc<Self>,
        homes: &Homes,
        tails: Vec<Tail>,
    ) -> Vec<Result<()>> {
        let count = tails.len();
        let written = self.write_tails(homes, tails).await;
        let outcomes = written.unwrap_or_else(|error| vec![Err(error); count]);
        if outcomes.iter().all(Result::is_err) {
            return outcomes;
        }
        let recorded = self.record_changes().await;
        let with_record = |outcome: Result<()>| outcome.and(recorded.clone());
        outcomes.into_iter().map(with_record).collect()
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
            .stripes
            .write_run(run.into(), &client_spec(homes.clone()))
            .await?;
        for (tail, range) in tails.iter_mut().zip(ranges) {
            tail.pending.body.extents.extend(extents_in(
                &drafts,
                range,
                tail.body,
                tail.body_offset,
            ));
        }
        let bodies = tails.into_iter().map(|tail| tail.pending).collect();
        self.commit_bodies(drafts, bodies).await
    }
}
