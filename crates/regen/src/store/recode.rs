//! One draw of a repair's random coefficients, applied first to coefficients and then to bytes.

use hiercode_gf::{Gf16, Matrix, Transform};
use rand::Rng;

use super::survey::Survey;
use crate::nodes::NodeSet;
use crate::plan::{Schedule, Transfer};

/// What one node does: it combines its own packets and those it receives.
struct Mixer {
    /// The node, if it has a piece.
    own: Option<usize>,
    /// Places in the schedule.
    receives: Vec<usize>,
    /// A column for each input, own packets first. A row for each packet sent or, at the
    /// newcomer, kept.
    mix: Matrix<Gf16>,
}

pub(super) struct Recoding<'a> {
    transfers: &'a [Transfer],
    /// One for each sender in the schedule's order, then the newcomer's.
    mixers: Vec<Mixer>,
}

impl<'a> Recoding<'a> {
    pub fn draw(
        schedule: &'a Schedule,
        newcomer: usize,
        survivors: NodeSet,
        packets: usize,
        rng: &mut impl Rng,
    ) -> Self {
        let transfers = &schedule.transfers[..];
        let senders = (transfers.chunk_by(|a, b| a.from == b.from))
            .map(|sent| (sent[0].from, sent.iter().map(|t| t.packets).sum()));
        let mixer = |(node, outputs): (usize, usize)| {
            let receives: Vec<usize> = (0..transfers.len())
                .filter(|&place| transfers[place].to == node)
                .collect();
            let own = survivors.contains(node).then_some(node);
            let received: usize = receives.iter().map(|&place| transfers[place].packets).sum();
            let inputs = own.map_or(0, |_| packets) + received;
            let mix = Matrix::from_fn(outputs, inputs, |_, _| Gf16(rng.random()));
            Mixer { own, receives, mix }
        };
        Self {
            mixers: senders.chain([(newcomer, packets)]).map(mixer).collect(),
            transfers,
        }
    }

    /// The survivors whose pieces are read.
    pub fn helpers(&self) -> NodeSet {
        self.mixers.iter().filter_map(|mixer| mixer.own).collect()
    }

    /// The coefficients that the new piece will have.
    pub fn coefficients(&self, survey: &Survey, file_packets: usize) -> Matrix<Gf16> {
        let starts = self.packet_starts();
        let mut sent = Matrix::zero(0, file_packets);
        for mixer in &self.mixers {
            let own = mixer.own.map(|node| survey.coefficients(node));
            let own_rows = own
                .into_iter()
                .flat_map(|m| (0..m.rows()).map(|row| m.row(row)));
            let received = (mixer.receives.iter()).flat_map(|&t| starts[t]..starts[t + 1]);
            let inputs = own_rows.chain(received.map(|row| sent.row(row)));
            let outputs = mixer.mix.product(&Matrix::from_rows(file_packets, inputs));
            (0..outputs.rows()).for_each(|row| sent.push_row(outputs.row(row)));
        }
        sent.select_rows(starts[self.transfers.len()]..sent.rows())
    }

    pub fn pipeline(&self) -> Pipeline<'_> {
        let transforms = self.mixers.iter().map(|mixer| Transform::new(&mixer.mix));
        Pipeline {
            mixers: self.mixers.iter().zip(transforms).collect(),
            starts: self.packet_starts(),
            sent: Vec::new(),
            link_bytes: vec![0; self.transfers.len()],
        }
    }

    /// With all packets sent numbered in order, where each transfer starts, and the last ends.
    fn packet_starts(&self) -> Vec<usize> {
        let mut starts = vec![0];
        for (place, transfer) in self.transfers.iter().enumerate() {
            starts.push(starts[place] + transfer.packets);
        }
        starts
    }
}

/// Runs stripes through the nodes.
pub(super) struct Pipeline<'a> {
    mixers: Vec<(&'a Mixer, Transform)>,
    starts: Vec<usize>,
    /// One slice of each packet sent, then of each packet of the new piece.
    sent: Vec<u8>,
    /// What the receiver of each transfer has been handed so far.
    pub link_bytes: Vec<u64>,
}

impl Pipeline<'_> {
    /// The new piece's block, from the helpers' blocks that `survey` has loaded.
    pub fn run(&mut self, survey: &Survey, slice_bytes: usize) -> &[u8] {
        let packets: usize = self.mixers.iter().map(|(mixer, _)| mixer.mix.rows()).sum();
        self.sent.resize(packets * slice_bytes, 0);
        let mut filled = 0;
        for (mixer, transform) in &self.mixers {
            let (earlier, free) = self.sent.split_at_mut(filled);
            let own = mixer.own.map_or(&[][..], |node| survey.block(node));
            let mut inputs: Vec<&[u8]> = own.chunks(slice_bytes).collect();
            for &place in &mixer.receives {
                let [start, end] = [place, place + 1].map(|p| self.starts[p] * slice_bytes);
                let message = &earlier[start..end];
                self.link_bytes[place] += message.len() as u64;
                inputs.extend(message.chunks(slice_bytes));
            }
            let outputs = free.chunks_mut(slice_bytes).take(mixer.mix.rows());
            transform.apply(&inputs, &mut outputs.collect::<Vec<_>>());
            filled += mixer.mix.rows() * slice_bytes;
        }
        &self.sent[self.starts[self.link_bytes.len()] * slice_bytes..]
    }
}
