//! The state of the whole store.

use std::time::Duration;

use hiercode_catalog::{Bookmark, Scope, Trust};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::capacity::usable_bytes;
use super::warnings::warnings;
use super::{Admin, CatalogStatus, NodeStatus};
use crate::counters::{LevelCount, LinkBytes};
use crate::error::Result;
use crate::layout::Layout;
use crate::mesh::Space;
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
    /// About how much more data can be stored, if it goes where there is room.
    #[serde(default)]
    pub usable_bytes: u64,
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
    /// Dangers that no single drive's state shows, for people.
    #[serde(default)]
    pub warnings: Vec<String>,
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
            .map(|site| NodeStatus::new(site, &layout, reports.get(&site.name), &head.totals.homes))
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
            usable_bytes: usable_bytes(&layout.current, &self.mesh.health()),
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
            warnings: warnings(&layout, &reports),
        })
    }

    pub async fn check_health(&self) -> Result<()> {
        self.registry.catalog.catch_up(Scope::Buckets).await?;
        self.registry.head().await?;
        self.stripes.check_journal_can_be_written().await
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
