//! Storage nodes that the sources of a decentralized code have sprayed.

use std::collections::BTreeMap;

use rand::Rng;
use rand::seq::index;

use super::grid::Site;
use crate::random::Generator;
use crate::{Collector, Decoder, Field, NodeId, Source, SourceId, StorageNode, sufficient_degree};

/// The length of a packet where only its coming back matters.
pub(super) const SHORT_PACKET_BYTES: usize = 16;

pub(super) fn random_packet(generator: &mut Generator) -> Vec<u8> {
    generator.random::<[u8; SHORT_PACKET_BYTES]>().to_vec()
}

/// How many of `packets`, whose places are their ids, came back as they were.
pub(super) fn count_intact(packets: &[Vec<u8>], recovered: &BTreeMap<SourceId, Vec<u8>>) -> usize {
    let is_intact = |&(id, packet): &(&SourceId, &Vec<u8>)| packets[id.0 as usize] == *packet;
    recovered.iter().filter(is_intact).count()
}

pub(super) struct Network {
    pub nodes: Vec<StorageNode>,
    /// Each source's packet.
    pub packets: Vec<Vec<u8>>,
    /// The nodes that each source sent its packet to.
    picks: Vec<Vec<NodeId>>,
}

impl Network {
    /// Sprays `packets` over GF(2^16), at the paper's degree.
    pub fn spray(packets: Vec<Vec<u8>>, node_count: usize, generator: &mut Generator) -> Self {
        let seed = generator.random();
        let node = |id| StorageNode::new(NodeId(id), Field::Gf16, seed);
        let mut nodes: Vec<StorageNode> = (0..node_count as u32).map(node).collect();
        let degree = sufficient_degree(packets.len(), node_count);
        let mut picks = Vec::with_capacity(packets.len());
        for (id, data) in (0..).zip(&packets) {
            let source = Source::new(SourceId(id), seed);
            let (packet, picked) = (source.packet(data), source.pick_nodes(node_count, degree));
            picked
                .iter()
                .for_each(|node| nodes[node.0 as usize].receive(&packet));
            picks.push(picked);
        }
        Self {
            nodes,
            packets,
            picks,
        }
    }

    pub fn packets_sent(&self) -> usize {
        self.picks.iter().map(Vec::len).sum()
    }

    pub fn bytes_sent(&self) -> usize {
        let sent = self.packets.iter().zip(&self.picks);
        sent.map(|(packet, picked)| packet.len() * picked.len())
            .sum()
    }

    /// The one-hop transmissions that it took, with sources and nodes at these sites.
    pub fn transmissions(&self, sources: &[Site], nodes: &[Site]) -> usize {
        let hops = |(source, picked): (&Site, &Vec<NodeId>)| -> usize {
            picked
                .iter()
                .map(|node| source.hops_to(nodes[node.0 as usize]))
                .sum()
        };
        sources.iter().zip(&self.picks).map(hops).sum()
    }

    /// As many random nodes as there are sources.
    pub fn random_nodes(&self, generator: &mut Generator) -> Vec<usize> {
        index::sample(generator, self.nodes.len(), self.packets.len()).into_vec()
    }

    pub fn collect(&self, asked: &[usize]) -> BTreeMap<SourceId, Vec<u8>> {
        let answers = asked.iter().map(|&node| self.nodes[node].stored().clone());
        Collector::from_iter(answers).decode(Decoder::Elimination)
    }

    /// Whether asking these nodes gives back every packet.
    pub fn recovers_all(&self, asked: &[usize]) -> bool {
        count_intact(&self.packets, &self.collect(asked)) == self.packets.len()
    }
}
