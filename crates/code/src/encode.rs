//! Encoding through the code's structure: shares, then parity.

use std::ops::Range;

use hiercode_gf::{Transform, xor_into};
use hiercode_topology::NodeId;
use rayon::prelude::*;

use crate::stripe::Aligned;
use crate::{Code, Stripe};

/// So much of every chunk is encoded at a time, which keeps shares and held rows in the cache.
const BLOCK_BYTES: usize = 4096;

/// One node's two steps.
pub(crate) struct NodeEncoder {
    /// Makes the node's own part of its parity, and then the rows of its shares, in one pass.
    spread: Transform,
    /// For each row of a share and each of its holders: that row, and the held row it is added to.
    deliveries: Vec<(usize, usize)>,
    /// Makes the rest of the node's parity of its held rows.
    absorb: Transform,
}

impl Code {
    /// Computes the parity of one codeword. Both lists hold the chunks of every node, in node order.
    ///
    /// # Panics
    /// If the number of chunks is not the topology's, or their lengths differ.
    pub fn encode(&self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        let layout = &self.layout;
        assert_eq!(data.len(), layout.data_total(), "data chunks");
        assert_eq!(parity.len(), layout.parity_total(), "parity chunks");
        let length = data[0].len();
        let even = data.iter().all(|chunk| chunk.len() == length)
            && parity.iter().all(|chunk| chunk.len() == length);
        assert!(even, "chunks differ in length");

        let row_bytes = length
            .next_multiple_of(Aligned::LINE_BYTES)
            .min(BLOCK_BYTES);
        let share_rows = |id| self.encoder(id).spread.outputs() - layout.parity(id).len();
        let share_rows = self.topology().ids().map(share_rows).max();
        let mut scratch = Scratch {
            shares: Aligned::zeros(share_rows.unwrap_or(0) * row_bytes),
            held: Aligned::zeros(layout.held_total() * row_bytes),
            row_bytes,
        };
        for start in (0..length).step_by(BLOCK_BYTES) {
            let block = start..length.min(start + BLOCK_BYTES);
            for id in self.topology().ids() {
                let (data, parity) = (&data[layout.data(id)], &mut parity[layout.parity(id)]);
                scratch.spread(self.encoder(id), data, parity, &block);
            }
            for id in self.topology().ids() {
                let parity = &mut parity[layout.parity(id)];
                scratch.absorb(self.encoder(id), layout.held(id), parity, &block);
            }
        }
    }

    /// Computes a stripe's parity chunks from its data chunks.
    ///
    /// # Panics
    /// If the stripe was made for a code of other sizes.
    pub fn encode_stripe(&self, stripe: &mut Stripe) {
        if stripe.chunk_bytes() > 0 {
            let (data, mut parity) = stripe.split();
            self.encode(&data, &mut parity);
        }
    }

    /// As [`encode_stripe`](Self::encode_stripe), for many stripes on rayon's threads.
    pub fn encode_stripes(&self, stripes: &mut [Stripe]) {
        let stripes = stripes.par_iter_mut();
        stripes.for_each(|stripe| self.encode_stripe(stripe));
    }

    fn encoder(&self, id: NodeId) -> &NodeEncoder {
        self.node(id)
            .encoder
            .get_or_init(|| self.prepare_encoder(id))
    }

    fn prepare_encoder(&self, id: NodeId) -> NodeEncoder {
        let node = self.topology().node(id);
        let mut spread = self.parity_of_symbols(id, 0..node.data());
        let mut deliveries = Vec::new();
        for share in self.shares(id) {
            let first_row = spread.rows() - node.parity();
            for &holder in share.holders() {
                let symbol = self.held_symbols(holder, share.level()).start;
                let data = self.topology().node(holder).data();
                let first_held = self.layout.held(holder).start + symbol - data;
                deliveries.extend((first_row..).zip(first_held..).take(share.width()));
            }
            (0..share.width()).for_each(|row| spread.push_row(share.matrix().row(row)));
        }
        let held = node.data()..node.data() + self.layout.held(id).len();
        NodeEncoder {
            spread: Transform::new(&spread),
            deliveries,
            absorb: Transform::new(&self.parity_of_symbols(id, held)),
        }
    }
}

/// One block of the current node's shares, and of every node's held rows.
struct Scratch {
    shares: Aligned,
    held: Aligned,
    row_bytes: usize,
}

impl Scratch {
    fn spread(
        &mut self,
        encoder: &NodeEncoder,
        data: &[&[u8]],
        parity: &mut [&mut [u8]],
        block: &Range<usize>,
    ) {
        let inputs: Vec<_> = data.iter().map(|chunk| &chunk[block.clone()]).collect();
        let parity = parity.iter_mut().map(|chunk| &mut chunk[block.clone()]);
        let shares = self.shares.bytes_mut().chunks_mut(self.row_bytes);
        let outputs = parity.chain(shares.map(|row| &mut row[..block.len()]));
        let mut outputs: Vec<_> = outputs.take(encoder.spread.outputs()).collect();
        encoder.spread.apply(&inputs, &mut outputs);

        for &(share_row, held_row) in &encoder.deliveries {
            let share = &self.shares.bytes()[share_row * self.row_bytes..][..block.len()];
            let held = &mut self.held.bytes_mut()[held_row * self.row_bytes..][..block.len()];
            xor_into(share, held);
        }
    }

    /// Leaves the held rows as zeros for the next block.
    fn absorb(
        &mut self,
        encoder: &NodeEncoder,
        rows: Range<usize>,
        parity: &mut [&mut [u8]],
        block: &Range<usize>,
    ) {
        let bytes = rows.start * self.row_bytes..rows.end * self.row_bytes;
        let held = &mut self.held.bytes_mut()[bytes];
        let inputs = held.chunks(self.row_bytes).map(|row| &row[..block.len()]);
        let outputs = parity.iter_mut().map(|chunk| &mut chunk[block.clone()]);
        let (inputs, mut outputs): (Vec<_>, Vec<_>) = (inputs.collect(), outputs.collect());
        encoder.absorb.accumulate(&inputs, &mut outputs);
        held.fill(0);
    }
}
