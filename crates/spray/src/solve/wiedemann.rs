//! Wiedemann's method: a matrix's inverse is a polynomial in the matrix, so solving takes nothing
//! but products with the sparse matrix itself.

use hiercode_gf::{Field as _, Gf16};
use rand::Rng;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use super::dense::DenseMap;
use super::{System, add_row, shortest_recurrence};
use crate::random::{self, Generator, Purpose};
use crate::symbols::Symbols;

/// Beyond this it would take many minutes where elimination takes seconds.
pub(super) const MAX_UNKNOWNS: usize = 2000;

/// How many random choices of rows and projections are tried.
const ATTEMPTS: u64 = 3;

/// The inverse of the square matrix A that some rows of a system make.
pub(super) struct Wiedemann {
    rows: Vec<usize>,
    /// The polynomial p with p(A) = A⁻¹, from the highest power down.
    polynomial: Vec<Gf16>,
    /// p(A) written out, which pays once packets have more symbols than there are unknowns.
    inverse: Option<DenseMap>,
}

impl Wiedemann {
    /// Candidates, each of which is wrong if its random projection was unlucky.
    pub fn attempts(system: &System, width: usize) -> impl Iterator<Item = Self> {
        (0..ATTEMPTS).filter_map(move |attempt| {
            let mut generator = random::stream(0, Purpose::Projection, [attempt, 0]);
            Self::attempt(system, width, &mut generator)
        })
    }

    fn attempt(system: &System, width: usize, generator: &mut Generator) -> Option<Self> {
        let size = system.columns;
        let all = 0..system.rows.len();
        let useful: Vec<usize> = all.filter(|&row| !system.rows[row].is_empty()).collect();
        let rows: Vec<usize> = useful.choose_multiple(generator, size).copied().collect();
        if rows.len() < size {
            return None;
        }
        let mut polynomial = shortest_recurrence(&projected_powers(system, &rows, generator));
        // The minimal polynomial is x·q(x) + c, so A·q(A) = c. If c is zero, A is singular.
        let scale = polynomial.pop()?.inverse()?;
        polynomial.iter_mut().for_each(|term| *term *= scale);

        let mut solver = Self {
            rows,
            polynomial,
            inverse: None,
        };
        if width > size {
            let identity: Vec<Symbols> = (0..size).map(|i| Symbols::unit(size, i)).collect();
            let inverse = solver.apply_polynomial(system, &identity);
            let inverse: Vec<Symbols> = inverse.into_iter().map(|row| row.widened(size)).collect();
            solver.inverse = Some(DenseMap::new(&inverse, &Vec::from_iter(0..size)));
        }
        Some(solver)
    }

    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    pub fn solve(&self, system: &System, sums: &[Symbols]) -> Vec<Symbols> {
        let sums: Vec<Symbols> = self.rows.iter().map(|&row| sums[row].clone()).collect();
        match &self.inverse {
            Some(inverse) => inverse.apply(sums),
            None => self.apply_polynomial(system, &sums),
        }
    }

    /// p(A)·sums, by Horner's rule.
    fn apply_polynomial(&self, system: &System, sums: &[Symbols]) -> Vec<Symbols> {
        let mut values = vec![Symbols::default(); sums.len()];
        for &coefficient in &self.polynomial {
            let next = |(&row, sum): (&usize, &Symbols)| {
                add_row(sum.clone().scaled(coefficient), &system.rows[row], &values)
            };
            values = self.rows.par_iter().zip(sums).map(next).collect();
        }
        values
    }
}

/// The numbers u·Aⁱ·v for random vectors u and v: twice as many as A has rows, which pins down
/// their recurrence.
fn projected_powers(system: &System, rows: &[usize], generator: &mut Generator) -> Vec<Gf16> {
    let mut random_vector = || Vec::from_iter(rows.iter().map(|_| Gf16(generator.random())));
    let (projection, mut power) = (random_vector(), random_vector());
    let mut sequence = Vec::with_capacity(2 * rows.len());
    for _ in 0..2 * rows.len() {
        sequence.push(projection.iter().zip(&power).map(|(&u, &v)| u * v).sum());
        let product = |&row: &usize| {
            let terms = system.rows[row].iter();
            terms.map(|&(column, factor)| factor * power[column]).sum()
        };
        power = rows.par_iter().with_min_len(64).map(product).collect();
    }
    sequence
}
