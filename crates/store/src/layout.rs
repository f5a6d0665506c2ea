//! The topologies in use, and the nodes and drives that they need.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hiercode_catalog::{DriveRecord, Stripe};
use hiercode_drive::{DriveId, Tick, TopologyVersion};
use hiercode_planner::shapes::Shapes;
use hiercode_topology::{Network, Node, Shape, Topology};

use crate::coding::Coding;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::health::Health;

/// The store's topologies, nodes and drives, as the catalog had them at one time.
pub struct Layout {
    /// When the catalog last changed it.
    pub tick: Tick,
    /// What new stripes are coded with.
    pub current: Arc<Coding>,
    pub codings: BTreeMap<TopologyVersion, Arc<Coding>>,
    /// The current nodes, then removed ones that old stripes still need.
    pub sites: Vec<Site>,
    /// The links between all sites.
    pub network: Network,
    /// The drives that have a slot.
    pub drives: Vec<DriveRecord>,
}

/// A node, in whichever topologies have it.
pub struct Site {
    pub name: String,
    pub address: Option<String>,
    pub folders: Vec<PathBuf>,
    /// How many of the first slots the current topology lists. The rest are being emptied.
    pub listed_slots: usize,
}

impl Layout {
    /// `codings` must not be empty; the latest version is the current one.
    pub fn new(
        tick: Tick,
        codings: Vec<Arc<Coding>>,
        drives: Vec<DriveRecord>,
        data_dir: &Path,
    ) -> Result<Self> {
        let codings: BTreeMap<_, _> = codings
            .into_iter()
            .map(|coding| (coding.version, coding))
            .collect();
        let current = codings
            .values()
            .next_back()
            .ok_or_else(|| Error::internal("the catalog has no topology"))?
            .clone();
        let newest_first: Vec<&Topology> = codings
            .values()
            .rev()
            .map(|coding| coding.topology())
            .collect();
        let sites = sites(&newest_first, &drives, data_dir);
        let network = joint_network(&newest_first, &sites)?;
        Ok(Self {
            tick,
            current,
            codings,
            sites,
            network,
            drives,
        })
    }

    /// A version is missing only for a moment: just after it was applied, or once it is unused.
    pub fn coding(&self, version: TopologyVersion, shape: Option<&Shape>) -> Result<Arc<Coding>> {
        let full = self.codings.get(&version).ok_or(Cause::Moved)?;
        shape.map_or_else(|| Ok(full.clone()), |shape| full.in_shape(shape))
    }

    pub fn coding_of(&self, stripe: &Stripe) -> Result<Arc<Coding>> {
        self.coding(stripe.topology, stripe.shape.as_ref())
    }

    /// Those of the current topology.
    pub fn shapes(&self) -> &Shapes {
        self.current.shapes()
    }

    pub fn site(&self, name: &str) -> Option<&Site> {
        self.sites.iter().find(|site| site.name == name)
    }

    pub fn drive(&self, id: DriveId) -> Option<&DriveRecord> {
        self.drives.iter().find(|drive| drive.id == id)
    }

    /// The drives that stripes may have chunks on.
    pub fn holding_chunks(&self) -> impl Iterator<Item = &DriveRecord> {
        self.drives
            .iter()
            .filter(|drive| drive.stage.holds_chunks())
    }

    /// How many of a node's drives are down, or not known yet.
    pub fn drives_down(&self, node: &str, health: &Health) -> usize {
        self.count_lacking(node, |drive| health.is_online(drive))
    }

    /// The same, with those that can be read but are written round.
    pub fn drives_unfit(&self, node: &str, health: &Health) -> usize {
        self.count_lacking(node, |drive| health.is_fit(drive))
    }

    fn count_lacking(&self, node: &str, serves: impl Fn(DriveId) -> bool) -> usize {
        let drives = || self.drives.iter().filter(|drive| drive.node == node);
        let slots = self.site(node).map_or(0, |site| site.folders.len());
        let lacking = drives().filter(|drive| drive.stage.holds_chunks() && !serves(drive.id));
        lacking.count() + slots.saturating_sub(drives().count())
    }

    pub fn are_all_up(&self, health: &Health) -> bool {
        self.holding_chunks()
            .all(|drive| health.is_online(drive.id))
    }

    /// Whether new stripes would lack only what heals locally.
    pub fn is_calm(&self, health: &Health) -> bool {
        let coding = &self.current;
        let mut nodes = coding.topology().ids();
        nodes.all(|node| self.drives_unfit(coding.name(node), health) <= coding.local_repairs(node))
    }

    /// An emptied drive is not missed.
    pub fn names_of_drives_down(&self, health: &Health) -> Vec<String> {
        let slots = self
            .sites
            .iter()
            .flat_map(|site| (0..site.folders.len() as u32).map(|slot| (&site.name, slot)));
        let down = slots.filter(|&(node, slot)| {
            !self
                .drive_in(node, slot)
                .is_some_and(|drive| health.is_online(drive.id) || drive.stage.is_emptied())
        });
        down.map(|(node, slot)| format!("{node}:{slot}")).collect()
    }

    /// The drives that the topology no longer lists, and that still hold chunks.
    pub fn names_of_drives_to_empty(&self) -> Vec<String> {
        let unlisted = self
            .holding_chunks()
            .filter(|drive| drive.unlisted_folder.is_some());
        unlisted.map(DriveRecord::name).collect()
    }

    pub fn drive_in(&self, node: &str, slot: u32) -> Option<&DriveRecord> {
        self.drives
            .iter()
            .find(|drive| drive.node == node && drive.slot == slot)
    }
}

/// Whether every chunk stored under `old` is right under `new`, as and where it is.
pub fn keeps_chunks_in_place(old: &Topology, new: &Topology) -> bool {
    old.same_code(new)
        && old
            .nodes()
            .iter()
            .zip(new.nodes())
            .all(|(old, new)| new.drive_count() >= old.drive_count())
}

/// A node's drive folders, by slot.
pub fn folders(node: &Node, data_dir: &Path) -> Vec<PathBuf> {
    match node.drives() {
        Some(drives) => drives.iter().map(|drive| data_dir.join(drive)).collect(),
        None => (0..node.drive_count())
            .map(|slot| data_dir.join(node.name()).join(slot.to_string()))
            .collect(),
    }
}

/// The name and folder of each drive that this process runs.
pub fn own_folders(config: &Config, topology: &Topology) -> Vec<(String, PathBuf)> {
    let of_node = |node| {
        let slots = folders(node, &config.data_dir).into_iter().enumerate();
        slots.map(move |(slot, folder)| (format!("{}:{slot}", node.name()), folder))
    };
    let nodes = topology.nodes().iter();
    (nodes.filter(|node| config.runs(node.name())))
        .flat_map(of_node)
        .collect()
}

fn sites(newest_first: &[&Topology], drives: &[DriveRecord], data_dir: &Path) -> Vec<Site> {
    let mut sites: Vec<Site> = Vec::new();
    for (age, topology) in newest_first.iter().enumerate() {
        for node in topology.nodes() {
            let listed = folders(node, data_dir);
            match sites.iter_mut().find(|site| site.name == node.name()) {
                // Format 1 has no other record of drives that are being removed.
                Some(site) => {
                    let mut last = Vec::from_iter(listed.into_iter().skip(site.folders.len()));
                    last.retain(|folder| !site.folders.contains(folder));
                    site.folders.extend(last);
                }
                None => sites.push(Site {
                    name: node.name().to_owned(),
                    address: node.address().map(str::to_owned),
                    listed_slots: if age == 0 { listed.len() } else { 0 },
                    folders: with_unlisted(listed, node.name(), drives, data_dir),
                }),
            }
        }
    }
    sites
}

fn with_unlisted(
    mut folders: Vec<PathBuf>,
    node: &str,
    drives: &[DriveRecord],
    data_dir: &Path,
) -> Vec<PathBuf> {
    let of_node = drives.iter().filter(|drive| drive.node == node);
    let unlisted = of_node.filter_map(|drive| Some((drive.slot, drive.unlisted_folder.as_ref()?)));
    for (slot, folder) in BTreeMap::from_iter(unlisted) {
        // Another daemon's file may still list it.
        folders.truncate(slot as usize);
        folders.push(data_dir.join(folder));
    }
    folders
}

/// The current links, and the last known links of nodes that are being removed.
fn joint_network(newest_first: &[&Topology], sites: &[Site]) -> Result<Network> {
    let current = newest_first[0];
    if sites.len() == current.nodes().len() {
        return Ok(current.network().clone());
    }
    let mut costs = BTreeMap::new();
    for (age, topology) in newest_first.iter().enumerate() {
        for link in topology.links() {
            let mut ends = link.between().map(|end| topology.node(end).name());
            ends.sort_unstable();
            if age == 0 || ends.iter().any(|end| current.find(end).is_err()) {
                costs.entry(ends).or_insert(link.cost());
            }
        }
    }
    // Names of nodes hold neither quotes nor backslashes.
    let mut text = String::new();
    for site in sites {
        let _ = writeln!(text, "[[node]]\nname = \"{}\"", site.name);
    }
    for ([a, b], cost) in costs {
        let _ = writeln!(
            text,
            "[[link]]\nbetween = [\"{a}\", \"{b}\"]\ncost = {cost:e}"
        );
    }
    Network::parse("the links in use", text.as_bytes()).map_err(Error::internal)
}
