//! The part that stores one packet's worth of data.

use std::fmt;

use hiercode_gf::Gf16;
use rand::Rng;
use rand::seq::index;
use serde::Serialize;

use crate::random::{self, Generator, Purpose};
use crate::symbols::Symbols;
use crate::{Fountain, Packet, SourceId};

/// Names a storage node. The nodes of a network are numbered from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

/// The field from which a node draws its coefficients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Field {
    /// GF(2): the node only XORs, as the fountain code asks.
    Gf2,
    /// GF(2^8).
    Gf8,
    /// GF(2^16).
    #[default]
    Gf16,
}

impl Field {
    /// The number of elements, q.
    pub fn order(self) -> u32 {
        match self {
            Self::Gf2 => 2,
            Self::Gf8 => 1 << 8,
            Self::Gf16 => 1 << 16,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Gf2 => "GF(2)",
            Self::Gf8 => "GF(2^8)",
            Self::Gf16 => "GF(2^16)",
        })
    }
}

/// One source's part in a combination.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term {
    pub source: SourceId,
    pub length_bytes: usize,
    pub coefficient: Gf16,
}

/// What a node holds: a sum of packets, each times a coefficient, and the list of those.
#[derive(Clone, Debug, Default)]
pub struct Combination {
    /// In the order of their sources.
    pub(crate) terms: Vec<Term>,
    pub(crate) sum: Symbols,
}

impl Combination {
    /// The sources whose packets are in the sum, in ascending order.
    pub fn sources(&self) -> impl ExactSizeIterator<Item = SourceId> {
        self.terms.iter().map(|term| term.source)
    }

    /// The size of the sum: that of its longest packet, rounded up to an even number.
    pub fn length_bytes(&self) -> usize {
        2 * self.sum.len()
    }
}

/// A storage node, which adds up whatever arrives.
#[derive(Clone, Debug)]
pub struct StorageNode {
    id: NodeId,
    field: Field,
    seed: u64,
    stored: Combination,
}

impl StorageNode {
    /// An empty node whose choices follow from `seed` and its id.
    pub fn new(id: NodeId, field: Field, seed: u64) -> Self {
        Self {
            id,
            field,
            seed,
            stored: Combination::default(),
        }
    }

    /// Adds `packet` with a random coefficient, unless the node has that source's packet already.
    pub fn receive(&mut self, packet: &Packet) {
        let terms = &self.stored.terms;
        let Err(place) = terms.binary_search_by_key(&packet.source, |term| term.source) else {
            return;
        };
        let term = Term {
            source: packet.source,
            length_bytes: packet.length_bytes,
            coefficient: self.coefficient(packet.source),
        };
        self.stored.terms.insert(place, term);
        self.stored
            .sum
            .add_scaled(term.coefficient, &packet.symbols);
    }

    /// What the node answers to a collector.
    pub fn stored(&self) -> &Combination {
        &self.stored
    }

    /// How many different packets this node wants as part of a fountain code.
    pub fn degree(&self, fountain: &Fountain) -> usize {
        fountain.degree_at(self.stream(Purpose::Degree, 0).random())
    }

    /// Picks [`degree`](Self::degree) different places in a list of `sources` sources, uniformly.
    pub fn pick_sources(&self, fountain: &Fountain, sources: usize) -> Vec<usize> {
        let mut generator = self.stream(Purpose::SourceChoice, 0);
        index::sample(&mut generator, sources, self.degree(fountain).min(sources)).into_vec()
    }

    /// Never zero, which would only waste the packet.
    pub(crate) fn coefficient(&self, source: SourceId) -> Gf16 {
        if self.field == Field::Gf2 {
            return Gf16(1);
        }
        let mut generator = self.stream(Purpose::Coefficient, source.0);
        Gf16(generator.random_range(1..self.field.order()) as u16)
    }

    fn stream(&self, purpose: Purpose, subject: u64) -> Generator {
        random::stream(self.seed, purpose, [self.id.0.into(), subject])
    }
}
