//! The dense part of a system: inverting it, and applying the inverse to payloads.

use hiercode_gf::{Field, Gf8, Gf16, Matrix, Transform};
use rayon::prelude::*;

use super::schedule::Pivot;
use crate::Progress;
use crate::symbols::Symbols;

/// Rows that join an inversion together, so that the others pass through the cache once for all.
const BATCH_ROWS: usize = 32;

/// The outputs of one thread's task, few enough to stay in its cache.
const GROUP_ROWS: usize = 80;

/// Gauss–Jordan inversion in place, which skips dependent rows.
///
/// Row `i` of `solved` gives the unknown of pivot `i`. In it, a pivot's column stands for the right
/// side of that pivot's row, and any other column for an unknown that is still free.
pub(super) struct Inversion {
    pivots: Vec<Pivot>,
    solved: Vec<Symbols>,
    free: Vec<usize>,
}

impl Inversion {
    pub fn new(columns: usize) -> Self {
        Self {
            pivots: Vec::new(),
            solved: Vec::new(),
            free: (0..columns).collect(),
        }
    }

    /// Takes rows until there are no more or no unknown is free.
    pub fn of(
        columns: usize,
        rows: impl Iterator<Item = Symbols>,
        progress: &dyn Progress,
    ) -> Self {
        let mut inversion = Self::new(columns);
        let mut rows = rows.enumerate().peekable();
        while !inversion.free.is_empty() && rows.peek().is_some() {
            let (numbers, batch) = rows.by_ref().take(BATCH_ROWS).unzip();
            let rank = inversion.pivots.len();
            inversion.add_batch(numbers, batch);
            progress.advance((inversion.pivots.len() - rank) as u64);
        }
        inversion
    }

    pub fn pivots(&self) -> &[Pivot] {
        &self.pivots
    }

    fn add_batch(&mut self, numbers: Vec<usize>, mut batch: Vec<Symbols>) {
        replace_unknowns(&mut batch, &self.pivots, &self.solved);
        let old = self.pivots.len();
        for (number, row) in numbers.into_iter().zip(batch) {
            self.add_row(number, row, old);
        }
        let (earlier, added) = self.solved.split_at_mut(old);
        replace_unknowns(earlier, &self.pivots[old..], added);
    }

    /// Adds a row from which the first `old` pivots are gone, and leaves their rows to the caller.
    fn add_row(&mut self, number: usize, row: Symbols, old: usize) {
        let mut row = [row];
        replace_in_chunk(&mut row, &self.pivots[old..], &self.solved[old..]);
        let [mut row] = row;
        let Some(place) = self.free.iter().position(|&c| !row.get(c).is_zero()) else {
            return;
        };
        let column = self.free.swap_remove(place);
        let scale = Gf16::ONE / row.get(column);
        row.set(column, Gf16::ONE);
        let (pivot, row) = (
            [Pivot {
                row: number,
                column,
            }],
            [row.scaled(scale)],
        );
        replace_in_chunk(&mut self.solved[old..], &pivot, &row);
        self.pivots.extend(pivot);
        self.solved.extend(row);
    }

    /// The map from the right sides of the pivots' rows to their unknowns.
    pub fn into_map(self) -> DenseMap {
        let columns: Vec<usize> = self.pivots.iter().map(|pivot| pivot.column).collect();
        DenseMap::new(&self.solved, &columns)
    }
}

/// Replaces, in `rows`, the unknown of each pivot by its row of `solved`.
fn replace_unknowns(rows: &mut [Symbols], pivots: &[Pivot], solved: &[Symbols]) {
    rows.par_chunks_mut(BATCH_ROWS / 2)
        .for_each(|chunk| replace_in_chunk(chunk, pivots, solved));
}

fn replace_in_chunk(rows: &mut [Symbols], pivots: &[Pivot], solved: &[Symbols]) {
    // The pivots' columns change their meaning as sums are added, so they are emptied first.
    let mut factors = Vec::with_capacity(pivots.len() * rows.len());
    for pivot in pivots {
        for row in rows.iter_mut() {
            factors.push(row.get(pivot.column));
            row.set(pivot.column, Gf16::ZERO);
        }
    }
    for (solved, factors) in solved.iter().zip(factors.chunks(rows.len().max(1))) {
        for (row, &factor) in rows.iter_mut().zip(factors) {
            row.add_scaled(factor, solved);
        }
    }
}

/// A dense matrix, prepared for the kernels that fuse many inputs and outputs.
pub(super) struct DenseMap(Vec<Transform>);

impl DenseMap {
    /// The matrix made of these columns of `rows`.
    pub fn new(rows: &[Symbols], columns: &[usize]) -> Self {
        fn prepare<F: Field>(rows: &[Symbols], columns: &[usize]) -> Transform {
            let entry = |row: usize, column: usize| F::from_bits(rows[row].get(columns[column]).0);
            Transform::new(&Matrix::from_fn(rows.len(), columns.len(), entry))
        }
        let groups = rows.par_chunks(GROUP_ROWS).map(|group| {
            if group.iter().all(Symbols::is_in_subfield) {
                prepare::<Gf8>(group, columns)
            } else {
                prepare::<Gf16>(group, columns)
            }
        });
        Self(groups.collect())
    }

    pub fn apply(&self, inputs: Vec<Symbols>) -> Vec<Symbols> {
        let width = inputs.iter().map(Symbols::len).max().unwrap_or(0);
        let inputs: Vec<Symbols> = inputs.into_iter().map(|x| x.widened(width)).collect();
        let inputs: Vec<&[u8]> = inputs.iter().map(Symbols::planes).collect();
        let of_group = |transform: &Transform| {
            let mut outputs = vec![Symbols::zero(width); transform.outputs()];
            let mut planes: Vec<&mut [u8]> = outputs.iter_mut().map(Symbols::planes_mut).collect();
            transform.apply(&inputs, &mut planes);
            outputs
        };
        self.0.par_iter().flat_map_iter(of_group).collect()
    }
}
