//! Moves chunks between the drives of a node: off those that are to be emptied, and onto new ones.
//!
//! One pass goes through the stripes in the order of their revisions, and so meets every chunk.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use hiercode_catalog::{Command, DriveRecord, DriveStage, Error as CatalogError, Stripe};
use hiercode_drive::{DriveId, Tick};
use tokio::time::{Instant, sleep};

use super::evening::Scales;
use super::job::Job;
use super::leases::HEAL_LEASE;
use super::round::{Effort, Round, SettleReport};
use super::{PAGE_ROWS, vacate};
use crate::error::Result;
use crate::health::Health;
use crate::layout::Layout;
use crate::node::{Detail, Report};
use crate::stripes::Move;

const STRIPES_AT_ONCE: usize = 4;
const MAX_PASSES: usize = 8;
/// How long a pass waits for writes that began before a drive stopped taking chunks.
const PATIENCE_WITH_WRITES: Duration = Duration::from_secs(60);
/// How long a slot that is no longer listed waits for all daemons to hear of that.
const PATIENCE_WITH_DAEMONS: Duration = Duration::from_secs(3);
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// What has been moved.
#[derive(Clone, Copy, Default)]
pub struct Moved {
    pub chunks: u64,
    pub bytes: u64,
    /// Whether nothing is left to do.
    pub is_done: bool,
    /// Whether some chunk cannot be moved as the drives are now.
    pub is_stuck: bool,
}

struct Pass<'a> {
    job: &'a mut Job,
    layout: Arc<Layout>,
    emptying: Vec<DriveRecord>,
    filling: Vec<DriveRecord>,
    /// The revision up to which the stripes have been dealt with.
    reached: Tick,
    /// The drives that a move from or to has failed.
    stuck: BTreeSet<DriveId>,
    moved: Moved,
}

impl Job {
    /// Passes, until nothing is left or nothing more can be done.
    pub async fn shift_for_operator(&mut self, evens_out: bool) -> Result<Moved> {
        let (mut total, other_problems) = (Moved::default(), self.problems.len());
        for _ in 0..MAX_PASSES {
            self.problems.truncate(other_problems);
            self.was_overtaken = false;
            let moved = self.shift(evens_out).await?;
            total = Moved {
                chunks: total.chunks + moved.chunks,
                bytes: total.bytes + moved.bytes,
                ..moved
            };
            if moved.is_done || (moved.chunks == 0 && !self.was_overtaken) {
                break;
            }
        }
        Ok(total)
    }

    /// One pass, if there is work for it. Without `evens_out` it only empties drives.
    pub async fn shift(&mut self, evens_out: bool) -> Result<Moved> {
        let (mesh, nothing) = (
            self.upkeep.mesh.clone(),
            Moved {
                is_done: true,
                ..Moved::default()
            },
        );
        if !self.may_shift().await? {
            return Ok(nothing);
        }
        self.take_back_vacated().await?;
        let (layout, health) = (mesh.layout(), mesh.health());
        let in_stage = |stage| {
            layout
                .drives
                .iter()
                .filter(move |drive| drive.stage == stage)
                .cloned()
        };
        let mut emptying =
            vacate::overdue(&layout, &health, &mesh.reports(), mesh.config.heal_after);
        emptying.extend(in_stage(DriveStage::Draining));
        let filling = Vec::from_iter(
            in_stage(DriveStage::Filling)
                .filter(|drive| evens_out && can_be_filled(drive, &health)),
        );
        let mut moved = nothing;
        if !emptying.is_empty() || !filling.is_empty() {
            if self.is_for_operator() {
                self.upkeep.take_lease(HEAL_LEASE).await?;
            }
            let pass = Pass {
                job: self,
                layout,
                emptying,
                filling,
                reached: Tick::default(),
                stuck: BTreeSet::new(),
                moved: Moved::default(),
            };
            moved = pass.run().await?;
        }
        self.retire_unlisted().await.map(|()| moved)
    }

    async fn may_shift(&self) -> Result<bool> {
        Ok(self.is_for_operator() || self.upkeep.holds_lease(HEAL_LEASE).await?)
    }

    async fn take_back_vacated(&self) -> Result<()> {
        let (layout, health) = (self.upkeep.mesh.layout(), self.upkeep.mesh.health());
        let is_back =
            |drive: &&DriveRecord| drive.stage == DriveStage::Vacated && health.is_fit(drive.id);
        let back = layout.drives.iter().filter(is_back).cloned().collect();
        self.upkeep
            .registry
            .advance_drives(back, DriveStage::Filling)
            .await
    }

    /// Gives up the slots of drives that the topology no longer lists, once all of a node's are
    /// empty. An older topology would bring such a slot back, and an unheard daemon may still
    /// commit a chunk that it put there.
    async fn retire_unlisted(&self) -> Result<()> {
        let (layout, reports) = (self.upkeep.mesh.layout(), self.upkeep.mesh.reports());
        let unlisted = || {
            layout
                .drives
                .iter()
                .filter(|drive| drive.unlisted_folder.is_some())
        };
        let is_node_done = |drive: &&DriveRecord| {
            unlisted().all(|other| other.node != drive.node || other.stage.is_emptied())
        };
        let done = Vec::from_iter(unlisted().filter(is_node_done).cloned());
        let is_any_silent = (layout.sites.iter()).any(|site| !reports.contains_key(&site.name));
        if done.is_empty() || layout.codings.len() > 1 || is_any_silent {
            return Ok(());
        }
        let have_all_heard = |reports: &BTreeMap<String, Report>| {
            let has_heard = |report: &Report| report.oldest_layout >= layout.tick;
            (layout.sites.iter()).all(|site| reports.get(&site.name).is_some_and(has_heard))
        };
        let heard = self.wait_for_reports(PATIENCE_WITH_DAEMONS, have_all_heard);
        if heard.await {
            let registry = &self.upkeep.registry;
            registry.advance_drives(done, DriveStage::Retired).await?;
        }
        Ok(())
    }

    /// Says whether they have come to be as wanted.
    async fn wait_for_reports(
        &self,
        patience: Duration,
        are_as_wanted: impl Fn(&BTreeMap<String, Report>) -> bool,
    ) -> bool {
        let began = Instant::now();
        while began.elapsed() < patience {
            if are_as_wanted(&self.upkeep.mesh.poll_all(Detail::Health).await) {
                return true;
            }
            sleep(RETRY_DELAY).await;
        }
        false
    }
}

/// How full drives are shows only once they have been compared.
fn can_be_filled(drive: &DriveRecord, health: &Health) -> bool {
    let mut of_node = health.writable(&drive.node);
    health.is_fit(drive.id) && of_node.all(|other| other.allocated_bytes.is_some())
}

impl Pass<'_> {
    /// Whether the reasons for the pass still hold, and it is still this daemon's job.
    async fn is_still_due(&mut self) -> Result<bool> {
        let (mesh, health) = (&self.job.upkeep.mesh, self.job.upkeep.mesh.health());
        let is_back = |drive: &DriveRecord| drive.stage.takes_chunks() && health.is_fit(drive.id);
        let is_due = mesh.layout().tick == self.layout.tick
            && !self.emptying.iter().any(is_back)
            && self.job.may_shift().await?;
        self.job.was_overtaken |= !is_due;
        // No chunk is chosen for these now, so this pass cannot end their filling.
        self.filling.retain(|drive| can_be_filled(drive, &health));
        Ok(is_due)
    }

    async fn run(mut self) -> Result<Moved> {
        let upkeep = self.job.upkeep.clone();
        (self.job.progress).expect(upkeep.registry.head().await?.totals.all_stripes());
        if !self.scan().await? {
            return Ok(self.moved);
        }
        let are_writes_over = self.emptying.is_empty() || self.wait_for_earlier_writes().await;
        if !are_writes_over || !self.scan().await? {
            return Ok(self.moved);
        }
        let is_done = |drive: &&DriveRecord| !self.stuck.contains(&drive.id);
        let emptied = Vec::from_iter(self.emptying.iter().filter(is_done).cloned());
        let filled = Vec::from_iter(self.filling.iter().filter(is_done).cloned());
        let has_ended = emptied.is_empty() || self.end_emptying(emptied).await?;
        upkeep
            .registry
            .advance_drives(filled, DriveStage::Active)
            .await?;
        Ok(Moved {
            is_done: has_ended && self.stuck.is_empty(),
            is_stuck: !self.stuck.is_empty(),
            ..self.moved
        })
    }

    /// Says whether it has reached the last stripe.
    async fn scan(&mut self) -> Result<bool> {
        let upkeep = self.job.upkeep.clone();
        loop {
            let _turn = upkeep.shifting.lock().await;
            if !self.is_still_due().await? {
                return Ok(false);
            }
            let page = self
                .job
                .stripes_changed_after(self.reached, PAGE_ROWS)
                .await?;
            if page.has_bad_rows {
                return Err(CatalogError::BadRow("stripes").into());
            }
            let work = self.plan(&page.stripes);
            // Those that it has worked on are met again, and so checked.
            let is_last = page.is_last
                && work
                    .iter()
                    .flat_map(|(_, moves)| moves)
                    .all(|it| it.to.is_some());
            self.job
                .progress
                .advance((page.stripes.len() - work.len()) as u64);
            for group in work.chunks(STRIPES_AT_ONCE) {
                self.carry_out(group).await?;
            }
            if !work.is_empty() {
                self.free_what_has_moved().await?;
            }
            self.reached = page.reached;
            if is_last {
                return Ok(true);
            }
            self.job.pace().await;
        }
    }

    fn plan<'s>(&self, stripes: &'s [Stripe]) -> Vec<(&'s Stripe, Vec<Move>)> {
        let mut scales = Scales::new(self.job.upkeep.mesh.health(), &self.filling);
        let plan = |stripe: &'s Stripe| {
            let leaving = self
                .emptying
                .iter()
                .filter(|drive| stripe.has_chunk_on(&[drive.id]));
            let mut moves = Vec::from_iter(leaving.map(|drive| Move {
                from: drive.id,
                to: None,
            }));
            if moves.is_empty() {
                moves = scales.choose(stripe);
            }
            (!moves.is_empty()).then_some((stripe, moves))
        };
        stripes.iter().filter_map(plan).collect()
    }

    async fn carry_out(&mut self, group: &[(&Stripe, Vec<Move>)]) -> Result<()> {
        let upkeep = self.job.upkeep.clone();
        let repairs = group
            .iter()
            .map(|(stripe, moves)| upkeep.stripes.repair((*stripe).clone(), moves));
        for ((before, moves), outcome) in group.iter().zip(join_all(Vec::from_iter(repairs)).await)
        {
            let id = before.id;
            let after = self
                .job
                .tolerate(format!("moving chunks of stripe {id}"), outcome)?;
            for after in after
                .iter()
                .flat_map(|after| after.addresses())
                .filter(|at| before.addresses().all(|old| old != *at))
            {
                self.moved.chunks += 1;
                self.moved.bytes += u64::from(after.bytes);
            }
            // A stripe that has changed, by this try or otherwise, is met again.
            let now = self.job.read(move |tables| tables.stripe(id)).await?;
            if now.is_some_and(|now| now.revision == before.revision) {
                self.stuck
                    .extend(moves.iter().map(|it| it.to.unwrap_or(it.from)));
            }
        }
        self.job.progress.expect(group.len() as u64);
        self.job.progress.advance(group.len() as u64);
        self.job.pace().await;
        Ok(())
    }

    /// The next page is planned by what the drives then hold.
    async fn free_what_has_moved(&mut self) -> Result<()> {
        let mut report = SettleReport::default();
        Round::new(self.job, Effort::Idle, &mut report)
            .free_garbage()
            .await?;
        self.job.upkeep.mesh.poll_all(Detail::Health).await;
        Ok(())
    }

    /// A long upload commits chunks that it placed at its start. The catalog would refuse those on
    /// an emptied drive, which only a daemon that does not answer has to put up with.
    async fn wait_for_earlier_writes(&mut self) -> bool {
        let tick = self.layout.tick;
        let have_ended = |reports: &BTreeMap<String, Report>| {
            reports.values().all(|report| report.oldest_layout >= tick)
        };
        let have_ended = self
            .job
            .wait_for_reports(PATIENCE_WITH_WRITES, have_ended)
            .await;
        if !have_ended {
            (self.job.problems).push("uploads that began earlier are still running".to_owned());
        }
        have_ended
    }

    async fn end_emptying(&mut self, drives: Vec<DriveRecord>) -> Result<bool> {
        let upkeep = self.job.upkeep.clone();
        // A catalog rebuilt from the other drives must not count on these.
        let recorded = upkeep.journal.record_all_changes().await;
        if self
            .job
            .tolerate("recording the moves", recorded)?
            .is_none()
        {
            return Ok(false);
        }
        let names = Vec::from_iter(drives.iter().map(DriveRecord::name));
        let checked = self.reached;
        let has_ended: bool = upkeep
            .registry
            .ask(Command::EndEmptying { drives, checked })
            .await?;
        self.job.was_overtaken |= !has_ended;
        if has_ended {
            tracing::info!("every chunk of {} is on other drives now", names.join(", "));
            upkeep.registry.reload_layout().await?;
            let recorded = upkeep.journal.record_all_changes().await;
            self.job.tolerate("recording the moves", recorded)?;
        }
        Ok(has_ended)
    }
}
