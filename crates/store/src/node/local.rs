//! A node whose drives are in this process.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use hiercode_catalog::{BodyId, Check};
use hiercode_drive::{Address, Blocks, Drive, DriveId, Error, MAX_CHUNK_BYTES, Marker, Pulse};
use parking_lot::RwLock;

use super::slot::Refusal;
use super::vitals::{Operation, slowness};
use super::{
    Applied, ChunkRef, Custody, Detail, Formula, Input, NotStored, Reply, Report, Request, Slot,
    SlotPlan, StoreOrder, Submission, Target, in_time,
};
use crate::buffer::Buffer;
use crate::config::Seams;
use crate::fault::{Damage, Fault};
use crate::trouble::{DriveCause, Trouble};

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
    /// Where relative folders begin.
    fn data_dir(&self) -> &Path;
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

    /// A slot stays with its folder, also when its number changes.
    pub fn set_plans(&self, plans: Vec<SlotPlan>) {
        let mut slots = self.slots.write();
        let mut before = std::mem::take(&mut *slots);
        for plan in plans {
            slots.push(match before.iter().position(|slot| slot.adopt(&plan)) {
                Some(place) => before.remove(place),
                None => Slot::new(plan, self.seams.clone(), self.custody.clone()),
            });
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
            Request::Verify(chunks) => Reply::Damage(self.verify(chunks).await?),
            Request::Free(drive, spans, tick) => {
                let free = move |drive: &Drive, pulse: &Pulse| drive.free(&spans, tick, pulse);
                self.chore(drive, free).await.map(|()| Reply::Done)?
            }
            Request::Packs(drive) => {
                Reply::Packs(self.chore(drive, |drive, _| drive.packs()).await?)
            }
            Request::List(drive, pack) => Reply::Found(
                self.chore(drive, move |drive, pulse| drive.list(pack, pulse))
                    .await?,
            ),
            Request::Topologies(drive) => {
                Reply::Topologies(self.chore(drive, |drive, _| drive.topologies()).await?)
            }
            Request::Report(detail) => {
                Reply::Report(Box::new(daemon.complete(self.report(detail).await, detail)))
            }
            Request::CountPacks => {
                join_all(self.slots().iter().map(Slot::count_packs)).await;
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
            Request::Replace(marker) => {
                let replaced = self.slot(marker.slot)?.replace(marker).await;
                replaced.map(|()| Reply::Done).map_err(Fault::Failed)?
            }
            Request::Identify(folder) => {
                Reply::Marker(self.marker_in(&daemon.data_dir().join(folder)).await?)
            }
            Request::Inject { slots, failed } => {
                slots
                    .into_iter()
                    .try_for_each(|slot| self.slot(slot).map(|slot| slot.inject(failed)))?;
                Reply::Done
            }
        })
    }

    async fn marker_in(&self, folder: &Path) -> Result<Option<Marker>, Fault> {
        let disk = self.custody.disk.clone();
        let read = move |folder: &Path| Marker::read(&*disk, folder).ok();
        (in_time(&self.seams, folder, read).await)
            .map_err(|_| Fault::Failed(format!("{} hangs", folder.display())))
    }

    fn slot(&self, slot: u32) -> Result<Arc<Slot>, Fault> {
        self.slots
            .read()
            .get(slot as usize)
            .cloned()
            .ok_or_else(|| Fault::Failed(format!("there is no drive {}:{slot}", self.name)))
    }

    fn drive(&self, id: DriveId) -> Option<(Arc<Slot>, Arc<Drive>)> {
        let slots = self.slots.read();
        (slots.iter()).find_map(|slot| slot.online(id).map(|drive| (slot.clone(), drive)))
    }

    /// Gives `None` if the drive is out. A limit of the process is no fault of the drive's.
    async fn on<T: Send + 'static>(
        &self,
        id: DriveId,
        operation: Operation,
        work: impl FnOnce(&Drive, &Pulse) -> Result<T, Error> + Send + 'static,
    ) -> Result<Option<Result<T, (String, Refusal)>>, Fault> {
        let Some((slot, drive)) = self.drive(id) else {
            return Ok(None);
        };
        match slot.run(drive, operation, work).await {
            Err(Refusal::Trouble(Trouble {
                cause: DriveCause::Process,
                text,
            })) => Err(Fault::AtLimit(self.name.clone(), text)),
            outcome => Ok(Some(outcome.map_err(|refusal| (slot.name(), refusal)))),
        }
    }

    async fn chore<T: Send + 'static>(
        &self,
        id: DriveId,
        work: impl FnOnce(&Drive, &Pulse) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Fault> {
        match self.on(id, Operation::Chore, work).await? {
            Some(Ok(outcome)) => Ok(outcome),
            Some(Err((name, Refusal::Trouble(trouble)))) => {
                Err(Fault::Failed(format!("drive {name}: {}", trouble.text)))
            }
            _ => Err(Fault::Damage(vec![Damage::Offline(id)])),
        }
    }

    async fn on_chunk<T: Send + 'static>(
        &self,
        address: Address,
        read: impl FnOnce(&Drive) -> Result<T, Error> + Send + 'static,
    ) -> Result<Result<T, Damage>, Fault> {
        Ok(
            match self
                .on(address.drive, Operation::Read, |drive, _| read(drive))
                .await?
            {
                Some(Ok(outcome)) => Ok(outcome),
                Some(Err((_, Refusal::Damaged(blocks)))) => Err(Damage::Blocks(address, blocks)),
                _ => Err(Damage::Offline(address.drive)),
            },
        )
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
        let reads = ranges
            .into_iter()
            .map(|(ChunkRef { name, address }, range)| {
                self.on_chunk(address, move |drive| {
                    let (blocks, wanted) =
                        drive.read_into(name, &address, range, Buffer::to_overwrite)?;
                    Ok(Bytes::from(blocks).slice(wanted))
                })
            });
        let results = all(reads.collect()).await?;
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
        let (_, drive) = self.drive(chunk.address.drive)?;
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
        let appends = order.targets.iter().zip(bodies);
        all(appends
            .map(|(&target, body)| self.append(order.clone(), target, body))
            .collect())
        .await
    }

    async fn append(
        &self,
        order: Arc<StoreOrder>,
        target: Target,
        body: Bytes,
    ) -> Result<Result<Address, NotStored>, Fault> {
        let append = move |drive: &Drive, _: &Pulse| {
            drive.append(target.name, &order.label, &body, order.tick, order.room)
        };
        Ok(
            match self.on(target.drive, Operation::Write, append).await? {
                Some(Ok(address)) => Ok(address),
                Some(Err((name, Refusal::Trouble(trouble)))) => match trouble.cause {
                    DriveCause::Space => Err(NotStored::Full),
                    DriveCause::Hung => Err(NotStored::Failed),
                    _ => {
                        tracing::warn!("drive {name} did not store a chunk: {}", trouble.text);
                        Err(NotStored::Failed)
                    }
                },
                _ => Err(NotStored::Failed),
            },
        )
    }

    async fn verify(&self, chunks: Vec<ChunkRef>) -> Result<Vec<Damage>, Fault> {
        let checks = chunks.into_iter().map(|ChunkRef { name, address }| {
            self.on_chunk(address, move |drive| {
                match drive.verify(name, &address)? {
                    Blocks::NONE => Ok(()),
                    bad => Err(Error::BadBlocks(bad)),
                }
            })
        });
        Ok(all(checks.collect())
            .await?
            .into_iter()
            .filter_map(Result::err)
            .collect())
    }

    async fn report(&self, detail: Detail) -> Report {
        join_all(self.slots().iter().map(|slot| slot.look(detail))).await;
        let slots = self.slots();
        let delays = Vec::from_iter(slots.iter().map(|slot| slot.usual_delays()));
        let report = |(slot, &(disk, own)): (&Arc<Slot>, _)| {
            let elsewhere = delays.iter().filter(|(other, _)| *other != disk);
            slot.report(slowness(
                own,
                &Vec::from_iter(elsewhere.map(|&(_, delays)| delays)),
            ))
        };
        Report {
            drives: slots.iter().zip(&delays).map(report).collect(),
            tick: slots
                .iter()
                .map(|slot| slot.tick())
                .max()
                .unwrap_or_default(),
            limit_reached: slots.iter().find_map(|slot| slot.limit_reached()),
            ..Report::default()
        }
    }
}

/// Runs jobs side by side, each to its end.
async fn all<T>(jobs: Vec<impl Future<Output = Result<T, Fault>>>) -> Result<Vec<T>, Fault> {
    join_all(jobs).await.into_iter().collect()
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
