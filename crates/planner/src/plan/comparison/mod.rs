//! This code beside the usual alternatives, each at its best on the same drives and links.

mod groups;
mod hierarchical;
mod mirror;
mod sites;
mod striped;

use hiercode_code::Code;
use hiercode_topology::NodeId;
use serde::Serialize;

use self::hierarchical::Hierarchical;
use self::mirror::Mirror;
use self::sites::{Protection, Sites, Traffic};
use self::striped::{Placement, Striped};
use super::survival::Survival;
use crate::words::{count, rounded};

/// Writes and reads are averaged over this many nodes at most, evenly spaced.
const MAX_WRITING_NODES: usize = 200;
/// And repairs over this many.
const MAX_REPAIRED_NODES: usize = 50;

/// Ways to protect the same data on the same nodes.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The nodes that the alternatives must survive: as many as this code does, and at least one.
    pub survive_nodes: usize,
    /// The drives that they repair alone where they can: as many as this code's weakest node.
    pub local_drives: usize,
    /// This code first, then the alternatives.
    pub schemes: Vec<Scheme>,
}

/// One way to protect the data.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Scheme {
    /// `hierarchical`, `replication`, `stretched`, `local`, and then `xor` and `xor_groups`, which
    /// for more than one lost node are `parity` and `parity_groups`.
    pub scheme: &'static str,
    /// Raw bytes stored for each byte of data.
    pub overhead: f64,
    /// Any this many nodes can be lost.
    pub survives_nodes: usize,
    /// Every node repairs this many drives alone.
    pub local_drives: usize,
    /// Traffic between nodes. A byte counts once, however many links it crosses.
    pub link_bytes: LinkBytes,
    /// The same traffic, with each byte times the cost of its cheapest path.
    pub link_cost: LinkBytes,
}

/// Bytes that nodes send to each other.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct LinkBytes {
    /// For each byte written at its home.
    pub write: f64,
    /// For each byte read at its home, with nothing lost.
    pub read: f64,
    /// For each byte of a lost drive, if it can be repaired.
    pub drive_repair: Option<f64>,
    /// For each byte of a lost node's own data, to restore all that the node kept, if that can be done.
    pub node_rebuild: Option<f64>,
}

impl Comparison {
    /// The headings of the [`cells`](Scheme::cells).
    pub const HEADINGS: [&str; 8] = [
        "scheme",
        "storage",
        "survives",
        "repairs alone",
        "write",
        "read",
        "drive repair",
        "node rebuild",
    ];
    /// What the last four columns count.
    pub const UNITS: &str = "The last four columns are bytes sent between nodes for each byte \
                             written, read, repaired, or of a lost node's data.";
    /// The headings of the [`cost_cells`](Scheme::cost_cells).
    pub const COST_HEADINGS: [&str; 5] =
        ["link cost", "write", "read", "drive repair", "node rebuild"];
    /// What those columns count.
    pub const COST_UNITS: &str = "The same bytes, each times the cost of its cheapest path.";

    pub(super) fn new(code: &Code, survival: &Survival) -> Self {
        let topology = code.topology();
        let alone = topology.ids().map(|id| topology.hierarchy(id)[0]);
        let sites = Sites::new(topology, alone.min().unwrap_or(0));
        let lost = survival.any_nodes.max(1).min(topology.nodes().len() - 1);
        let this_code = Hierarchical::new(&sites, code, survival.any_nodes);
        let pieces = sites.pieces();
        let mirrored = |name, lost| {
            let parts = pieces.iter().map(|piece| Mirror::new(&sites, piece, lost));
            Scheme::new(name, &sites, &Vec::from_iter(parts))
        };
        let striped = |name, placement, groups: &[Vec<NodeId>]| {
            let parts = groups
                .iter()
                .map(|group| Striped::new(&sites, placement, group, lost));
            Scheme::new(name, &sites, &Vec::from_iter(parts))
        };
        let raw = this_code.raw();
        let mut schemes = vec![Scheme::new("hierarchical", &sites, &[this_code])];
        if lost == 0 {
            schemes.push(mirrored("local", 0));
        } else {
            let [across, in_groups] = match lost {
                1 => ["xor", "xor_groups"],
                _ => ["parity", "parity_groups"],
            };
            schemes.extend([
                mirrored("replication", lost),
                striped("stretched", Placement::Stretched, &pieces),
                mirrored("local", 0),
                striped(across, Placement::AtHome, &pieces),
            ]);
            if survival.any_nodes > 0
                && let Some(groups) = groups::search(&sites, &pieces, lost, raw)
            {
                schemes.push(striped(in_groups, Placement::AtHome, &groups));
            }
        }
        Self {
            survive_nodes: lost,
            local_drives: sites.local_drives,
            schemes,
        }
    }
}

impl Scheme {
    /// Every node is in one of the `parts`.
    fn new<P: Protection>(scheme: &'static str, sites: &Sites<'_>, parts: &[P]) -> Self {
        let ids: Vec<NodeId> = sites.topology.ids().collect();
        let data = |id| sites.data(id);
        let write = mean(parts, &ids, MAX_WRITING_NODES, data, |part, id| {
            Some(part.write(id))
        });
        let read = mean(parts, &ids, MAX_WRITING_NODES, data, |part, id| {
            Some(part.read(id))
        });
        let node_rebuild = mean(parts, &ids, MAX_REPAIRED_NODES, data, P::rebuild);
        let drive_repair = match sites.local_drives {
            0 => mean(parts, &ids, MAX_REPAIRED_NODES, |_| 1.0, P::fetch_chunk),
            _ => Some(Traffic::default()),
        };
        let in_terms_of = |measure: fn(Traffic) -> f64| LinkBytes {
            write: write.map_or(0.0, measure),
            read: read.map_or(0.0, measure),
            drive_repair: drive_repair.map(measure),
            node_rebuild: node_rebuild.map(measure),
        };
        Self {
            scheme,
            overhead: parts.iter().map(P::raw).sum::<f64>() / sites.total_data(&ids),
            survives_nodes: parts.iter().map(P::survives_nodes).min().unwrap_or(0),
            local_drives: sites.local_drives,
            link_bytes: in_terms_of(|traffic| traffic.bytes),
            link_cost: in_terms_of(|traffic| traffic.cost),
        }
    }

    /// The scheme as a row of a table.
    pub fn cells(&self) -> [String; 8] {
        let [write, read, drive_repair, node_rebuild] = self.link_bytes.cells();
        [
            self.title().into(),
            format!("{:.2}x", self.overhead),
            count(self.survives_nodes, "node"),
            count(self.local_drives, "drive"),
            write,
            read,
            drive_repair,
            node_rebuild,
        ]
    }

    /// Its link costs as a row of a table.
    pub fn cost_cells(&self) -> [String; 5] {
        let [write, read, drive_repair, node_rebuild] = self.link_cost.cells();
        [self.title().into(), write, read, drive_repair, node_rebuild]
    }

    fn title(&self) -> &str {
        match self.scheme {
            "hierarchical" => "this code",
            "stretched" => "stretched Reed-Solomon",
            "local" => "local codes alone",
            "xor" => "XOR across nodes",
            "xor_groups" => "XOR in groups",
            "parity" => "parity across nodes",
            "parity_groups" => "parity in groups",
            other => other,
        }
    }
}

impl LinkBytes {
    fn cells(&self) -> [String; 4] {
        let figures = [
            Some(self.write),
            Some(self.read),
            self.drive_repair,
            self.node_rebuild,
        ];
        figures.map(|figure| match figure {
            None => "lost".into(),
            Some(large @ 1000.0..) => format!("{large:.0}"),
            Some(small) if small > 0.0 && small < 0.1 => rounded(small),
            Some(figure) => format!("{figure:.2}"),
        })
    }
}

/// The traffic for one unit, over a sample of the nodes; `None` if it fails at any of them.
fn mean<P: Protection>(
    parts: &[P],
    ids: &[NodeId],
    most_nodes: usize,
    units: impl Fn(NodeId) -> f64,
    traffic: impl Fn(&P, NodeId) -> Option<Traffic>,
) -> Option<Traffic> {
    let sample = ids.iter().copied().step_by(ids.len().div_ceil(most_nodes));
    let at_node = |id| {
        let has_node = |part: &&P| part.members().binary_search(&id).is_ok();
        traffic(parts.iter().find(has_node)?, id)
    };
    let total: Traffic = sample.clone().map(at_node).sum::<Option<_>>()?;
    let units: f64 = sample.map(units).sum();
    Some(Traffic {
        bytes: total.bytes / units,
        cost: total.cost / units,
    })
}
