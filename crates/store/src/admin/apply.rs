//! Changing the topology of a running store.

use std::sync::Arc;

use hiercode_catalog::{Command, DriveRecord, HomeUse};
use hiercode_drive::TopologyVersion;
use hiercode_topology::{Node, NodeId, Topology};
use serde::{Deserialize, Serialize};

use super::Admin;
use super::capacity::{Shortage, shortage};
use super::differences;
use super::folders::future_slots;
use super::slots::rearrange;
use crate::coding::Coding;
use crate::error::Result;
use crate::health::Health;
use crate::layout::Layout;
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
    /// Live bytes that must be written anew, and the chunks of drives that are removed.
    pub moved_bytes: u64,
    /// Shares and data that cross links.
    pub link_bytes: u64,
    /// The folders of drives that leave, as `NODE:FOLDER`.
    #[serde(default)]
    pub removed_drives: Vec<String>,
    /// Whether the live data is expected to fit afterwards.
    #[serde(default = "yes")]
    pub fits: bool,
    /// Where it is not.
    #[serde(default)]
    pub shortage: Option<Shortage>,
}

fn yes() -> bool {
    true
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
        Ok(self.plan(topology).await?.0)
    }

    pub async fn apply(&self, topology: &Topology) -> Result<ChangePlan> {
        let (plan, command) = self.plan(topology).await?;
        if plan.kind != ChangeKind::None {
            self.registry.submit(command).await?;
            self.registry.reload_layout().await?;
            // New nodes may not be up yet; the record then follows with the next write.
            let _ = self.journal.record_all_changes().await;
        }
        Ok(plan)
    }

    async fn plan(&self, topology: &Topology) -> Result<(ChangePlan, Command)> {
        self.registry.reload_layout().await?;
        let (layout, config) = (self.mesh.layout(), &self.mesh.config);
        check_topology(config, topology).await?;
        let drives = rearrange(&layout, topology, &config.data_dir)?;
        let slots = future_slots(&layout, topology, &drives, &config.data_dir);
        self.check_folders(&layout, &slots).await?;

        let (old, text) = (&layout.current, topology.to_toml());
        let keeps_code = old.topology().same_code(topology);
        let version = TopologyVersion(old.version.0 + u64::from(!keeps_code));
        let new = Coding::new(version, String::new(), Arc::new(topology.clone()));
        let totals = self.registry.head().await?.totals;
        let mut plan = ChangePlan {
            kind: if old.topology().to_toml() == text {
                ChangeKind::None
            } else {
                ChangeKind::Settings
            },
            changes: differences(old.topology(), topology),
            ratio_before: old.topology().overhead(),
            ratio_after: topology.overhead(),
            stripes: totals.stripes_before(version),
            moved_bytes: 0,
            link_bytes: 0,
            removed_drives: Vec::new(),
            fits: true,
            shortage: None,
        };
        if !keeps_code {
            let nodes = old.topology().nodes();
            let moves_data = nodes
                .iter()
                .any(|node| staying_home(node, topology).is_none());
            plan.kind = if moves_data {
                ChangeKind::Migrate
            } else {
                ChangeKind::Recode
            };
            (totals.homes.iter()).for_each(|(home, used)| plan.add_cost(home, used, old, &new));
        }
        plan.add_removals(&layout, &self.mesh.health(), &drives);
        if plan.stripes > 0 || !plan.removed_drives.is_empty() {
            plan.shortage = shortage(&new, &totals, &self.capacities(&slots).await);
            plan.fits = plan.shortage.is_none();
        }
        let current = old.version;
        Ok((
            plan,
            Command::ApplyTopology {
                current,
                version,
                text,
                drives,
            },
        ))
    }
}

/// The node's id in `new`, if its data chunks can stay as they are.
fn staying_home(node: &Node, new: &Topology) -> Option<NodeId> {
    (new.find(node.name()).ok()).filter(|&id| new.node(id).data() == node.data())
}

impl ChangePlan {
    /// Those of an earlier change that have not left yet count too.
    fn add_removals(
        &mut self,
        layout: &Layout,
        health: &Health,
        changes: &[(DriveRecord, DriveRecord)],
    ) {
        for drive in &layout.drives {
            let change = changes.iter().find(|(before, _)| before.id == drive.id);
            let Some(folder) = &change.map_or(drive, |(_, after)| after).unlisted_folder else {
                continue;
            };
            self.removed_drives.push(format!("{}:{folder}", drive.node));
            if drive.stage.is_emptied() {
                continue;
            }
            if drive.unlisted_folder.is_none() {
                self.kind = ChangeKind::Migrate;
            }
            // One that is out is taken to hold as much as the others.
            let up = health.drives_of(&drive.node);
            let usual =
                up.iter().filter_map(|it| it.allocated_bytes).sum::<u64>() / up.len().max(1) as u64;
            let own = up
                .iter()
                .find(|it| it.id == drive.id)
                .and_then(|it| it.allocated_bytes);
            self.moved_bytes += own.unwrap_or(usual);
        }
    }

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
