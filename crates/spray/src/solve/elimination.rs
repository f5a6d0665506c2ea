//! Sparse elimination: peel, set unknowns aside where peeling sticks, and solve for those densely.

use hiercode_gf::{Field as _, Gf16};
use rayon::prelude::*;

use super::dense::{DenseMap, Inversion};
use super::schedule::{Pivot, Schedule};
use super::{Decoder, System, add_row};
use crate::Progress;
use crate::symbols::Symbols;

/// The dense part takes time cubic in this.
pub(crate) const MAX_DENSE_UNKNOWNS: usize = 10_000;

/// The most symbols spent on writing the core's unknowns in terms of the inactive ones.
const MAX_CORE_SYMBOLS: usize = 1 << 29;

/// A system's independent rows, each matched with an unknown.
pub(crate) struct Reduction {
    decoder: Decoder,
    schedule: Schedule,
    dense_pivots: Vec<Pivot>,
    inversion: Inversion,
}

impl Reduction {
    pub fn peel(system: &System) -> Self {
        Self {
            decoder: Decoder::Peeling,
            schedule: Schedule::peeling(system),
            dense_pivots: Vec::new(),
            inversion: Inversion::new(0),
        }
    }

    /// Reduces the whole system or, if its dense part is beyond the limits, only peels.
    pub fn eliminate(system: &System, progress: &dyn Progress) -> Self {
        let schedule = Schedule::elimination(system);
        let width = schedule.inactive.len();
        if width > MAX_DENSE_UNKNOWNS || width * schedule.core.len() > MAX_CORE_SYMBOLS {
            return Self::peel(system);
        }

        // With unit vectors as the inactive unknowns, a value lists its dependence on them.
        let mut values = vec![Symbols::default(); system.columns];
        for (place, &column) in schedule.inactive.iter().enumerate() {
            values[column] = Symbols::unit(width, place);
        }
        substitute(system, &schedule.core, &mut values, |_| Symbols::default());
        let dense_row = |&row: &usize| add_row(Symbols::zero(width), &system.rows[row], &values);
        progress.start("eliminating", width.min(schedule.spare.len()) as u64);
        let inversion = Inversion::of(width, schedule.spare.iter().map(dense_row), progress);

        let in_system = |pivot: &Pivot| Pivot {
            row: schedule.spare[pivot.row],
            column: schedule.inactive[pivot.column],
        };
        Self {
            decoder: Decoder::Elimination,
            dense_pivots: inversion.pivots().iter().map(in_system).collect(),
            schedule,
            inversion,
        }
    }

    pub fn pivots(&self) -> impl Iterator<Item = &Pivot> {
        let Schedule {
            peeled,
            core,
            deferred,
            ..
        } = &self.schedule;
        [peeled, core, deferred, &self.dense_pivots]
            .into_iter()
            .flatten()
    }
}

/// A reduction that is ready for payloads.
pub(super) struct Elimination {
    reduction: Reduction,
    inverse: DenseMap,
}

impl Elimination {
    pub fn new(mut reduction: Reduction) -> Self {
        let inversion = std::mem::replace(&mut reduction.inversion, Inversion::new(0));
        Self {
            reduction,
            inverse: inversion.into_map(),
        }
    }

    pub fn decoder(&self) -> Decoder {
        self.reduction.decoder
    }

    pub fn rows(&self) -> Vec<usize> {
        self.reduction.pivots().map(|pivot| pivot.row).collect()
    }

    /// The solution in which every unknown without a pivot is zero.
    pub fn solve(&self, system: &System, sums: &[Symbols]) -> Vec<Symbols> {
        let (schedule, dense) = (&self.reduction.schedule, &self.reduction.dense_pivots);
        let sum = |row: usize| sums[row].clone();
        let mut values = vec![Symbols::default(); system.columns];
        substitute(system, &schedule.peeled, &mut values, sum);
        substitute(system, &schedule.core, &mut values, sum);
        if !dense.is_empty() {
            // What the spare rows lack, with the inactive unknowns at zero, is due to those.
            let residual =
                |pivot: &Pivot| add_row(sum(pivot.row), &system.rows[pivot.row], &values);
            let solved = self.inverse.apply(dense.par_iter().map(residual).collect());
            for (pivot, value) in dense.iter().zip(solved) {
                values[pivot.column] = value;
            }
            substitute(system, &schedule.core, &mut values, sum);
        }
        substitute(system, &schedule.deferred, &mut values, sum);
        values
    }
}

/// Solves each pivot's row for its unknown, in turn.
fn substitute(
    system: &System,
    pivots: &[Pivot],
    values: &mut [Symbols],
    sum_of_row: impl Fn(usize) -> Symbols,
) {
    for &Pivot { row, column } in pivots {
        let terms = &system.rows[row];
        values[column] = Symbols::default();
        let rest = add_row(sum_of_row(row), terms, values);
        let own = terms.iter().find(|term| term.0 == column);
        values[column] = match own.expect("a pivot's row has its unknown").1 {
            Gf16::ONE => rest,
            coefficient => rest.scaled(Gf16::ONE / coefficient),
        };
    }
}
