//! The state of the whole store.

use std::collections::BTreeMap;
use std::time::Duration;

use hiercode_catalog::{Bookmark, DriveStage, HomeUse, Scope, Trust};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Admin, CatalogStatus};
use crate::counters::{LevelCount, LinkBytes};
use crate::error::Result;
use crate::layout::{Layout, Site};
use crate::mesh::Space;
use crate::node::{DriveReport, Report};
use crate::upkeep::Balance;

/// A node is short of data when it lacks more than this part of what would fill its stripes.
const SHORT_ONE_IN: u64 = 5;
/// How long a status waits for drives to be compared with the catalog.
const PATIENCE: Duration = Duration::from_secs(2);

/// The state of the whole store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The store's id.
    pub store: String,
    /// Each node, in the topology's order.
    pub nodes: Vec<NodeStatus>,
    /// Where the catalog is kept.
    #[serde(default)]
    pub catalog: CatalogStatus,
    /// How many objects there are.
    pub objects: u64,
    /// The bytes of objects and of parts of uploads.
    pub live_bytes: u64,
    /// Deleted bytes whose space has not come back yet.
    pub dead_bytes: u64,
    /// The space taken on the drives that are up.
    pub allocated_bytes: u64,
    /// Allocated over live bytes, if there are any.
    pub real_ratio: Option<f64>,
    /// What that would be if every stripe were full.
    pub planned_ratio: f64,
    /// What it will be once upkeep is done, for the homes that the data has, if there is any.
    #[serde(default)]
    pub expected_ratio: Option<f64>,
    /// About how much space `settle` would give back.
    #[serde(default)]
    pub debt_bytes: u64,
    /// Whether writes are being slowed, so that upkeep keeps up.
    #[serde(default)]
    pub slows_writes: bool,
    /// The nodes with too little data to fill their place in the stripes.
    pub short_of_data: Vec<String>,
    /// Stripes that wait for repair.
    pub repair_queue: u64,
    /// Stripes that still have an older topology.
    pub stripes_to_migrate: u64,
    /// Any this many more drives can be lost without losing data; -1 if some is lost already.
    pub weakest_margin: i64,
    /// The objects that cannot be read, as `bucket/key`.
    pub unreadable: Vec<String>,
    /// Whether there are more of those than are listed.
    pub more_unreadable: bool,
    /// Whether the catalog was rebuilt without some changes, so that chunks it does not know are kept.
    #[serde(default)]
    pub in_doubt: bool,
    /// How many bad rows the last scrub found in the catalog.
    #[serde(default)]
    pub bad_catalog_rows: u64,
    /// Reads since the daemons started, by level.
    pub reads: Vec<LevelCount>,
    /// Reads that failed.
    pub failed_reads: u64,
    /// Chunks rebuilt since the daemons started, by level.
    pub healed_chunks: Vec<LevelCount>,
    /// Bytes of chunks sent since the daemons started.
    pub links: Vec<LinkBytes>,
    /// Links that carry nothing now.
    pub links_down: Vec<[String; 2]>,
}

/// The state of a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its name.
    pub name: String,
    /// Whether its daemon answers.
    pub reachable: bool,
    /// The live bytes of the segments at home here.
    pub live_bytes: u64,
    /// Their dead bytes.
    pub dead_bytes: u64,
    /// Its drives, by slot.
    pub drives: Vec<DriveStatus>,
}

/// The state of a drive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveStatus {
    /// Its place among its node's drives.
    pub slot: u32,
    /// Its folder.
    pub folder: String,
    /// What it can do.
    pub state: DriveState,
    /// Why it is offline.
    pub problem: Option<String>,
    /// The space that its chunks take.
    pub allocated_bytes: u64,
    /// The free space of its file system.
    pub free_bytes: u64,
}

/// What a drive can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DriveState {
    /// Everything.
    Ok,
    /// It lacks chunks, being a replacement or behind the catalog, and has not been filled yet.
    Healing,
    /// It takes no new data.
    Full,
    /// An operator has failed it on purpose.
    Failed,
    /// It is missing, has the wrong marker, or its node does not answer.
    Offline,
    /// It is in use, but whether it holds all its chunks is not known yet.
    Checking,
}

impl Admin {
    pub async fn status(&self) -> Result<Status> {
        let asked = Instant::now();
        let mut latest = self.latest_status.lock().await;
        match &*latest {
            Some((began, status)) if *began > asked => status.clone(),
            _ => latest
                .insert((Instant::now(), self.new_status().await))
                .1
                .clone(),
        }
    }

    async fn new_status(&self) -> Result<Status> {
        // A site that is cut off still says what it sees.
        let _ = self.registry.catch_up().await;
        self.registry
            .follow_layout(&self.registry.head().await?)
            .await?;
        let reports = self.upkeep.reports_after_comparing(PATIENCE);
        let (reports, catalog) = tokio::join!(biased; reports, CatalogStatus::of(&self.mesh));
        let reading = (self.registry)
            .read(|tables| Ok((tables.head()?, tables.bookmark(Bookmark::BadRows)?)));
        let (head, bad_catalog_rows) = reading.await?;
        self.registry.follow_layout(&head).await?;
        let layout = self.mesh.layout();
        let nodes: Vec<_> = layout
            .sites
            .iter()
            .map(|site| node_status(site, &layout, reports.get(&site.name), &head.totals.homes))
            .collect();
        let live_bytes = nodes.iter().map(|node| node.live_bytes).sum();
        let allocated_bytes = nodes
            .iter()
            .flat_map(|node| &node.drives)
            .map(|drive| drive.allocated_bytes)
            .sum();
        let (losses, counters) = (
            self.losses(head.totals.all_stripes()).await?,
            self.mesh.count_in(&reports),
        );
        let space = Space {
            allocated_bytes,
            ..self.mesh.space()
        };
        let balance = Balance::new(&layout, &head.totals, space, self.mesh.config.chunk_bytes);
        Ok(Status {
            store: self.registry.store.to_string(),
            catalog,
            objects: head.totals.objects,
            live_bytes,
            dead_bytes: nodes.iter().map(|node| node.dead_bytes).sum(),
            allocated_bytes,
            real_ratio: (live_bytes > 0).then(|| allocated_bytes as f64 / live_bytes as f64),
            planned_ratio: layout.current.topology().overhead(),
            expected_ratio: balance.expected_ratio,
            debt_bytes: balance.debt_bytes(),
            slows_writes: self.mesh.highest_pressure() >= 1.0,
            short_of_data: short_of_data(&layout, &nodes),
            nodes,
            repair_queue: head.totals.repairs,
            stripes_to_migrate: head.totals.stripes_before(layout.current.version),
            weakest_margin: losses.weakest_margin,
            unreadable: losses.unreadable,
            more_unreadable: losses.has_more,
            in_doubt: head.trust == Trust::InDoubt,
            bad_catalog_rows,
            reads: counters.reads(),
            failed_reads: counters.failed_reads,
            healed_chunks: counters.healed_chunks(),
            links: counters.links(),
            links_down: self.mesh.down_links(),
        })
    }

    pub async fn check_health(&self) -> Result<()> {
        self.registry.catalog.catch_up(Scope::Buckets).await?;
        self.registry.head().await?;
        self.stripes.check_journal_can_be_written().await
    }
}

fn node_status(
    site: &Site,
    layout: &Layout,
    report: Option<&Report>,
    uses: &BTreeMap<String, HomeUse>,
) -> NodeStatus {
    let silent = |(slot, folder): (u32, &std::path::PathBuf)| DriveStatus {
        slot,
        folder: folder.display().to_string(),
        state: DriveState::Offline,
        problem: Some("its node does not answer".to_owned()),
        allocated_bytes: 0,
        free_bytes: 0,
    };
    let stage = |drive: &DriveReport| {
        layout
            .drive_in(&site.name, drive.slot)
            .map(|record| record.stage)
    };
    let HomeUse { bytes, live_bytes } = uses.get(&site.name).copied().unwrap_or_default();
    NodeStatus {
        name: site.name.clone(),
        reachable: report.is_some(),
        live_bytes,
        dead_bytes: bytes.saturating_sub(live_bytes),
        drives: match report {
            Some(report) => report
                .drives
                .iter()
                .map(|drive| drive_status(drive, stage(drive)))
                .collect(),
            None => (0..).zip(&site.folders).map(silent).collect(),
        },
    }
}

fn drive_status(drive: &DriveReport, stage: Option<DriveStage>) -> DriveStatus {
    let state = match stage {
        _ if drive.found.is_err() => DriveState::Offline,
        _ if drive.is_injected => DriveState::Failed,
        Some(DriveStage::Replacing | DriveStage::Healing) => DriveState::Healing,
        _ if !drive.is_compared => DriveState::Checking,
        _ if drive.usage.full => DriveState::Full,
        _ => DriveState::Ok,
    };
    DriveStatus {
        slot: drive.slot,
        folder: drive.folder.clone(),
        state,
        problem: drive.found.clone().err(),
        allocated_bytes: drive.usage.allocated_bytes,
        free_bytes: drive.usage.free_bytes,
    }
}

fn short_of_data(layout: &Layout, statuses: &[NodeStatus]) -> Vec<String> {
    let nodes = layout.current.topology().nodes().iter().zip(statuses);
    let depths: Vec<_> = nodes
        .map(|(node, status)| (node.name(), status.live_bytes / node.data() as u64))
        .collect();
    let deepest = depths.iter().map(|&(_, depth)| depth).max().unwrap_or(0);
    depths
        .into_iter()
        .filter(|&(_, depth)| (deepest - depth) * SHORT_ONE_IN > deepest)
        .map(|(name, _)| name.to_owned())
        .collect()
}
