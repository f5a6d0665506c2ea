//! A node whose drives are in this process.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use hiercode_catalog::{BodyId, Check};
use hiercode_drive::{Address, Blocks, Drive, DriveId, Error, MAX_CHUNK_BYTES, Marker};
use parking_lot::RwLock;

use super::slot::{Custody, Slot, SlotPlan};
use super::{
    Applied, ChunkRef, Detail, Formula, Input, NotStored, Reply, Report, Request, StoreOrder,
    Submission, Target,
};
use crate::buffer::Buffer;
use crate::config::Seams;
use crate::fault::{Damage, Fault};

/// Work on fewer bytes than this is not worth a thread of its own.
const SMALL_BYTES: usize = 64 << 10;

/// What a node needs of the daemon that runs it.
#[async_trait::async_trait]
pub trait Daemon: Sync {
    /// The rows of a formula, from the node that computes them.
    async fn fetch(&self, formula: Formula) -> Result<Vec<Bytes>, Fault>;
    /// Those of some bodies that its readers hold.
    async fn held_among(&self, bodies: Vec<BodyId>) -> Vec<BodyId>;
    /// Checks a page of its catalog.
    async fn check_own(&self, check: Check) -> Result<Reply, Fault>;
    /// Applies another daemon's command.
    async fn apply_here(&self, submission: Submission) -> Result<Applied, Fault>;
    /// Adds what it knows to a node's report.
    fn complete(&self, report: Report, detail: Detail) -> Report;
}

/// Answers [`Request`]s from the drives in its slots.
pub struct LocalNode {
    name: String,
    slots: RwLock<Vec<Arc<Slot>>>,
    seams: Seams,
    custody: Custody,
}

impl LocalNode {
    pub fn new(name: &str, seams: Seams, custody: Custody) -> Self {
        Self {
            name: name.to_owned(),
            slots: RwLock::default(),
            seams,
            custody,
        }
    }

    pub fn set_plans(&self, plans: Vec<SlotPlan>) {
        let mut slots = self.slots.write();
        slots.truncate(plans.len());
        for (index, plan) in plans.into_iter().enumerate() {
            match slots.get(index) {
                Some(slot) => slot.set_plan(plan),
                None => slots.push(Arc::new(Slot::new(plan, self.custody.clone()))),
            }
        }
    }

    pub fn slots(&self) -> Vec<Arc<Slot>> {
        self.slots.read().clone()
    }

    pub async fn answer(&self, daemon: &dyn Daemon, request: Request) -> Result<Reply, Fault> {
        Ok(match request {
            Request::Read(ranges) => Reply::Rows(self.read(ranges).await?),
            Request::Combine(formula) => Reply::Rows(self.combine(daemon, formula).await?),
            Request::Store(order) => Reply::Stored(self.store(daemon, order).await?),
            Request::Verify(chunks) => Reply::Damage(self.verify(chunks).await),
            Request::Free(drive, spans, tick) => {
                self.on(drive, move |drive| {
                    drive.free(&spans, tick).map(|()| Reply::Done)
                })
                .await?
            }
            Request::Packs(drive) => Reply::Packs(self.on(drive, Drive::packs).await?),
            Request::List(drive, pack) => {
                Reply::Found(self.on(drive, move |drive| drive.list(pack)).await?)
            }
            Request::Topologies(drive) => {
                Reply::Topologies(self.on(drive, Drive::topologies).await?)
            }
            Request::Report(detail) => {
                Reply::Report(Box::new(daemon.complete(self.report(detail).await, detail)))
            }
            Request::CountPacks => {
                let counts = self
                    .slots()
                    .into_iter()
                    .map(|slot| move || slot.count_packs());
                self.seams.executor.run_all(counts.collect()).await;
                Reply::Done
            }
            Request::DoubtNotes => {
                self.slots().iter().for_each(|slot| slot.doubt_notes());
                Reply::Done
            }
            Request::Held(bodies) => Reply::Bodies(daemon.held_among(bodies).await),
            Request::CheckReplica(check) => daemon.check_own(check).await?,
            Request::Apply(submission) => {
                Reply::Applied(daemon.apply_here(*submission).await?.into())
            }
            Request::Replace(marker) => self.replace(marker).await.map(|()| Reply::Done)?,
            Request::Inject { slots, failed } => {
                slots
                    .into_iter()
                    .try_for_each(|slot| self.slot(slot).map(|slot| slot.inject(failed)))?;
                Reply::Done
            }
        })
    }

    fn slot(&self, slot: u32) -> Result<Arc<Slot>, Fault> {
        self.slots
            .read()
            .get(slot as usize)
            .cloned()
            .ok_or_else(|| Fault::Failed(format!("there is no drive {}:{slot}", self.name)))
    }

    fn drive(&self, id: DriveId) -> Result<Arc<Drive>, Damage> {
        self.slots
            .read()
            .iter()
            .find_map(|slot| slot.online(id))
            .ok_or(Damage::Offline(id))
    }

    async fn on<T: Send + 'static>(
        &self,
        id: DriveId,
        work: impl FnOnce(&Drive) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Fault> {
        let drive = self
            .drive(id)
            .map_err(|offline| Fault::Damage(vec![offline]))?;
        let name = format!("{}:{}", self.name, drive.marker().slot);
        let result = self.seams.executor.run(move || work(&drive)).await;
        result.map_err(|error| Fault::Failed(format!("drive {name}: {error}")))
    }

    /// Reports all the damage that it meets, so that one more try is enough.
    async fn read(&self, ranges: Vec<(ChunkRef, Range<u32>)>) -> Result<Vec<Bytes>, Fault> {
        let is_small = ranges.iter().map(|(_, range)| range.len()).sum::<usize>() < SMALL_BYTES;
        let cached = ranges
            .iter()
            .map(|(chunk, range)| self.read_cached(*chunk, range.clone()));
        if let Some(rows) = is_small.then(|| cached.collect()).flatten() {
            return Ok(rows);
        }
        let reads = ranges.into_iter().map(|(chunk, range)| {
            let drive = self.drive(chunk.address.drive);
            move || {
                let drive = drive?;
                let (blocks, wanted) = drive
                    .read_into(chunk.name, &chunk.address, range, Buffer::to_overwrite)
                    .map_err(|error| damage(&drive, chunk, error))?;
                Ok(Bytes::from(blocks).slice(wanted))
            }
        });
        let reads: Vec<_> = reads.collect();
        let results: Vec<Result<Bytes, Damage>> = if is_small {
            self.seams
                .executor
                .run(move || reads.into_iter().map(|read| read()).collect())
                .await
        } else {
            self.seams.executor.run_all(reads).await
        };
        let damage: Vec<_> = results
            .iter()
            .filter_map(|result| result.as_ref().err().copied())
            .collect();
        if damage.is_empty() {
            Ok(results.into_iter().flatten().collect())
        } else {
            Err(Fault::Damage(damage))
        }
    }

    /// Handing a short read to a thread takes longer than copying it from the page cache.
    pub fn read_cached(&self, chunk: ChunkRef, range: Range<u32>) -> Option<Bytes> {
        let drive = self.drive(chunk.address.drive).ok()?;
        let (blocks, wanted) =
            drive.read_cached(chunk.name, &chunk.address, range, Buffer::to_overwrite)?;
        Some(Bytes::from(blocks).slice(wanted))
    }

    async fn combine(
        &self,
        daemon: &dyn Daemon,
        mut formula: Formula,
    ) -> Result<Vec<Bytes>, Fault> {
        if formula.columns.end > MAX_CHUNK_BYTES {
            return Err(Fault::Failed("a formula is wider than any chunk".into()));
        }
        let inputs = std::mem::take(&mut formula.inputs);
        // Own chunks come first: if they are damaged, nothing has crossed a link in vain.
        let own = inputs.iter().filter_map(|input| match input {
            Input::Chunk(chunk) => Some((*chunk, formula.columns.clone())),
            _ => None,
        });
        let mut own = self.read(own.collect()).await?.into_iter();
        let gathering = inputs.into_iter().map(|input| {
            let chunk = matches!(input, Input::Chunk(_))
                .then(|| own.next())
                .flatten();
            async move {
                match input {
                    Input::Chunk(_) => Ok(chunk.into_iter().collect()),
                    Input::Sent(_, rows) => Ok(rows),
                    Input::Fetched(formula) => daemon.fetch(formula).await,
                }
            }
        });
        let gathered: Vec<_> = gathering.collect();
        let rows = join_all(gathered)
            .await
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?
            .concat();
        if rows.len() * formula.columns.len() < SMALL_BYTES {
            formula.apply(rows)
        } else {
            self.seams.executor.run(move || formula.apply(rows)).await
        }
    }

    async fn store(
        &self,
        daemon: &dyn Daemon,
        mut order: StoreOrder,
    ) -> Result<Vec<Result<Address, NotStored>>, Fault> {
        let mut runs = Vec::new();
        for formula in std::mem::take(&mut order.runs) {
            runs.push(self.combine(daemon, formula).await?);
        }
        let bodies = order
            .targets
            .iter()
            .enumerate()
            .map(|(row, target)| join_runs(&runs, row, target));
        let bodies = bodies
            .collect::<Option<Vec<_>>>()
            .ok_or_else(|| Fault::Failed("an order does not fit its rows".into()))?;
        drop(runs);
        let order = Arc::new(order);
        let appends = order.targets.iter().zip(bodies).map(|(&target, body)| {
            let (drive, order) = (self.drive(target.drive), order.clone());
            move || {
                append(
                    &*drive.map_err(|_| NotStored::Failed)?,
                    &order,
                    target,
                    &body,
                )
            }
        });
        Ok(self.seams.executor.run_all(appends.collect()).await)
    }

    async fn verify(&self, chunks: Vec<ChunkRef>) -> Vec<Damage> {
        let checks = chunks.into_iter().map(|chunk| {
            let drive = self.drive(chunk.address.drive);
            move || {
                let drive = drive?;
                match drive.verify(chunk.name, &chunk.address) {
                    Ok(Blocks::NONE) => Ok(()),
                    Ok(bad) => Err(Damage::Blocks(chunk.address, bad)),
                    Err(error) => Err(damage(&drive, chunk, error)),
                }
            }
        });
        let checked = self.seams.executor.run_all(checks.collect()).await;
        checked.into_iter().filter_map(Result::err).collect()
    }

    async fn report(&self, detail: Detail) -> Report {
        let (slots, disk) = (self.slots(), self.seams.disk.clone());
        let probe = move || Report {
            drives: slots.iter().map(|slot| slot.probe(&disk, detail)).collect(),
            tick: slots
                .iter()
                .map(|slot| slot.tick())
                .max()
                .unwrap_or_default(),
            ..Report::default()
        };
        self.seams.executor.run(probe).await
    }

    async fn replace(&self, marker: Marker) -> Result<(), Fault> {
        let (slot, disk) = (self.slot(marker.slot)?, self.seams.disk.clone());
        self.seams
            .executor
            .run(move || slot.replace(&disk, marker))
            .await
            .map_err(Fault::Failed)
    }
}

fn join_runs(runs: &[Vec<Bytes>], row: usize, target: &Target) -> Option<Bytes> {
    let whole = match runs {
        [only] => only.get(row)?.clone(),
        _ => runs
            .iter()
            .map(|run| run.get(row).map(Bytes::as_ref))
            .collect::<Option<Vec<_>>>()?
            .concat()
            .into(),
    };
    (target.bytes as usize <= whole.len() && target.bytes <= MAX_CHUNK_BYTES)
        .then(|| whole.slice(..target.bytes as usize))
}

fn append(
    drive: &Drive,
    order: &StoreOrder,
    target: Target,
    body: &[u8],
) -> Result<Address, NotStored> {
    drive
        .append(target.name, &order.label, body, order.tick, order.room)
        .map_err(|error| match error {
            Error::Full => NotStored::Full,
            other => {
                tracing::warn!(
                    "drive {}:{} did not store a chunk: {other}",
                    drive.marker().node,
                    drive.marker().slot
                );
                NotStored::Failed
            }
        })
}

fn damage(drive: &Drive, chunk: ChunkRef, error: Error) -> Damage {
    match error {
        Error::BadBlocks(blocks) => Damage::Blocks(chunk.address, blocks),
        Error::Io(_) if drive.check().is_ok() => Damage::Blocks(chunk.address, Blocks::ALL),
        _ => Damage::Offline(chunk.address.drive),
    }
}
