//! Checks the any-K property by rank.
//!
//! Sets are built up one piece at a time, and the pieces still to choose from are kept modulo
//! those chosen. So sets share the elimination of what they have in common, and each ends in one
//! matrix the size of a piece.

use hiercode_gf::{Gf16, Matrix};

use super::logs::Logs;
use crate::nodes::{NodeSet, choose};

/// A node and its coefficients.
pub(super) type Piece = (usize, Matrix<Gf16>);

/// A set of `any` nodes, `newcomer` and some of `others`, that does not determine the file.
pub(super) fn dependent_set(newcomer: &Piece, others: &[Piece], any: usize) -> Option<NodeSet> {
    let (nodes, mut rows) = stack(std::iter::once(newcomer).chain(others));
    Search::new(newcomer).with_first(&nodes, &mut rows, any)
}

/// A set of `any` of the pieces that does not determine the file.
pub(super) fn dependent_among(pieces: &[Piece], any: usize) -> Option<NodeSet> {
    let (nodes, mut rows) = stack(pieces);
    Search::new(pieces.first()?).among(&nodes, &mut rows, any)
}

fn stack<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> (Vec<usize>, Vec<Gf16>) {
    let (mut nodes, mut rows) = (Vec::new(), Vec::new());
    for (node, piece) in pieces {
        nodes.push(*node);
        (0..piece.rows()).for_each(|row| rows.extend(piece.row(row)));
    }
    (nodes, rows)
}

/// In its methods `rows` has the rows of each of `nodes` in turn, each `any` pieces wide.
struct Search {
    packets: usize,
    logs: &'static Logs,
}

impl Search {
    fn new((_, sample): &Piece) -> Self {
        Self {
            packets: sample.rows(),
            logs: Logs::get(),
        }
    }

    fn among(&self, nodes: &[usize], rows: &mut [Gf16], any: usize) -> Option<NodeSet> {
        let piece_size = self.packets * self.packets * any;
        (0..(nodes.len() + 1).saturating_sub(any)).find_map(|first| {
            self.with_first(&nodes[first..], &mut rows[first * piece_size..], any)
        })
    }

    /// Only the first piece's rows are changed.
    fn with_first(&self, nodes: &[usize], rows: &mut [Gf16], any: usize) -> Option<NodeSet> {
        let width = self.packets * any;
        let (first, others) = rows.split_at_mut(self.packets * width);
        let Some(pivots) = self.triangulate(first, width) else {
            return Some(nodes[..any].iter().copied().collect());
        };
        if any == 1 {
            return None;
        }
        let mut rest = self.modulo(first, &pivots, others);
        let dependent = self.among(&nodes[1..], &mut rest, any - 1)?;
        Some(dependent.with(nodes[0]))
    }

    /// Clears each row's first nonzero column in the rows below it, and returns those columns.
    fn triangulate(&self, piece: &mut [Gf16], width: usize) -> Option<Vec<usize>> {
        let mut pivots = Vec::with_capacity(self.packets);
        for top in 0..self.packets {
            let (row, below) = piece[top * width..].split_at_mut(width);
            let pivot = row.iter().position(|symbol| symbol.0 != 0)?;
            self.logs.clear_column(below, row, pivot);
            pivots.push(pivot);
        }
        Some(pivots)
    }

    /// The rows without what the triangular `basis` explains, and without its pivot columns.
    fn modulo(&self, basis: &[Gf16], pivots: &[usize], rows: &[Gf16]) -> Vec<Gf16> {
        let width = basis.len() / self.packets;
        let mut rows = rows.to_vec();
        for (row, &pivot) in basis.chunks(width).zip(pivots) {
            self.logs.clear_column(&mut rows, row, pivot);
        }
        let free: Vec<usize> = (0..width).filter(|c| !pivots.contains(c)).collect();
        let mut rest = Vec::with_capacity(rows.len());
        for row in rows.chunks(width) {
            rest.extend(free.iter().map(|&column| row[column]));
        }
        rest
    }
}

/// About how many products [`dependent_set`] takes for one repair, if a piece is one packet.
/// It grows with the cube of the packets.
pub(super) fn work(nodes: usize, any: usize) -> f64 {
    let (others, wanted) = (nodes - 1, any - 1);
    let at_depth = |depth: usize| {
        let reductions = (depth..=others - wanted + depth)
            .map(|last| choose(last, depth) as f64 * (others - last) as f64);
        reductions.sum::<f64>() * (wanted - depth) as f64
    };
    (0..wanted).map(at_depth).sum::<f64>() + 1.0
}
