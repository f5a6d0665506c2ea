//! Waste, and gaps in the protection.

use hiercode_code::Code;
use hiercode_topology::{NodeId, Topology};
use serde::Serialize;

use super::points;
use super::survival::{Survival, rows_sent};
use crate::ties::Ties;
use crate::words::{self, names};

/// One kind of trouble, with every node that has it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// What is wrong.
    pub kind: WarningKind,
    /// Where.
    pub nodes: Vec<String>,
    /// Both in a sentence, with a mend.
    pub message: String,
}

/// What a [`Warning`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// The node's shares add up to less than its data.
    CannotBeRebuilt,
    /// The node lends all its parity, so even one lost drive may need the links.
    NoLocalRepair,
    /// The node lends parity but has no neighbour.
    UnusedShared,
    /// Each neighbour could be rebuilt with less from this node.
    SurplusShared,
    /// Every sender of one of the node's cycles can be rebuilt at a lower level.
    SurplusCycle,
    /// No path of links leads from the node to the first one.
    Disconnected,
    /// The node is in a set that is fatal only because its nodes have the same Cauchy points.
    RepeatedPoints,
    /// The node is in a set that is fatal by chance, and another seed survives more nodes.
    UnluckyPoints,
    /// The node is in a set whose loss stops a cluster, although the data survives that many.
    ServiceStopsFirst,
}

use WarningKind::*;

pub(super) fn find(code: &Code, ties: &Ties, survival: &Survival) -> Vec<Warning> {
    let (topology, point_fault) = (code.topology(), points::find(code, ties, survival));
    let costs = topology.network().costs_from(NodeId::new(0));
    // What is surplus for one lost node may be just what two lost nodes need.
    let single_losses =
        survival.any_nodes <= 1 && survival.fatal_set_count > 0 && point_fault.is_none();
    let idle_holders = holders_of_idle_cycles(topology);
    let applies = |kind, id: NodeId| {
        let (node, neighbours) = (topology.node(id), topology.neighbours(id));
        let has_surplus = |&other: &NodeId| {
            let lent = topology
                .neighbours(other)
                .iter()
                .map(|&id| topology.node(id).shared());
            lent.sum::<usize>() > topology.node(other).data()
        };
        match kind {
            CannotBeRebuilt => rows_sent(topology, id) < node.data(),
            NoLocalRepair => topology.hierarchy(id)[0] == 0,
            UnusedShared => node.shared() > 0 && neighbours.is_empty(),
            SurplusShared => {
                let lends = node.shared() > 0 && !neighbours.is_empty();
                single_losses && lends && neighbours.iter().all(has_surplus)
            }
            SurplusCycle => single_losses && idle_holders[id.index()],
            Disconnected => costs[id.index()].is_none(),
            RepeatedPoints | UnluckyPoints | ServiceStopsFirst => false,
        }
    };
    let kinds = [
        CannotBeRebuilt,
        NoLocalRepair,
        UnusedShared,
        SurplusShared,
        SurplusCycle,
        Disconnected,
    ];
    let warnings = kinds.into_iter().filter_map(|kind| {
        let ids: Vec<NodeId> = topology.ids().filter(|&id| applies(kind, id)).collect();
        let nodes = names(topology, &ids);
        let message = message(kind, topology, *ids.first()?, &words::list(&nodes))?;
        Some(Warning {
            kind,
            nodes,
            message,
        })
    });
    let of_points = point_fault.as_ref().map(|fault| Warning {
        kind: if fault.repeated {
            RepeatedPoints
        } else {
            UnluckyPoints
        },
        nodes: names(topology, &fault.nodes),
        message: fault.message.clone(),
    });
    of_points.into_iter().chain(warnings).collect()
}

fn holders_of_idle_cycles(topology: &Topology) -> Vec<bool> {
    let mut idle = vec![false; topology.nodes().len()];
    for cycle in topology.cycles() {
        let safe_below =
            |&id: &NodeId| topology.hierarchy(id)[cycle.level() - 1] == topology.node(id).chunks();
        if cycle.senders().iter().all(safe_below) {
            cycle
                .holders()
                .iter()
                .for_each(|id| idle[id.index()] = true);
        }
    }
    idle
}

fn message(kind: WarningKind, topology: &Topology, first: NodeId, nodes: &str) -> Option<String> {
    Some(match kind {
        RepeatedPoints | UnluckyPoints | ServiceStopsFirst => return None,
        CannotBeRebuilt if topology.nodes().len() == 1 => {
            format!("{nodes} cannot be rebuilt if lost whole: there is no other node.")
        }
        CannotBeRebuilt => format!(
            "{nodes} cannot be rebuilt if lost whole. Shares must add up to `data`, and those of {} \
             come to {} of {}. Raise the neighbours' `shared`, add links, or run `hiercode design`.",
            topology.node(first).name(),
            rows_sent(topology, first),
            topology.node(first).data(),
        ),
        NoLocalRepair => format!(
            "All parity is lent on {nodes}, so even one lost drive is repaired over links. \
             Raise `parity`."
        ),
        UnusedShared => format!(
            "Nobody uses the `shared` of {nodes}: no link cooperates. Set it to 0, or add a link."
        ),
        SurplusShared => format!(
            "More is lent than the neighbours' hierarchies use on {nodes}. Any one of these could \
             lower `shared` and `parity`; `hiercode design` finds the least."
        ),
        SurplusCycle => format!(
            "A cycle held by {nodes} adds to no hierarchy: its senders are rebuilt at a lower level."
        ),
        Disconnected => format!(
            "No path of links joins {nodes} to {}, so no traffic can pass between them.",
            topology.nodes()[0].name(),
        ),
    })
}
