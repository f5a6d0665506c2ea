//! What every piece says of the store it belongs to, and the sizes that follow from it.

use hiercode_topology::Network;
use serde::{Deserialize, Serialize};

use super::{MAX_FILE_PACKETS, MAX_PIECE_PACKETS};
use crate::CostModel;

/// A symbol of GF(2^16).
const SYMBOL_BYTES: usize = 2;
/// A node's part of a stripe is about this long, so that a stripe stays in the cache.
const BLOCK_BYTES: usize = 128 << 10;
const MAX_BLOCK_BYTES: usize = 4 << 20;
const MAX_FILE_BYTES: u64 = 1 << 60;

/// The part that is known before the file has been read.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Scheme {
    pub id: u64,
    pub any: usize,
    /// Packets in a piece (α).
    pub packets: usize,
    /// What a full stripe holds of each packet.
    pub slice_bytes: usize,
    pub cost: CostModel,
    /// The names, links and costs, as a topology file.
    pub topology: String,
}

#[derive(Clone, PartialEq)]
pub(super) struct Manifest {
    pub scheme: Scheme,
    pub file_bytes: u64,
    pub file_checksum: u64,
}

/// A stretch of the file that is coded on its own: one slice of each of its packets.
#[derive(Clone, Copy)]
pub(super) struct Stripe {
    pub index: u64,
    /// Without padding.
    pub file_bytes: usize,
    pub slice_bytes: usize,
}

impl Scheme {
    pub fn new(id: u64, network: &Network, any: usize, packets: usize, cost: CostModel) -> Self {
        Self {
            id,
            any,
            packets,
            slice_bytes: (BLOCK_BYTES / packets).next_multiple_of(1024),
            cost,
            topology: topology_file(network),
        }
    }

    /// Packets in the file (M).
    pub fn file_packets(&self) -> usize {
        self.any * self.packets
    }

    pub fn full_stripe_bytes(&self) -> usize {
        self.file_packets() * self.slice_bytes
    }

    /// The last stripe has shorter slices, so padding is less than a symbol for each packet.
    pub fn stripe(&self, index: u64, file_bytes: usize) -> Stripe {
        let slice_bytes = file_bytes.div_ceil(self.file_packets());
        Stripe {
            index,
            file_bytes,
            slice_bytes: slice_bytes.next_multiple_of(SYMBOL_BYTES),
        }
    }
}

impl Manifest {
    /// Whether the sizes are safe to compute with and to allocate.
    pub fn is_sane(&self) -> bool {
        let scheme = &self.scheme;
        (1..=MAX_PIECE_PACKETS).contains(&scheme.packets)
            && (1..=MAX_FILE_PACKETS / scheme.packets).contains(&scheme.any)
            && (1..=MAX_BLOCK_BYTES / scheme.packets).contains(&scheme.slice_bytes)
            && scheme.slice_bytes.is_multiple_of(SYMBOL_BYTES)
            && self.file_bytes <= MAX_FILE_BYTES
    }

    pub fn stripe_count(&self) -> u64 {
        (self.file_bytes).div_ceil(self.scheme.full_stripe_bytes() as u64)
    }

    pub fn stripes(&self) -> impl Iterator<Item = Stripe> {
        let full_bytes = self.scheme.full_stripe_bytes() as u64;
        (0..self.stripe_count()).map(move |index| {
            let file_bytes = full_bytes.min(self.file_bytes - index * full_bytes);
            self.scheme.stripe(index, file_bytes as usize)
        })
    }

    pub fn packet_bytes(&self) -> u64 {
        let unpadded = self.file_bytes.div_ceil(self.scheme.file_packets() as u64);
        unpadded.next_multiple_of(SYMBOL_BYTES as u64)
    }

    pub fn piece_bytes(&self) -> u64 {
        self.packet_bytes() * self.scheme.packets as u64
    }
}

/// Names have no quotes or backslashes, so they need no escaping.
fn topology_file(network: &Network) -> String {
    let nodes = (network.names().iter()).map(|name| format!("{{name=\"{name}\"}},"));
    let links = network.links().iter().map(|link| {
        let [a, b] = link.between().map(|end| network.name(end));
        format!("{{between=[\"{a}\",\"{b}\"],cost={:?}}},", link.cost())
    });
    let (nodes, links): (String, String) = (nodes.collect(), links.collect());
    format!("node=[{nodes}]\nlink=[{links}]\n")
}
