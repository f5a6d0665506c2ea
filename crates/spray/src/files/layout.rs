//! Which files go into which entries, and with what coefficients.

use std::collections::HashMap;
use std::path::PathBuf;

use hiercode_gf::Gf16;

use super::entry::{Entry, Family, Header, Label};
use super::inputs::Input;
use crate::solve::{Reduction, Row, System};
use crate::{Error, Fountain, NodeId, Progress, Source, SourceId, StorageNode};

/// An entry that is yet to be written.
pub(super) struct Slot<'a> {
    pub path: PathBuf,
    /// The entry that it replaces, whose sum it adds to.
    pub earlier: Option<&'a Entry>,
    /// The places in the list of inputs of the files that it takes in, with their coefficients.
    pub arrivals: Row,
    id: NodeId,
    node: StorageNode,
}

impl<'a> Slot<'a> {
    pub fn new(family: Family, id: NodeId, path: PathBuf, seed: u64) -> Self {
        Self {
            path,
            earlier: None,
            arrivals: Row::new(),
            id,
            node: StorageNode::new(id, family.field, seed),
        }
    }

    pub fn after(earlier: &'a Entry, seed: u64) -> Self {
        let Header { family, node, .. } = earlier.header;
        Self {
            earlier: Some(earlier),
            ..Self::new(family, node, earlier.path.clone(), seed)
        }
    }

    fn earlier_terms(&self) -> &'a [(Label, Gf16)] {
        self.earlier.map_or(&[], |entry| &entry.header.terms)
    }

    fn receive(&mut self, place: usize, id: SourceId, label: &Label) {
        let terms = self.earlier_terms();
        let held = terms.binary_search_by_key(&&label.name, |(held, _)| &held.name);
        if held.is_err() {
            self.arrivals.push((place, self.node.coefficient(id)));
        }
    }

    /// Taking a file out of a sum changes the rank just as putting it in does.
    fn toggle(&mut self, place: usize, label: &Label) {
        match self.arrivals.iter().position(|arrival| arrival.0 == place) {
            Some(index) => drop(self.arrivals.remove(index)),
            None => self.receive(place, label.source_id(), label),
        }
    }
}

pub(super) struct Layout<'a> {
    pub family: Family,
    /// How many files the spray has, with the inputs.
    pub sources: usize,
    pub inputs: &'a [Input],
    pub slots: Vec<Slot<'a>>,
}

impl Layout<'_> {
    /// The decentralized code: each file picks `degree` nodes.
    pub fn let_sources_pick(&mut self, degree: usize, seed: u64) {
        let mut slots_by_node = vec![Vec::new(); self.family.nodes];
        for (index, slot) in self.slots.iter().enumerate() {
            slots_by_node[slot.id.0 as usize].push(index);
        }
        for (place, Input { label, .. }) in self.inputs.iter().enumerate() {
            let id = label.source_id();
            for node in Source::new(id, seed).pick_nodes(self.family.nodes, degree) {
                for &index in &slots_by_node[node.0 as usize] {
                    self.slots[index].receive(place, id, label);
                }
            }
        }
    }

    /// The fountain code: each node picks its files.
    pub fn let_nodes_pick(&mut self, fountain: &Fountain) {
        let ids = Vec::from_iter(self.inputs.iter().map(|input| input.label.source_id()));
        for slot in &mut self.slots {
            for place in slot.node.pick_sources(fountain, ids.len()) {
                slot.receive(place, ids[place], &self.inputs[place].label);
            }
        }
    }

    /// Makes sure that all entries together determine all files, which a sparse draw does not.
    ///
    /// Each file without a pivot goes to one more entry, among those that add nothing so far. That
    /// raises the rank by one. Returns how many files needed this.
    pub fn top_up(&mut self, progress: &dyn Progress) -> Result<usize, Error> {
        let (free, idle) = self.without_pivots(progress);
        for (&place, &index) in free.iter().zip(&idle) {
            // A file from before an append is not at hand.
            if let Some(input) = self.inputs.get(place) {
                self.slots[index].toggle(place, &input.label);
            }
        }
        if free.is_empty() || self.without_pivots(progress).0.is_empty() {
            return Ok(free.len());
        }
        Err(Error::Failed(format!(
            "the {} entries would not restore all {} files, so nothing was written; \
             spray anew with more nodes or a higher degree",
            self.slots.len(),
            self.sources
        )))
    }

    /// The columns and the rows that elimination leaves over.
    fn without_pivots(&self, progress: &dyn Progress) -> (Vec<usize>, Vec<usize>) {
        let system = self.system();
        let mut columns = Vec::from_iter((0..system.columns).map(Some));
        let mut rows = Vec::from_iter((0..system.rows.len()).map(Some));
        for pivot in Reduction::eliminate(&system, progress).pivots() {
            (columns[pivot.column], rows[pivot.row]) = (None, None);
        }
        [columns, rows]
            .map(|left| left.into_iter().flatten().collect())
            .into()
    }

    /// The equations of all entries. The inputs have the first columns.
    fn system(&self) -> System {
        let labels = self.inputs.iter().map(|input| &input.label);
        let mut columns: HashMap<&Label, usize> = labels.zip(0..).collect();
        let mut rows = Vec::with_capacity(self.slots.len());
        for slot in &self.slots {
            let mut row = slot.arrivals.clone();
            for (label, coefficient) in slot.earlier_terms() {
                let next = columns.len();
                row.push((*columns.entry(label).or_insert(next), *coefficient));
            }
            rows.push(row);
        }
        let columns = columns.len();
        System { rows, columns }
    }

    pub fn header(&self, slot: &Slot) -> Header {
        let term =
            |&(place, coefficient): &(usize, Gf16)| (self.inputs[place].label.clone(), coefficient);
        let mut terms = slot.earlier_terms().to_vec();
        terms.extend(slot.arrivals.iter().map(term));
        terms.sort_by(|a, b| a.0.name.cmp(&b.0.name));
        Header {
            family: self.family,
            node: slot.id,
            sources: self.sources,
            terms,
        }
    }
}
