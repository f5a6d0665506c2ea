//! The pieces that one job reads, and what it finds wrong with them.

use std::collections::BTreeMap;

use hiercode_gf::{Gf16, Matrix};

use super::manifest::Stripe;
use super::piece::{self, PieceReader};
use super::rank::Piece;
use super::{Damage, Fault, Progress, Stage, Store};
use crate::Error;
use crate::nodes::NodeSet;

pub(super) struct Survey<'a> {
    store: &'a Store,
    /// The pieces with a good header, by node.
    readers: BTreeMap<usize, PieceReader>,
    faults: BTreeMap<usize, Fault>,
}

impl<'a> Survey<'a> {
    pub fn open(store: &'a Store, nodes: NodeSet) -> Self {
        let mut survey = Self {
            store,
            readers: BTreeMap::new(),
            faults: BTreeMap::new(),
        };
        for node in nodes.iter() {
            if let Err(fault) = survey.add(node) {
                survey.faults.insert(node, fault);
            }
        }
        survey
    }

    fn add(&mut self, node: usize) -> Result<(), Fault> {
        let name = self.store.name(node);
        let reader = PieceReader::open(&piece::path(&self.store.folder, name))?;
        if reader.header.manifest != self.store.manifest {
            return Err(Fault::Foreign);
        }
        if reader.header.node != name {
            return Err(Fault::Misplaced(reader.header.node));
        }
        // A piece of the wrong length may still have good blocks.
        let length = reader.check_length();
        self.readers.insert(node, reader);
        length
    }

    /// The nodes with a good header.
    pub fn readable(&self) -> NodeSet {
        self.readers.keys().copied().collect()
    }

    /// The nodes in which no fault has been found.
    pub fn whole(&self) -> NodeSet {
        self.readable() - self.faults.keys().copied().collect()
    }

    /// Loads a stripe from readable `nodes`, and returns those whose block is good.
    pub fn load(&mut self, nodes: NodeSet, stripe: Stripe) -> NodeSet {
        let mut good = NodeSet::default();
        for (&node, reader) in self.readers.iter_mut().filter(|r| nodes.contains(*r.0)) {
            match reader.load(stripe) {
                Ok(()) => good = good.with(node),
                Err(fault) => _ = self.faults.entry(node).or_insert(fault),
            }
        }
        good
    }

    /// Checks every block.
    pub fn scan(&mut self, progress: &mut impl FnMut(Progress)) {
        let manifest = &self.store.manifest;
        for stripe in manifest.stripes() {
            if self.load(self.whole(), stripe).is_empty() {
                break;
            }
            progress(Progress::after(Stage::Checking, stripe, manifest));
        }
    }

    /// The block last loaded from a node.
    pub fn block(&self, node: usize) -> &[u8] {
        self.readers[&node].block()
    }

    pub fn coefficients(&self, node: usize) -> &Matrix<Gf16> {
        &self.readers[&node].header.coefficients
    }

    pub fn whole_pieces(&self) -> Vec<Piece> {
        let piece = |node| (node, self.coefficients(node).clone());
        self.whole().iter().map(piece).collect()
    }

    pub fn damage(&self) -> Vec<Damage> {
        let damage = |(&node, fault): (&usize, &Fault)| Damage {
            node: self.store.name(node).to_owned(),
            fault: fault.clone(),
        };
        self.faults.iter().map(damage).collect()
    }

    pub fn lost(&self, reason: impl Into<String>) -> Error {
        Error::Lost {
            reason: reason.into(),
            damaged: self.damage(),
        }
    }
}
