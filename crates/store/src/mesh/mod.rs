//! All nodes as one daemon sees them: where they run, how to get there, and what is up.

mod courier;
mod dialects;
mod holds;
mod membership;
mod own_drives;
mod peer;
mod remote;
#[cfg(test)]
mod version_tests;
mod watch;
mod wire;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use hiercode_catalog::{DriveStage, Session};
use hiercode_drive::{StoreId, Tick, TopologyVersion};
use hiercode_replica::Replica;
use parking_lot::{Mutex, RwLock};

pub use courier::Courier;
pub use holds::Hold;
pub use membership::Membership;
pub use own_drives::Inventories;
pub use peer::Peer;
pub use watch::Space;

use crate::attempts::{Attempts, InFlight};
use crate::coding::{Coding, Routes};
use crate::config::Config;
use crate::counters::{Counters, Purpose};
use crate::fault::Fault;
use crate::layout::{Layout, Site};
use crate::node::{
    Custody, Detail, DriveLocks, Input, LocalNode, Reply, Report, Request, SlotPlan,
};

/// The file's topology says where the drives are, so it ranks above every stored one.
const FILE_VERSION: TopologyVersion = TopologyVersion(u64::MAX);

/// Carries requests to nodes, in this process or another, and knows which drives and links are up.
pub struct Mesh {
    pub config: Config,
    /// Absent while the catalog is being rebuilt.
    pub membership: Option<Membership>,
    pub locks: Arc<DriveLocks>,
    layout: RwLock<Arc<Layout>>,
    locals: RwLock<BTreeMap<String, Arc<LocalNode>>>,
    watch: watch::Watch,
    links: remote::Links,
    dialects: dialects::Dialects,
    pub counters: Mutex<Counters>,
    /// Upkeep sets it, for this daemon's reports.
    pub pressure: Mutex<f32>,
    /// What is wrong with the disk of this daemon's catalog, for its reports.
    pub catalog_trouble: Mutex<Option<String>>,
    pub holds: holds::Holds,
    pub attempts: Arc<Attempts>,
    /// Gets the messages of other daemons' replicas.
    replica: OnceLock<Weak<Replica>>,
}

impl Mesh {
    pub fn new(
        config: Config,
        membership: Option<Membership>,
        locks: Arc<DriveLocks>,
        layout: Layout,
        attempts: Arc<Attempts>,
    ) -> Arc<Self> {
        let layout = Arc::new(layout);
        let mesh = Self {
            config,
            membership,
            locks,
            layout: RwLock::new(layout.clone()),
            locals: RwLock::default(),
            watch: watch::Watch::default(),
            links: remote::Links::default(),
            dialects: dialects::Dialects::new(wire::Versions::OF_THIS_RELEASE),
            counters: Mutex::default(),
            pressure: Mutex::default(),
            catalog_trouble: Mutex::default(),
            holds: holds::Holds::default(),
            attempts,
            replica: OnceLock::new(),
        };
        mesh.set_layout(layout);
        Arc::new(mesh)
    }

    /// The nodes as the topology file has them. Their drives can only be read.
    pub fn without_catalog(
        config: Config,
        locks: Arc<DriveLocks>,
    ) -> crate::error::Result<Arc<Self>> {
        let file = Coding::new(FILE_VERSION, String::new(), config.topology.clone());
        let layout = Layout::new(
            Tick::default(),
            vec![file.into()],
            Vec::new(),
            &config.data_dir,
        )?;
        let attempts = Attempts::new(Session::default());
        Ok(Self::new(config, None, locks, layout, attempts))
    }

    /// The links as the topology file has them, and no drives.
    pub fn of_links(config: Config) -> crate::error::Result<Arc<Self>> {
        let locks = DriveLocks::new(config.seams.disk.clone());
        Self::without_catalog(config, locks).inspect(|mesh| mesh.locals.write().clear())
    }

    pub fn answer_for(&self, replica: &Arc<Replica>) {
        self.replica.get_or_init(|| Arc::downgrade(replica));
    }

    /// This daemon's replica of the catalog, if it has one.
    pub fn replica(&self) -> Option<Arc<Replica>> {
        self.replica.get()?.upgrade()
    }

    fn store(&self) -> Option<StoreId> {
        self.membership.as_ref().map(|membership| membership.store)
    }

    pub fn layout(&self) -> Arc<Layout> {
        self.layout.read().clone()
    }

    /// Takes on a new layout. The drives are looked at by the next poll.
    pub fn set_layout(&self, layout: Arc<Layout>) {
        let mut locals = self.locals.write();
        locals.retain(|name, _| layout.site(name).is_some());
        for site in layout
            .sites
            .iter()
            .filter(|site| self.config.runs(&site.name))
        {
            let custody = Custody {
                disk: self.config.seams.disk.clone(),
                locks: self.locks.clone(),
                title: (self.membership.as_ref()).map(|membership| membership.title.clone()),
            };
            let new_node = || {
                Arc::new(LocalNode::new(
                    &site.name,
                    self.config.seams.clone(),
                    custody,
                ))
            };
            locals
                .entry(site.name.clone())
                .or_insert_with(new_node)
                .set_plans(self.slot_plans(&layout, site));
        }
        *self.layout.write() = layout;
    }

    fn slot_plans(&self, layout: &Layout, site: &Site) -> Vec<SlotPlan> {
        let topologies: Arc<[_]> = (layout.codings.values())
            .map(|coding| (coding.version, coding.text.clone()))
            .collect();
        let in_use = layout
            .holding_chunks()
            .filter(|drive| drive.node == site.name);
        let in_use: Arc<[_]> = in_use.map(|drive| (drive.id, drive.slot)).collect();
        let plan = |(slot, folder): (u32, &std::path::PathBuf)| {
            let drive = layout.drive_in(&site.name, slot);
            let stage = drive.map_or(DriveStage::Active, |drive| drive.stage);
            SlotPlan {
                node: site.name.clone(),
                slot,
                folder: folder.clone(),
                expected: (self.store())
                    .map(|store| (store, drive.map(|drive| drive.id).unwrap_or_default())),
                takes_writes: (slot as usize) < site.listed_slots && stage.takes_chunks(),
                is_drained: stage == DriveStage::Drained,
                in_use: in_use.clone(),
                topologies: topologies.clone(),
            }
        };
        (0..).zip(&site.folders).map(plan).collect()
    }

    pub fn begin_attempt(&self, topology: TopologyVersion) -> InFlight {
        self.attempts.begin(topology, self.layout().tick)
    }

    pub fn local(&self, node: &str) -> Option<Arc<LocalNode>> {
        self.locals.read().get(node).cloned()
    }

    /// Where this daemon stands when it works for `home`. With every node in one process, clients
    /// count as being at the home.
    pub fn vantage<'a>(&'a self, home: &'a str) -> &'a str {
        self.config.own_node().unwrap_or(home)
    }

    /// A node, as seen from another.
    pub fn between<'a>(&'a self, from: &'a str, to: &'a str, purpose: Purpose) -> Peer<'a> {
        Peer {
            mesh: self,
            from,
            to,
            purpose,
        }
    }

    /// A node, as seen from this daemon.
    pub fn node<'a>(&'a self, name: &'a str, purpose: Purpose) -> Peer<'a> {
        self.between(self.vantage(name), name, purpose)
    }

    /// A node, for requests that move no chunks.
    pub fn control<'a>(&'a self, name: &'a str) -> Peer<'a> {
        self.node(name, Purpose::Read)
    }

    /// One node of each daemon.
    pub fn daemons(&self) -> Vec<String> {
        let count = if self.config.cluster.is_some() {
            usize::MAX
        } else {
            1
        };
        self.layout()
            .sites
            .iter()
            .take(count)
            .map(|site| site.name.clone())
            .collect()
    }

    async fn call(
        &self,
        from: &str,
        to: &str,
        purpose: Purpose,
        request: Request,
    ) -> Result<Reply, Fault> {
        let sent = sent_bytes(&request);
        let reply = match self.local(to) {
            Some(node) => node.answer(&self.between(from, to, purpose), request).await,
            None => self.call_remote(to, purpose, request).await,
        }?;
        for (origin, bytes) in sent {
            self.count(&origin, to, purpose, bytes);
        }
        self.count(to, from, purpose, reply.payload_bytes());
        Ok(reply)
    }

    fn count(&self, from: &str, to: &str, purpose: Purpose, bytes: u64) {
        if bytes == 0 || from == to {
            return;
        }
        let route = self.path(from, to);
        let mut counters = self.counters.lock();
        route
            .windows(2)
            .for_each(|link| counters.count_link(&link[0], &link[1], purpose, bytes));
    }

    /// The cheapest path over links that are not known to be down, both ends included.
    pub fn route(&self, from: &str, to: &str, also_down: &[[String; 2]]) -> Option<Vec<String>> {
        let layout = self.layout();
        let network = &layout.network;
        let down = self.down_links();
        let ids = |[a, b]: &[String; 2]| Some([network.find(a).ok()?, network.find(b).ok()?]);
        let avoided: Vec<_> = down.iter().chain(also_down).filter_map(ids).collect();
        let path = network.path_avoiding(
            network.find(from).ok()?,
            network.find(to).ok()?,
            &[],
            &avoided,
        )?;
        Some(
            path.into_iter()
                .map(|node| network.name(node).to_owned())
                .collect(),
        )
    }

    /// Adds what the daemon knows to what one of its nodes knows.
    fn complete_report(&self, report: Report, detail: Detail) -> Report {
        let layout = self.layout();
        let (oldest_topology, oldest_layout) = self
            .attempts
            .oldest_basis(layout.current.version, layout.tick);
        Report {
            owner: self.membership.as_ref().map(Membership::owner),
            is_serving: self.membership.as_ref().is_some_and(Membership::is_serving),
            catalog_round_trip: (self.membership.as_ref()).and_then(|it| it.catalog.round_trip()),
            pressure: *self.pressure.lock(),
            catalog_trouble: self.catalog_trouble.lock().clone(),
            silent_neighbours: self.links.silent(),
            oldest_topology,
            oldest_layout,
            counters: if detail == Detail::Full {
                self.counters.lock().clone()
            } else {
                Counters::default()
            },
            ..report
        }
    }
}

impl Routes for Mesh {
    fn path(&self, from: &str, to: &str) -> Vec<String> {
        self.route(from, to, &[]).unwrap_or_default()
    }
}

/// The bytes of chunks that travel with a request, by the node they come from.
fn sent_bytes(request: &Request) -> Vec<(String, u64)> {
    let Request::Store(order) = request else {
        return Vec::new();
    };
    let sent = |input: &Input| match input {
        Input::Sent(origin, rows) => Some((
            origin.clone(),
            rows.iter().map(|row| row.len() as u64).sum(),
        )),
        _ => None,
    };
    order
        .runs
        .iter()
        .flat_map(|run| &run.inputs)
        .filter_map(sent)
        .collect()
}
