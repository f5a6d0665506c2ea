//! Changing the topology of a running store.

use std::sync::Arc;

use hiercode_catalog::{Command, HomeUse};
use hiercode_drive::{Marker, TopologyVersion};
use hiercode_topology::{Node, NodeId, Topology};
use serde::{Deserialize, Serialize};

use super::Admin;
use crate::coding::Coding;
use crate::error::{Error, Result};
use crate::layout::{Layout, folders, keeps_chunks_in_place};
use crate::setup::check_topology;

/// What applying a topology changes, and about what that costs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChangePlan {
    /// How deep the change goes.
    pub kind: ChangeKind,
    /// The differences, for people.
    pub changes: Vec<String>,
    /// The planned ratio now.
    pub ratio_before: f64,
    /// The planned ratio afterwards.
    pub ratio_after: f64,
    /// Stripes that get new parity.
    pub stripes: u64,
    /// Live bytes that must be written anew, because their data chunks cannot stay.
    pub moved_bytes: u64,
    /// Shares and data that cross links.
    pub link_bytes: u64,
}

/// How deep a change of topology goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChangeKind {
    /// The topology is the current one.
    None,
    /// Only costs, addresses or folders change; no chunk does.
    Settings,
    /// Stripes get new parity, and every data chunk stays where it is.
    Recode,
    /// Some data must move too.
    Migrate,
}

impl Admin {
    pub async fn preview(&self, topology: &Topology) -> Result<ChangePlan> {
        self.registry.reload_layout().await?;
        let layout = self.mesh.layout();
        check_topology(&self.mesh.config, topology)?;
        self.check_folders(&layout, topology).await?;
        let (old, new) = (
            &layout.current,
            Coding::new(
                TopologyVersion::default(),
                String::new(),
                Arc::new(topology.clone()),
            ),
        );
        let mut plan = ChangePlan {
            kind: if old.topology().to_toml() == topology.to_toml() {
                ChangeKind::None
            } else {
                ChangeKind::Settings
            },
            changes: differences(old.topology(), topology),
            ratio_before: old.topology().overhead(),
            ratio_after: topology.overhead(),
            stripes: self.registry.count_stripes_to_migrate().await?,
            moved_bytes: 0,
            link_bytes: 0,
        };
        if !keeps_chunks_in_place(old.topology(), topology) {
            let totals = self.registry.head().await?.totals;
            let moves_data = old
                .topology()
                .nodes()
                .iter()
                .any(|node| staying_home(node, topology).is_none());
            plan.kind = if moves_data {
                ChangeKind::Migrate
            } else {
                ChangeKind::Recode
            };
            plan.stripes = totals.all_stripes();
            (totals.homes.iter()).for_each(|(home, used)| plan.add_cost(home, used, old, &new));
        }
        Ok(plan)
    }

    pub async fn apply(&self, topology: &Topology) -> Result<ChangePlan> {
        let plan = self.preview(topology).await?;
        let text = topology.to_toml();
        let current = self.mesh.layout().current.version;
        let version = match plan.kind {
            ChangeKind::None => return Ok(plan),
            ChangeKind::Settings => current,
            ChangeKind::Recode | ChangeKind::Migrate => TopologyVersion(current.0 + 1),
        };
        (self.registry.submit(Command::ApplyTopology {
            current,
            version,
            text,
        }))
        .await?;
        self.registry.reload_layout().await?;
        // New nodes may not be up yet; the record then follows with the next write.
        let _ = self.journal.record_all_changes().await;
        Ok(plan)
    }

    /// Refuses folders of this process that would take drives out of use.
    async fn check_folders(&self, layout: &Layout, topology: &Topology) -> Result<()> {
        let config = &self.mesh.config;
        for node in topology
            .nodes()
            .iter()
            .filter(|node| config.runs(node.name()))
        {
            for (slot, folder) in (0..).zip(folders(node, &config.data_dir)) {
                if layout
                    .site(node.name())
                    .and_then(|site| site.folders.get(slot as usize))
                    == Some(&folder)
                {
                    continue;
                }
                let (disk, path) = (config.seams.disk.clone(), folder.clone());
                let found = config
                    .seams
                    .executor
                    .run(move || Marker::read(&*disk, &path).ok())
                    .await;
                let (name, folder) = (node.name(), folder.display());
                let problem = match (layout.drive_in(name, slot), found) {
                    (Some(drive), found)
                        if found.as_ref().is_none_or(|marker| marker.drive != drive.id) =>
                    {
                        format!("drive {name}:{slot} is not in {folder}; move it there first")
                    }
                    (None, Some(marker))
                        if (marker.store, marker.node.as_str(), marker.slot)
                            != (self.registry.store, name, slot) =>
                    {
                        format!(
                            "{folder} holds drive {}:{}, so the new drive {name}:{slot} needs another folder",
                            marker.node, marker.slot
                        )
                    }
                    _ => continue,
                };
                return Err(Error::bad_input(problem));
            }
        }
        Ok(())
    }
}

/// The node's id in `new`, if its data chunks can stay as they are.
fn staying_home(node: &Node, new: &Topology) -> Option<NodeId> {
    new.find(node.name()).ok().filter(|&id| {
        new.node(id).data() == node.data() && new.node(id).drive_count() >= node.drive_count()
    })
}

impl ChangePlan {
    fn add_cost(&mut self, name: &str, used: &HomeUse, old: &Coding, new: &Coding) {
        let Ok(old_home) = old.topology().find(name) else {
            return;
        };
        let stays = staying_home(old.node(old_home), new.topology());
        let kept_node = new.topology().find(name).ok();
        let home = kept_node.unwrap_or(NodeId::new(0));
        let is_unchanged = |holder: NodeId| {
            let before = old
                .topology()
                .find(new.name(holder))
                .ok()
                .and_then(|holder| old.contribution(old_home, holder));
            stays.is_some() && before == new.contribution(home, holder)
        };
        let shares = new.code.shares(home).iter();
        let rows: usize = shares
            .map(|share| {
                share.width()
                    * share
                        .holders()
                        .iter()
                        .filter(|&&holder| !is_unchanged(holder))
                        .count()
            })
            .sum();
        self.link_bytes += used.live_bytes / new.node(home).data() as u64 * rows as u64;
        self.link_bytes += if kept_node.is_none() {
            used.live_bytes
        } else {
            0
        };
        self.moved_bytes += if stays.is_none() { used.live_bytes } else { 0 };
    }
}

/// How two topologies differ, for people.
pub fn differences(old: &Topology, new: &Topology) -> Vec<String> {
    let mut found = Vec::new();
    let lacking = |a: &Topology, b: &Topology| -> Vec<String> {
        a.nodes()
            .iter()
            .filter(|node| b.find(node.name()).is_err())
            .map(|node| node.name().to_owned())
            .collect()
    };
    found.extend(
        lacking(new, old)
            .iter()
            .map(|name| format!("node {name} is added")),
    );
    found.extend(
        lacking(old, new)
            .iter()
            .map(|name| format!("node {name} is removed")),
    );
    let kept: Vec<_> = old
        .nodes()
        .iter()
        .filter_map(|node| Some((node, new.find(node.name()).ok()?)))
        .collect();
    for &(before, id) in &kept {
        found.extend(node_differences(before, new.node(id)));
    }
    if !kept.is_sorted_by_key(|&(_, id)| id) {
        found.push("the order of the nodes changes".to_owned());
    }
    let (old_links, new_links) = (describe_links(old), describe_links(new));
    found.extend(
        old_links
            .iter()
            .filter(|link| !new_links.contains(link))
            .map(|link| format!("{link} is removed")),
    );
    found.extend(
        new_links
            .iter()
            .filter(|link| !old_links.contains(link))
            .map(|link| format!("{link} is added")),
    );
    if old.seed() != new.seed() {
        found.push(format!(
            "the seed goes from {} to {}",
            old.seed(),
            new.seed()
        ));
    }
    if old.cycles() != new.cycles() {
        found.push("the cycles change".to_owned());
    }
    found
}

fn node_differences(before: &Node, after: &Node) -> Vec<String> {
    let name = before.name();
    let sizes = [
        ("data", Node::data as fn(&Node) -> usize),
        ("parity", Node::parity),
        ("shared", Node::shared),
        ("the number of drives", Node::drive_count),
    ];
    let changed = sizes
        .into_iter()
        .filter(|(_, size)| size(before) != size(after));
    let mut found: Vec<_> = changed
        .map(|(what, size)| {
            format!(
                "{what} of {name} goes from {} to {}",
                size(before),
                size(after)
            )
        })
        .collect();
    found.extend(
        (before.drives() != after.drives()).then(|| format!("the folders of {name} change")),
    );
    found.extend((before.label() != after.label()).then(|| format!("the label of {name} changes")));
    found.extend(
        (before.address() != after.address()).then(|| format!("the address of {name} changes")),
    );
    found
}

fn describe_links(topology: &Topology) -> Vec<String> {
    let describe = |link: &hiercode_topology::Link| {
        let mut ends = link.between().map(|end| topology.node(end).name());
        ends.sort_unstable();
        format!(
            "the {} {}–{} of cost {}",
            if link.cooperates() {
                "link"
            } else {
                "traffic-only link"
            },
            ends[0],
            ends[1],
            link.cost()
        )
    };
    topology.links().iter().map(describe).collect()
}
