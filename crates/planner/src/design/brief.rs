//! What a design starts from, and the numbers that it chooses.

use hiercode_topology::{Cycle, Draft, NodeId, Sizes, Topology, TopologyError};

use super::Goal;
use super::meter::Meter;
use crate::ties::{Ties, TooDense};

/// The draft and the goal, with the lists that every step of the search needs.
pub(super) struct Brief<'a> {
    pub draft: &'a Draft,
    pub goal: Goal,
    pub meter: &'a Meter<'a>,
    neighbours: Vec<Vec<NodeId>>,
    costs: Vec<Vec<Option<f64>>>,
}

/// Sizes for each node, and a width for each added cycle. They are fractions in a relaxation.
#[derive(Clone, Debug)]
pub(super) struct Choice {
    pub data: Vec<f64>,
    pub shared: Vec<f64>,
    pub widths: Vec<f64>,
    /// How many of a node's data chunks are left unprotected because nothing else is possible.
    pub short: Vec<f64>,
    /// Parity chunks of all nodes together, with a heavy fine for each chunk that is short.
    pub parity: f64,
}

impl Choice {
    pub fn total_data(&self) -> f64 {
        self.data.iter().sum()
    }

    pub fn overhead(&self) -> f64 {
        1.0 + self.parity / self.total_data()
    }

    pub fn falls_short(&self) -> bool {
        self.short.iter().any(|&chunks| chunks > super::TOLERANCE)
    }
}

impl<'a> Brief<'a> {
    pub fn new(draft: &'a Draft, goal: Goal, meter: &'a Meter<'a>) -> Self {
        let network = draft.network();
        Self {
            draft,
            goal,
            meter,
            neighbours: network.ids().map(|id| network.neighbours(id)).collect(),
            costs: network.ids().map(|id| network.costs_from(id)).collect(),
        }
    }

    pub fn ids(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        self.draft.network().ids()
    }

    pub fn name(&self, id: NodeId) -> &str {
        self.draft.network().name(id)
    }

    pub fn neighbours(&self, id: NodeId) -> &[NodeId] {
        &self.neighbours[id.index()]
    }

    pub fn are_neighbours(&self, a: NodeId, b: NodeId) -> bool {
        self.neighbours(a).binary_search(&b).is_ok()
    }

    /// The cost of the cheapest path, which is infinite if there is none.
    pub fn cost(&self, from: NodeId, to: NodeId) -> f64 {
        self.costs[from.index()][to.index()].unwrap_or(f64::INFINITY)
    }

    /// The ties that there are if every link and cycle carries a share.
    pub fn ties(&self, added: &[Cycle]) -> Result<Ties, TooDense> {
        let by_links = self.ids().map(|id| [self.neighbours(id), &[id]].concat());
        let mut groups: Vec<_> = by_links.collect();
        let mut by_cycles = vec![Vec::new(); groups.len()];
        for (sender, share) in self
            .draft
            .cycles()
            .iter()
            .chain(added)
            .flat_map(Cycle::shares)
        {
            for &holder in share.holders() {
                by_cycles[holder.index()].extend([sender, holder]);
            }
        }
        groups.extend(by_cycles);
        Ties::new(self.neighbours.len(), &groups)
    }

    /// The topology of a choice in whole numbers. Cycles of width 0 are left out.
    pub fn topology(&self, added: &[Cycle], choice: &Choice) -> Result<Topology, TopologyError> {
        let cycles: Vec<Cycle> = (added.iter().zip(&choice.widths))
            .filter_map(|(cycle, &width)| {
                resized(cycle, vec![width as usize; cycle.senders().len()])
            })
            .collect();
        let sizes = self.ids().map(|id| {
            let shared = choice.shared[id.index()] as usize;
            let for_cycles = held_rows(self.draft.cycles().iter().chain(&cycles), id);
            Sizes {
                data: choice.data[id.index()] as usize,
                parity: (self.goal.local_drives + shared + for_cycles).max(1),
                shared,
            }
        });
        self.draft.complete(&sizes.collect::<Vec<_>>(), &cycles)
    }
}

pub(super) fn resized(cycle: &Cycle, widths: Vec<usize>) -> Option<Cycle> {
    Cycle::new(
        cycle.level(),
        cycle.senders().to_vec(),
        cycle.holders().to_vec(),
        widths,
    )
}

/// The rows that these cycles make a node hold, over all levels.
pub(super) fn held_rows<'a>(cycles: impl Iterator<Item = &'a Cycle>, holder: NodeId) -> usize {
    widest_by_level(cycles, holder).iter().sum()
}

/// The widest share that a node holds at each level.
pub(super) fn widest_by_level<'a>(
    cycles: impl Iterator<Item = &'a Cycle>,
    holder: NodeId,
) -> [usize; hiercode_topology::MAX_LEVEL + 1] {
    let mut widest = [0; _];
    let own = cycles.filter(|cycle| cycle.holders().contains(&holder));
    for (_, share) in own.flat_map(Cycle::shares) {
        if share.holders().contains(&holder) {
            widest[share.level()] = share.width().max(widest[share.level()]);
        }
    }
    widest
}
