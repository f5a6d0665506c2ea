//! What a topology gives, what it costs, and what it cannot survive.

mod comparison;
mod detail;
mod points;
mod service;
mod survival;
mod warning;

use hiercode_code::Code;
use hiercode_topology::{NodeId, Topology};
use serde::Serialize;

pub use self::comparison::{Comparison, LinkBytes, Scheme};
pub use self::detail::{Block, Lambda, NodeDetail};
pub use self::service::Service;
pub use self::survival::Survival;
pub use self::warning::{Warning, WarningKind};
use crate::risk::{Rates, Risk};
use crate::ties::{Ties, TooDense};
use crate::words::{self, count, names};

/// The report on a topology.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// Raw bytes stored for each byte of data, when every node is full.
    pub overhead: f64,
    /// Each node, in the file's order.
    pub nodes: Vec<NodePlan>,
    /// Which losses of whole nodes are survived.
    pub survival: Survival,
    /// Which of those losses a cluster serves through, unless the network is too large to tell.
    pub service: Option<Service>,
    /// Waste, and gaps in the protection.
    pub warnings: Vec<Warning>,
    /// This code beside the usual alternatives.
    pub comparison: Comparison,
    /// The yearly chance of loss, if failure rates were given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub risk: Option<Risk>,
}

/// One node of a [`Plan`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NodePlan {
    /// Its name.
    pub name: String,
    /// Its label, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Its data chunks.
    pub data: usize,
    /// Its parity chunks.
    pub parity: usize,
    /// The parity chunks that it lends to its neighbours.
    pub shared: usize,
    /// For each level, how many of its chunks it is sure to recover.
    pub hierarchy: Vec<usize>,
    /// Who takes part at each level.
    pub levels: Vec<LevelPlan>,
    /// Whether the others can rebuild it when it is wholly lost.
    pub survives_own_loss: bool,
}

/// Who takes part in a node's recovery at one level.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LevelPlan {
    /// The level.
    pub level: usize,
    /// The neighbours, and the holders of the node's shares up to this level.
    pub helpers: Vec<String>,
    /// Every node that may be asked, the node itself included.
    pub reach: Vec<String>,
    /// The holders of this level's shares. A neighbour that lends nothing is a helper, but not here.
    #[serde(skip)]
    holders: Vec<String>,
}

impl Plan {
    /// The report on a code's topology.
    pub fn new(code: &Code) -> Result<Self, TooDense> {
        Self::with_rates(code, None)
    }

    /// As [`new`](Self::new), with the [`risk`](Self::risk) at these failure rates.
    pub fn with_rates(code: &Code, rates: Option<Rates>) -> Result<Self, TooDense> {
        let topology = code.topology();
        let ties = Ties::of(topology)?;
        let survival = Survival::search(code, &ties);
        let service = Service::search(topology);
        let mut warnings = warning::find(code, &ties, &survival);
        warnings.extend(
            service
                .iter()
                .flat_map(|service| service.warning(&survival)),
        );
        Ok(Self {
            overhead: topology.overhead(),
            nodes: topology
                .ids()
                .map(|id| NodePlan::new(topology, id))
                .collect(),
            warnings,
            comparison: Comparison::new(code, &survival),
            risk: rates.map(|rates| Risk::estimate(code, &ties, &survival, rates)),
            survival,
            service,
        })
    }

    /// What is stored and what can be lost, in plain sentences.
    pub fn summary(&self) -> Vec<String> {
        let total = |part: fn(&NodePlan) -> usize| self.nodes.iter().map(part).sum::<usize>();
        let storage = format!(
            "Storage: {:.2}x ({} data and {} parity chunks on {}).",
            self.overhead,
            total(|node| node.data),
            total(|node| node.parity),
            count(self.nodes.len(), "node"),
        );
        let mut lines = vec![storage, self.drive_sentence()];
        lines.extend(self.survival.sentences(self.nodes.len()));
        match &self.service {
            _ if self.nodes.len() == 1 => {}
            Some(service) => lines.push(service.sentence()),
            None => {
                lines.push("The network is too large to tell what the service survives.".into())
            }
        }
        lines
    }

    fn drive_sentence(&self) -> String {
        let alone = || self.nodes.iter().map(|node| node.hierarchy[0]);
        let (least, most) = (alone().min().unwrap_or(0), alone().max().unwrap_or(0));
        let drives = match (least, most) {
            (_, 0) => return "No node is sure to repair a drive without the others.".into(),
            _ if least == most => count(most, "drive"),
            _ => format!("{least} to {most} drives"),
        };
        match self.nodes.len() {
            1 => format!("Any {drives} can be lost."),
            _ => format!("Every node can lose {drives} at the same time, and repairs them alone."),
        }
    }
}

impl NodePlan {
    fn new(topology: &Topology, id: NodeId) -> Self {
        let node = topology.node(id);
        let holders_at = |level| {
            let shares = topology
                .shares(id)
                .iter()
                .filter(|share| share.level() == level);
            let mut holders: Vec<NodeId> =
                shares.flat_map(|share| share.holders()).copied().collect();
            holders.sort_unstable();
            holders
        };
        let levels = (0..=topology.depth(id)).map(|level| LevelPlan {
            level,
            helpers: names(topology, &topology.helpers(id, level)),
            reach: names(topology, &topology.reach(id, level)),
            holders: names(topology, &holders_at(level)),
        });
        Self {
            name: node.name().to_owned(),
            label: node.label().map(str::to_owned),
            data: node.data(),
            parity: node.parity(),
            shared: node.shared(),
            hierarchy: topology.hierarchy(id),
            levels: levels.collect(),
            survives_own_loss: survival::rows_sent(topology, id) >= node.data(),
        }
    }

    /// The helpers that hold a share, by level, such as `1: v1, v3; 2: v7, v9`.
    pub fn helpers_by_level(&self) -> String {
        let lending = self.levels.iter().filter(|level| !level.holders.is_empty());
        let levels =
            lending.map(|level| format!("{}: {}", level.level, words::list(&level.holders)));
        levels.collect::<Vec<_>>().join("; ")
    }
}
