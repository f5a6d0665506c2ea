//! Encoding through the code's structure: shares, then parity.

use std::ops::Range;

use hiercode_gf::{Matrix, Transform};
use hiercode_topology::NodeId;
use rayon::prelude::*;

use crate::stripe::Aligned;
use crate::{Code, Stripe};

/// So much of every chunk is encoded at a time, which keeps the data and the held rows in the cache.
const BLOCK_BYTES: usize = 16 << 10;
/// Keeps the same offset of different held rows out of the same cache set.
const ROW_GAP_BYTES: usize = 3 * Aligned::LINE_BYTES;

/// One node's two steps.
pub(crate) struct NodeEncoder {
    /// Adds the node's shares to the rows that other nodes hold.
    send: Transform,
    /// The held row that each output of `send` is added to, in rising order.
    held_rows: Vec<usize>,
    /// Makes the node's parity of its data and its held rows.
    parity: Transform,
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
            .min(BLOCK_BYTES)
            .next_multiple_of(Aligned::LINE_BYTES)
            + ROW_GAP_BYTES;
        let mut held = HeldRows {
            rows: Aligned::zeros(layout.held_total() * row_bytes),
            row_bytes,
        };
        for start in (0..length).step_by(BLOCK_BYTES) {
            let block = start..length.min(start + BLOCK_BYTES);
            if start > 0 {
                held.rows.bytes_mut().fill(0);
            }
            for id in self.topology().ids() {
                held.add_shares(self.encoder(id), &data[layout.data(id)], &block);
            }
            for id in self.topology().ids() {
                let (data, parity) = (&data[layout.data(id)], &mut parity[layout.parity(id)]);
                held.make_parity(self.encoder(id), layout.held(id), data, parity, &block);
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
        let data = self.topology().node(id).data();
        let mut sent = Vec::new();
        for share in self.shares(id) {
            for &holder in share.holders() {
                let symbol = self.held_symbols(holder, share.level()).start;
                let first_held =
                    self.layout.held(holder).start + symbol - self.topology().node(holder).data();
                sent.extend(
                    (0..share.width()).map(|row| (first_held + row, share.matrix().row(row))),
                );
            }
        }
        sent.sort_by_key(|&(held_row, _)| held_row);
        let (held_rows, rows): (_, Vec<_>) = sent.into_iter().unzip();
        NodeEncoder {
            send: Transform::new(&Matrix::from_rows(data, rows)),
            held_rows,
            parity: Transform::new(&self.node(id).parity),
        }
    }
}

/// One block of every node's held rows.
struct HeldRows {
    rows: Aligned,
    row_bytes: usize,
}

impl HeldRows {
    fn add_shares(&mut self, encoder: &NodeEncoder, data: &[&[u8]], block: &Range<usize>) {
        let inputs: Vec<_> = data.iter().map(|chunk| &chunk[block.clone()]).collect();
        let mut rows = self.rows.bytes_mut().chunks_mut(self.row_bytes);
        let (mut outputs, mut next) = (Vec::with_capacity(encoder.held_rows.len()), 0);
        for &held_row in &encoder.held_rows {
            outputs.extend(rows.nth(held_row - next).map(|row| &mut row[..block.len()]));
            next = held_row + 1;
        }
        encoder.send.accumulate(&inputs, &mut outputs);
    }

    fn make_parity(
        &self,
        encoder: &NodeEncoder,
        rows: Range<usize>,
        data: &[&[u8]],
        parity: &mut [&mut [u8]],
        block: &Range<usize>,
    ) {
        let held = &self.rows.bytes()[rows.start * self.row_bytes..rows.end * self.row_bytes];
        let data = data.iter().map(|chunk| &chunk[block.clone()]);
        let inputs = data.chain(held.chunks(self.row_bytes).map(|row| &row[..block.len()]));
        let outputs = parity.iter_mut().map(|chunk| &mut chunk[block.clone()]);
        let (inputs, mut outputs): (Vec<_>, Vec<_>) = (inputs.collect(), outputs.collect());
        encoder.parity.apply(&inputs, &mut outputs);
    }
}
