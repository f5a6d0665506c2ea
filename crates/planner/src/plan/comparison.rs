//! This code beside replication, one stretched code, and local codes alone.

use hiercode_code::{Code, Request};
use hiercode_topology::{Node, NodeId, Topology};
use serde::Serialize;

use super::Survival;
use crate::words::count;

/// Repair traffic is averaged over real recoveries of this many nodes at most, evenly spaced.
const MAX_SAMPLED_NODES: usize = 50;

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
    /// `hierarchical`, `replication`, `stretched` or `local`.
    pub scheme: &'static str,
    /// Raw bytes stored for each byte of data.
    pub overhead: f64,
    /// Any this many nodes can be lost.
    pub survives_nodes: usize,
    /// Every node repairs this many drives alone.
    pub local_drives: usize,
    /// Traffic between nodes.
    pub link_bytes: LinkBytes,
}

/// Bytes that nodes send to each other. A byte counts once, however many links it crosses.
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

    pub(super) fn new(code: &Code, survival: &Survival) -> Self {
        let topology = code.topology();
        let alone = topology.ids().map(|id| topology.hierarchy(id)[0]);
        let local_drives = alone.min().unwrap_or(0);
        let survive_nodes = survival.any_nodes.max(1).min(topology.nodes().len() - 1);
        let local = local(topology, local_drives);
        let mut schemes = vec![hierarchical(code, survival.any_nodes, local_drives)];
        if survive_nodes > 0 {
            schemes.push(replication(&local, survive_nodes));
            schemes.push(stretched(topology, survive_nodes));
        }
        schemes.push(local);
        Self {
            survive_nodes,
            local_drives,
            schemes,
        }
    }
}

impl Scheme {
    /// The scheme as a row of a table.
    pub fn cells(&self) -> [String; 8] {
        let bytes = |bytes: Option<f64>| bytes.map_or("lost".into(), |bytes| format!("{bytes:.2}"));
        let name = match self.scheme {
            "hierarchical" => "this code",
            "stretched" => "stretched Reed-Solomon",
            "local" => "local codes alone",
            other => other,
        };
        [
            name.into(),
            format!("{:.2}x", self.overhead),
            count(self.survives_nodes, "node"),
            count(self.local_drives, "drive"),
            bytes(Some(self.link_bytes.write)),
            bytes(Some(self.link_bytes.read)),
            bytes(self.link_bytes.drive_repair),
            bytes(self.link_bytes.node_rebuild),
        ]
    }
}

fn total_data(topology: &Topology) -> f64 {
    topology.nodes().iter().map(Node::data).sum::<usize>() as f64
}

fn hierarchical(code: &Code, survives_nodes: usize, local_drives: usize) -> Scheme {
    let topology = code.topology();
    let shares = topology.ids().flat_map(|id| topology.shares(id));
    let sent: usize = shares
        .map(|share| share.width() * share.holders().len())
        .sum();
    let step = topology.nodes().len().div_ceil(MAX_SAMPLED_NODES);
    let sampled: Vec<NodeId> = topology.ids().step_by(step).collect();
    let mean_rows = |lost_chunks: fn(&Node) -> usize, unit: fn(&Node) -> usize| {
        let (mut rows, mut units) = (0, 0);
        for &id in &sampled {
            rows += rows_to_restore(code, id, lost_chunks(topology.node(id)))?;
            units += unit(topology.node(id));
        }
        Some(rows as f64 / units as f64)
    };
    let rebuild = || mean_rows(Node::chunks, Node::data);
    Scheme {
        scheme: "hierarchical",
        overhead: topology.overhead(),
        survives_nodes,
        local_drives,
        link_bytes: LinkBytes {
            write: sent as f64 / total_data(topology),
            read: 0.0,
            drive_repair: mean_rows(|_| 1, |_| 1),
            node_rebuild: (survives_nodes > 0).then(rebuild).flatten(),
        },
    }
}

/// The rows that other nodes send to restore a node's first chunks.
fn rows_to_restore(code: &Code, id: NodeId, chunks: usize) -> Option<usize> {
    let lost = code.chunks(id).take(chunks);
    let recovery = code.recover(&Request::new(id, lost.clone()).erasing(lost))?;
    let remote = recovery.parts().iter().filter(|part| part.node != id);
    Some(remote.map(|part| part.rows()).sum())
}

fn local(topology: &Topology, local_drives: usize) -> Scheme {
    Scheme {
        scheme: "local",
        overhead: 1.0 + (local_drives * topology.nodes().len()) as f64 / total_data(topology),
        survives_nodes: 0,
        local_drives,
        link_bytes: LinkBytes {
            drive_repair: (local_drives > 0).then_some(0.0),
            ..LinkBytes::default()
        },
    }
}

/// Each copy has a local code. A lost node fetches its own data and its copies of the others'.
fn replication(local: &Scheme, survives_nodes: usize) -> Scheme {
    let copies = (survives_nodes + 1) as f64;
    Scheme {
        scheme: "replication",
        overhead: local.overhead * copies,
        survives_nodes,
        local_drives: local.local_drives,
        link_bytes: LinkBytes {
            write: copies - 1.0,
            read: 0.0,
            drive_repair: local.link_bytes.drive_repair.or(Some(1.0)),
            node_rebuild: Some(copies),
        },
    }
}

/// Each node keeps as many pieces of every object as it has `data`, and the largest nodes' worth
/// of them is parity. As in this code, a node combines its pieces before it sends them.
fn stretched(topology: &Topology, survives_nodes: usize) -> Scheme {
    let mut pieces: Vec<usize> = topology.nodes().iter().map(Node::data).collect();
    pieces.sort_unstable_by(|a, b| b.cmp(a));
    let needed: usize = pieces[survives_nodes..].iter().sum();
    let all = total_data(topology);
    let rows_to_restore = |node: usize, lost: usize| {
        let mut wanted = needed.saturating_sub(pieces[node] - lost);
        let others = pieces
            .iter()
            .enumerate()
            .filter(|&(other, _)| other != node);
        let read = others.map_while(|(_, &has)| {
            let read = has.min(wanted);
            wanted -= read;
            (read > 0).then_some(read.min(lost))
        });
        read.sum::<usize>() as f64
    };
    let over_nodes = |part: &dyn Fn(usize) -> f64| (0..pieces.len()).map(part).sum::<f64>();
    let share_of = |node: usize| pieces[node] as f64 / all;
    let remote = 1.0 - over_nodes(&|node| share_of(node).powi(2));
    let overhead = all / needed as f64;
    Scheme {
        scheme: "stretched",
        overhead,
        survives_nodes,
        local_drives: 0,
        link_bytes: LinkBytes {
            write: overhead * remote,
            read: remote,
            drive_repair: Some(over_nodes(&|node| {
                share_of(node) * rows_to_restore(node, 1)
            })),
            node_rebuild: Some(
                over_nodes(&|node| rows_to_restore(node, pieces[node])) / needed as f64,
            ),
        },
    }
}
