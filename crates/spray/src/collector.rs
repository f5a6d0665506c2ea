//! The part that asks nodes and recovers packets.

use std::collections::{BTreeMap, HashMap};

use crate::solve::{Plan, Reduction, System};
use crate::symbols::Symbols;
use crate::{Combination, Decoder, SourceId};

/// A collector, which knows only what the nodes that it asked have answered.
///
/// It need not know how many sources there are, so sources may join late or never.
#[derive(Clone, Debug, Default)]
pub struct Collector {
    /// The source and length in bytes of each unknown.
    packets: Vec<(SourceId, usize)>,
    columns: HashMap<SourceId, usize>,
    /// Packets that are known as soon as they are named.
    empty_packets: Vec<SourceId>,
    system: System,
    sums: Vec<Symbols>,
}

impl Collector {
    /// A collector that has asked no node yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes one node's answer.
    pub fn add(&mut self, combination: Combination) {
        let mut row = Vec::with_capacity(combination.terms.len());
        for term in combination.terms {
            if term.length_bytes == 0 {
                self.empty_packets.push(term.source);
                continue;
            }
            let column = *self.columns.entry(term.source).or_insert_with(|| {
                self.packets.push((term.source, term.length_bytes));
                self.packets.len() - 1
            });
            row.push((column, term.coefficient));
        }
        self.system.rows.push(row);
        self.system.columns = self.packets.len();
        self.sums.push(combination.sum);
    }

    /// Every packet that `decoder` can get from the answers so far.
    pub fn decode(&self, decoder: Decoder) -> BTreeMap<SourceId, Vec<u8>> {
        let width = self.sums.iter().map(Symbols::len).max().unwrap_or(0);
        let plan = Plan::new(&self.system, decoder, width, &());
        let solved = self.packets.iter().zip(plan.solve(&self.sums));
        solved
            .zip(plan.determined())
            .filter(|&(_, &determined)| determined)
            .map(|((&(source, length_bytes), value), _)| (source, value.to_bytes(length_bytes)))
            .chain(self.empty_packets.iter().map(|&id| (id, Vec::new())))
            .collect()
    }

    /// How many of the answers are independent.
    pub(crate) fn rank(&self) -> usize {
        Reduction::eliminate(&self.system, &()).pivots().count()
    }
}

impl FromIterator<Combination> for Collector {
    fn from_iter<I: IntoIterator<Item = Combination>>(answers: I) -> Self {
        let mut collector = Self::new();
        answers.into_iter().for_each(|answer| collector.add(answer));
        collector
    }
}
