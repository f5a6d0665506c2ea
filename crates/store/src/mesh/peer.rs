//! The node interface, with the reply to each request unwrapped.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use hiercode_catalog::{BodyId, Check};
use hiercode_drive::{Address, DriveId, Found, Marker, Pack, PackId, Span, Tick, TopologyVersion};

use super::Mesh;
use crate::counters::Purpose;
use crate::fault::{Damage, Fault};
use crate::node::{
    Applied, ChunkRef, Daemon, Detail, Formula, NotStored, Reply, Report, Request, StoreOrder,
    Submission,
};

/// A node, as seen from another. [`Request`] says what each method does.
#[derive(Clone, Copy)]
pub struct Peer<'a> {
    pub(super) mesh: &'a Mesh,
    pub(super) from: &'a str,
    pub(super) to: &'a str,
    pub(super) purpose: Purpose,
}

macro_rules! ask {
    ($peer:expr, $request:expr, $reply:pat $(if $fits:expr)? => $result:expr) => {
        match $peer.mesh.call($peer.from, $peer.to, $peer.purpose, $request).await? {
            $reply $(if $fits)? => Ok($result),
            _ => Err(Fault::Failed(format!("node {} gave an answer that does not fit the request", $peer.to))),
        }
    };
}

impl Peer<'_> {
    pub async fn read(self, ranges: Vec<(ChunkRef, Range<u32>)>) -> Result<Vec<Bytes>, Fault> {
        let lengths: Vec<_> = ranges.iter().map(|(_, range)| range.len()).collect();
        ask!(self, Request::Read(ranges), Reply::Rows(rows) if rows.iter().map(Bytes::len).eq(lengths) => rows)
    }

    pub async fn combine(self, formula: Formula) -> Result<Vec<Bytes>, Fault> {
        let lengths = vec![formula.columns.len(); formula.rows()];
        ask!(self, Request::Combine(formula), Reply::Rows(rows) if rows.iter().map(Bytes::len).eq(lengths) => rows)
    }

    pub async fn store(self, order: StoreOrder) -> Result<Vec<Result<Address, NotStored>>, Fault> {
        let count = order.targets.len();
        ask!(self, Request::Store(order), Reply::Stored(results) if results.len() == count => results)
    }

    pub async fn verify(self, chunks: Vec<ChunkRef>) -> Result<Vec<Damage>, Fault> {
        ask!(self, Request::Verify(chunks), Reply::Damage(damage) => damage)
    }

    pub async fn free(self, drive: DriveId, spans: Vec<Span>, tick: Tick) -> Result<(), Fault> {
        ask!(self, Request::Free(drive, spans, tick), Reply::Done => ())
    }

    pub async fn packs(self, drive: DriveId) -> Result<Vec<Pack>, Fault> {
        ask!(self, Request::Packs(drive), Reply::Packs(packs) => packs)
    }

    pub async fn list(self, drive: DriveId, pack: PackId) -> Result<Vec<Found>, Fault> {
        ask!(self, Request::List(drive, pack), Reply::Found(found) => found)
    }

    pub async fn topologies(self, drive: DriveId) -> Result<Vec<(TopologyVersion, String)>, Fault> {
        ask!(self, Request::Topologies(drive), Reply::Topologies(topologies) => topologies)
    }

    pub async fn report(self, detail: Detail) -> Result<Report, Fault> {
        ask!(self, Request::Report(detail), Reply::Report(report) => *report)
    }

    pub async fn count_packs(self) -> Result<(), Fault> {
        ask!(self, Request::CountPacks, Reply::Done => ())
    }

    pub async fn doubt_notes(self) -> Result<(), Fault> {
        ask!(self, Request::DoubtNotes, Reply::Done => ())
    }

    pub async fn held(self, bodies: Vec<BodyId>) -> Result<Vec<BodyId>, Fault> {
        ask!(self, Request::Held(bodies), Reply::Bodies(held) => held)
    }

    pub async fn check_replica(self, check: Check) -> Result<(Vec<String>, Option<Check>), Fault> {
        ask!(self, Request::CheckReplica(check), Reply::Checked(bad, next) => (bad, next))
    }

    pub async fn replace(self, marker: Marker) -> Result<(), Fault> {
        ask!(self, Request::Replace(marker), Reply::Done => ())
    }

    pub async fn identify(self, folder: PathBuf) -> Result<Option<Marker>, Fault> {
        ask!(self, Request::Identify(folder), Reply::Marker(marker) => marker)
    }

    pub async fn inject(self, slots: Vec<u32>, failed: bool) -> Result<(), Fault> {
        ask!(self, Request::Inject { slots, failed }, Reply::Done => ())
    }

    pub async fn apply(self, submission: Submission) -> Result<Applied, Fault> {
        ask!(self, Request::Apply(submission.into()), Reply::Applied(applied) => *applied)
    }
}

/// For the node that is asked.
#[async_trait::async_trait]
impl Daemon for Peer<'_> {
    async fn fetch(&self, formula: Formula) -> Result<Vec<Bytes>, Fault> {
        let source = formula.node.clone();
        (self.mesh.between(self.to, &source, self.purpose))
            .combine(formula)
            .await
    }

    async fn held_among(&self, bodies: Vec<BodyId>) -> Vec<BodyId> {
        // A replica that lags could still lead a new reader to them. One that cannot catch up
        // serves nobody, or only what it calls stale.
        if let Some(membership) = &self.mesh.membership {
            let _ = membership.catch_up().await;
        }
        self.mesh.holds.among(bodies).await
    }

    async fn check_own(&self, check: Check) -> Result<Reply, Fault> {
        let without_catalog = || Fault::Unreachable(self.to.to_owned());
        let membership = self.mesh.membership.as_ref().ok_or_else(without_catalog)?;
        let checked = membership
            .catalog
            .read(move |tables| tables.check_page(&check));
        let (bad, next) = checked
            .await
            .map_err(|error| Fault::Failed(error.to_string()))?;
        Ok(Reply::Checked(bad, next))
    }

    async fn apply_here(&self, submission: Submission) -> Result<Applied, Fault> {
        match &self.mesh.membership {
            Some(membership) => submission.apply_to(&membership.catalog).await,
            None => Err(Fault::Unreachable(self.to.to_owned())),
        }
    }

    fn data_dir(&self) -> &Path {
        &self.mesh.config.data_dir
    }

    fn complete(&self, report: Report, detail: Detail) -> Report {
        self.mesh.complete_report(report, detail)
    }
}
