//! Asks the nodes how they are, and keeps their latest reports.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use hiercode_drive::{Owner, Tick};
use parking_lot::{Mutex, RwLock};
use tokio::time::{Instant, sleep, timeout};

use super::Mesh;
use crate::counters::Counters;
use crate::fault::Fault;
use crate::health::{Health, Intake, UpDrive};
use crate::node::{DEADLINE, Detail, DriveReport, Report};
use crate::trouble::DriveCause;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const REPORT_TIMEOUT: Duration = Duration::from_secs(10);
/// However many requests ask for a fresh look at the drives, they get at most one in this time.
const FRESH_FOR: Duration = Duration::from_millis(5);
/// A request does not wait longer for a look at drives that hang.
const LOOK_TIMEOUT: Duration = Duration::from_millis(200);
/// Every daemon polls every other, so in a larger cluster each does so less often.
const NODES_PER_ROUND: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Check {
    /// Of the direct link.
    Ping,
    /// Of the drives, along any path.
    Poll,
}

#[derive(Default)]
pub(super) struct Watch {
    /// The latest report of each node that answers.
    reports: Mutex<BTreeMap<String, Report>>,
    health: RwLock<Arc<Health>>,
    checking: Mutex<BTreeSet<(String, Check)>>,
    last_look: tokio::sync::Mutex<Option<Instant>>,
    counted: Mutex<Counted>,
}

/// Sums over the drives whose packs are known.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Space {
    pub drives: usize,
    pub allocated_bytes: u64,
    pub free_bytes: u64,
}

/// What all daemons have done. It never falls, also when one is silent or starts again.
#[derive(Default)]
struct Counted {
    sum: Counters,
    /// For each daemon, its latest run and how much of that is in the sum.
    runs: BTreeMap<String, (Option<Owner>, Counters)>,
}

impl Mesh {
    pub fn health(&self) -> Arc<Health> {
        self.watch.health.read().clone()
    }

    /// The latest report of each node that answers.
    pub fn reports(&self) -> BTreeMap<String, Report> {
        self.watch.reports.lock().clone()
    }

    pub fn space(&self) -> Space {
        let (health, mut sum) = (self.health(), Space::default());
        for (drive, allocated_bytes) in health
            .drives()
            .filter_map(|drive| Some((drive, drive.allocated_bytes?)))
        {
            sum.drives += 1;
            sum.allocated_bytes += allocated_bytes;
            sum.free_bytes = sum.free_bytes.saturating_add(drive.room_bytes);
        }
        sum
    }

    /// The highest of all daemons.
    pub fn highest_pressure(&self) -> f32 {
        let own = *self.pressure.lock();
        let reports = self.watch.reports.lock();
        let others = reports.iter().filter(|(node, _)| !self.config.runs(node));
        others
            .map(|(_, report)| report.pressure)
            .fold(own, f32::max)
    }

    /// The latest catalog time that any drive is known to have seen.
    pub fn drives_tick(&self) -> Tick {
        self.watch
            .reports
            .lock()
            .values()
            .map(|report| report.tick)
            .max()
            .unwrap_or_default()
    }

    /// How far each other serving daemon is from the shared database, with its node.
    pub fn catalog_round_trips(&self) -> Vec<(Duration, String)> {
        let reports = self.watch.reports.lock();
        (reports.iter())
            .filter(|(node, report)| report.is_serving && !self.config.runs(node))
            .filter_map(|(node, report)| Some((report.catalog_round_trip?, node.clone())))
            .collect()
    }

    pub fn down_links(&self) -> Vec<[String; 2]> {
        let Some(own) = self.config.own_node() else {
            return Vec::new();
        };
        let mut down: Vec<_> = self
            .links
            .silent()
            .into_iter()
            .map(|other| [own.to_owned(), other])
            .collect();
        for (node, report) in self
            .watch
            .reports
            .lock()
            .iter()
            .filter(|(node, _)| *node != own)
        {
            // This daemon knows best about its own links.
            let others = report
                .silent_neighbours
                .iter()
                .filter(|other| *other != own);
            down.extend(others.map(|other| [node.clone(), other.clone()]));
        }
        // A node that has left is no longer pinged, so it stays silent.
        let layout = self.layout();
        down.retain(|ends| ends.iter().all(|end| layout.site(end).is_some()));
        down
    }

    /// Asks every node how it is. Those that do not answer are left out.
    pub async fn poll_all(&self, detail: Detail) -> BTreeMap<String, Report> {
        let layout = self.layout();
        self.watch
            .reports
            .lock()
            .retain(|node, _| layout.site(node).is_some());
        let polls = layout
            .sites
            .iter()
            .map(|site| async { Some((site.name.clone(), self.poll(&site.name, detail).await?)) });
        join_all(polls).await.into_iter().flatten().collect()
    }

    /// The counters of all daemons, brought up to date with full reports.
    pub fn count_in(&self, reports: &BTreeMap<String, Report>) -> Counters {
        let Counted { sum, runs } = &mut *self.watch.counted.lock();
        for daemon in self.daemons() {
            let Some(report) = reports.get(&daemon) else {
                continue;
            };
            let (run, counted) = runs.entry(daemon).or_default();
            if std::mem::replace(run, report.owner) != report.owner {
                *counted = Counters::default();
            }
            let news = report.counters.since(counted);
            counted.merge(&news);
            sum.merge(&news);
        }
        sum.clone()
    }

    pub async fn counters_of_all(&self) -> Counters {
        self.count_in(&self.poll_all(Detail::Full).await)
    }

    pub async fn keep_polling(self: Arc<Self>) {
        for round in 0.. {
            sleep(POLL_INTERVAL).await;
            self.start_polls(round);
        }
    }

    /// Only tries the links.
    pub async fn keep_pinging(self: Arc<Self>) {
        loop {
            sleep(POLL_INTERVAL).await;
            (self.layout().sites.iter()).for_each(|site| self.start_check(&site.name, Check::Ping));
        }
    }

    /// Starts a ping and a poll of each node that has none under way. A silent node delays no
    /// other, and a poll that hangs does not delay the ping that will end it.
    fn start_polls(self: &Arc<Self>, round: usize) {
        let layout = self.layout();
        let is_turn_of_all = round.is_multiple_of(layout.sites.len().div_ceil(NODES_PER_ROUND));
        for site in &layout.sites {
            let node = &site.name;
            if self.config.runs(node) {
                self.start_check(node, Check::Poll);
                continue;
            }
            self.start_check(node, Check::Ping);
            if is_turn_of_all || !self.watch.reports.lock().contains_key(node) {
                self.start_check(node, Check::Poll);
            }
        }
    }

    fn start_check(self: &Arc<Self>, node: &str, check: Check) {
        if !self.watch.checking.lock().insert((node.to_owned(), check)) {
            return;
        }
        let (mesh, node) = (self.clone(), node.to_owned());
        tokio::spawn(async move {
            match check {
                Check::Ping => mesh.ping(&node).await,
                Check::Poll => drop(mesh.poll(&node, Detail::Health).await),
            }
            mesh.watch.checking.lock().remove(&(node, check));
        });
    }

    /// Tries every link, then asks every node.
    pub async fn survey(&self) -> BTreeMap<String, Report> {
        self.ping_all().await;
        self.poll_all(Detail::Health).await
    }

    /// As [`survey`](Self::survey), for a request that would fail otherwise. It waits for drives
    /// that have only just begun to hang: they may be spinning up, or the whole machine is busy.
    pub async fn survey_patiently(&self) {
        let has_just_hung = |drive: &DriveReport| {
            drive.out_for() == Some(DriveCause::Hung) && drive.unfit_for < Some(DEADLINE)
        };
        let began = Instant::now();
        while (self
            .survey()
            .await
            .values()
            .flat_map(|report| &report.drives))
        .any(has_just_hung)
            && began.elapsed() < DEADLINE
        {
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn ping_all(&self) {
        join_all(self.layout().sites.iter().map(|site| self.ping(&site.name))).await;
    }

    /// Tries every link and asks the other daemons. Names one that refuses this daemon's catalog.
    pub async fn greet_peers(&self) -> Option<String> {
        self.ping_all().await;
        let layout = self.layout();
        let others = layout
            .sites
            .iter()
            .filter(|site| !self.config.runs(&site.name));
        let greetings = others.map(|site| self.report_of(&site.name, Detail::Presence));
        let mut answers = join_all(greetings).await.into_iter();
        answers.find_map(|answer| match answer {
            Err(Fault::OtherCatalog(node)) => Some(node),
            _ => None,
        })
    }

    /// Looks at this daemon's own drives now, for answers that should not lag behind a removal.
    pub async fn look_at_own_drives(&self) {
        let look = async {
            let mut last_look = self.watch.last_look.lock().await;
            if last_look.is_none_or(|last| last.elapsed() > FRESH_FOR) {
                *last_look = Some(Instant::now());
                let own: Vec<_> = self.locals.read().keys().cloned().collect();
                join_all(own.iter().map(|node| self.poll(node, Detail::Presence))).await;
            }
        };
        let _ = timeout(LOOK_TIMEOUT, look).await;
    }

    async fn report_of(&self, node: &str, detail: Detail) -> Result<Report, Fault> {
        let asking = timeout(REPORT_TIMEOUT, self.control(node).report(detail));
        (asking.await).unwrap_or_else(|_| Err(Fault::Unreachable(node.to_owned())))
    }

    async fn poll(&self, node: &str, detail: Detail) -> Option<Report> {
        let mut report = self.report_of(node, detail).await.ok();
        if let Some(membership) = &self.membership
            && let Some(owner) = report.as_ref().and_then(|report| report.owner)
            && membership.recognise(owner, node).await.is_err()
        {
            report = None;
        }
        // A full report may be slow to make. The regular polls decide whether a node is down.
        if report.is_none() && detail == Detail::Full {
            return None;
        }
        let mut reports = self.watch.reports.lock();
        match &report {
            Some(report) => reports.insert(node.to_owned(), report.clone()),
            None => reports.remove(node),
        };
        *self.watch.health.write() = Arc::new(self.health_of(&reports));
        report
    }

    fn health_of(&self, reports: &BTreeMap<String, Report>) -> Health {
        let layout = self.layout();
        let stages = BTreeMap::from_iter(layout.drives.iter().map(|drive| (drive.id, drive.stage)));
        // The node may not have heard of the latest layout yet.
        let in_layout = |drive: UpDrive| {
            let takes_chunks = stages.get(&drive.id)?.takes_chunks();
            let intake = if takes_chunks {
                drive.intake
            } else {
                Intake::Closed
            };
            Some(UpDrive { intake, ..drive })
        };
        let of_node = |(node, report): (&String, &Report)| {
            let drives = report.drives.iter().filter_map(DriveReport::as_up);
            (node.clone(), drives.filter_map(in_layout).collect())
        };
        Health::new(reports.iter().map(of_node).collect())
    }
}
