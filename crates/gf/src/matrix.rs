//! Dense matrices and Gaussian elimination.

use std::ops::{Index, IndexMut, Mul};

use crate::{Field, Gf8};

/// A dense matrix, stored row by row. It may have no rows or no columns.
///
/// Methods panic on an index out of range and on shapes that do not fit.
///
/// ```
/// use hiercode_gf::{Gf8, Matrix};
///
/// let cauchy = Matrix::from_fn(3, 3, |row, column| Gf8(1) / Gf8((row ^ (column + 3)) as u8));
/// assert_eq!(cauchy.rank(), 3);
/// assert_eq!(&cauchy * &cauchy.inverse().unwrap(), Matrix::identity(3));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Matrix<F = Gf8> {
    rows: usize,
    columns: usize,
    entries: Vec<F>,
}

impl<F: Field> Matrix<F> {
    /// A matrix of zeros.
    pub fn zero(rows: usize, columns: usize) -> Self {
        Self {
            rows,
            columns,
            entries: vec![F::ZERO; rows * columns],
        }
    }

    /// The identity matrix.
    pub fn identity(size: usize) -> Self {
        let mut identity = Self::zero(size, size);
        (0..size).for_each(|index| identity[(index, index)] = F::ONE);
        identity
    }

    /// The matrix with the entries `entry(row, column)`, which are asked for row by row.
    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> F) -> Self {
        let mut entries = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            entries.extend((0..columns).map(|column| entry(row, column)));
        }
        Self {
            rows,
            columns,
            entries,
        }
    }

    /// The matrix with these rows, each `columns` long.
    pub fn from_rows(columns: usize, rows: impl IntoIterator<Item: AsRef<[F]>>) -> Self {
        let rows = rows.into_iter();
        let mut matrix = Self::zero(0, columns);
        matrix.entries.reserve(rows.size_hint().0 * columns);
        for row in rows {
            matrix.push_row(row.as_ref());
        }
        matrix
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One entry. `matrix[(row, column)]` is the same, and can be assigned to.
    pub fn get(&self, row: usize, column: usize) -> F {
        self[(row, column)]
    }

    /// One row.
    pub fn row(&self, row: usize) -> &[F] {
        assert!(row < self.rows, "no row {row}");
        &self.entries[row * self.columns..][..self.columns]
    }

    /// One row, to change.
    pub fn row_mut(&mut self, row: usize) -> &mut [F] {
        assert!(row < self.rows, "no row {row}");
        &mut self.entries[row * self.columns..][..self.columns]
    }

    /// Appends a row.
    pub fn push_row(&mut self, row: &[F]) {
        assert_eq!(row.len(), self.columns, "the row has the wrong length");
        self.entries.extend_from_slice(row);
        self.rows += 1;
    }

    /// The matrix of these rows, in this order.
    pub fn select_rows(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        Self::from_rows(self.columns, rows.into_iter().map(|row| self.row(row)))
    }

    /// The matrix of these columns, in this order.
    pub fn select_columns(&self, columns: &[usize]) -> Self {
        Self::from_fn(self.rows, columns.len(), |row, column| {
            self.get(row, columns[column])
        })
    }

    /// This matrix with rows and columns exchanged.
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |row, column| self.get(column, row))
    }

    /// This matrix with the columns of `right` appended.
    pub fn beside(&self, right: &Self) -> Self {
        assert_eq!(self.rows, right.rows, "the matrices differ in height");
        let mut both = Self::zero(self.rows, self.columns + right.columns);
        for row in 0..self.rows {
            let (left_part, right_part) = both.row_mut(row).split_at_mut(self.columns);
            left_part.copy_from_slice(self.row(row));
            right_part.copy_from_slice(right.row(row));
        }
        both
    }

    /// `self * right`.
    pub fn product(&self, right: &Self) -> Self {
        assert_eq!(self.columns, right.rows, "the shapes do not fit");
        let mut product = Self::zero(self.rows, right.columns);
        for row in 0..self.rows {
            for (inner, &factor) in self.row(row).iter().enumerate() {
                if !factor.is_zero() {
                    F::add_scaled(product.row_mut(row), factor, right.row(inner));
                }
            }
        }
        product
    }

    /// Brings the matrix into reduced row echelon form, and returns the column of each pivot.
    /// Rows beyond the pivots end as zeros.
    pub fn reduce(&mut self) -> Vec<usize> {
        self.eliminate(self.columns, Clear::AllRows)
    }

    /// The number of independent rows.
    pub fn rank(&self) -> usize {
        self.clone().eliminate(self.columns, Clear::RowsBelow).len()
    }

    /// The inverse, if the matrix is square and has one.
    pub fn inverse(&self) -> Option<Self> {
        (self.rows == self.columns).then(|| self.solve(&Self::identity(self.rows)))?
    }

    /// An `x` with `self * x == right`, if there is one. It uses the earliest columns of `self`
    /// that will do: the rows of `x` for all others are zero.
    pub fn solve(&self, right: &Self) -> Option<Self> {
        let mut system = self.beside(right);
        let pivots = system.eliminate(self.columns, Clear::AllRows);
        let leftover = &system.entries[pivots.len() * system.columns..];
        if !leftover.iter().all(|entry| entry.is_zero()) {
            return None;
        }
        let mut solution = Self::zero(self.columns, right.columns);
        for (row, &pivot) in pivots.iter().enumerate() {
            let values = &system.row(row)[self.columns..];
            solution.row_mut(pivot).copy_from_slice(values);
        }
        Some(solution)
    }

    /// An `x` with `x * self == wanted`, if there is one: how to make each wanted row from the
    /// earliest rows of `self` that will do.
    pub fn solve_left(&self, wanted: &Self) -> Option<Self> {
        Some(self.transpose().solve(&wanted.transpose())?.transpose())
    }

    /// Eliminates with pivots from the first `pivot_columns` columns, and returns their columns.
    fn eliminate(&mut self, pivot_columns: usize, clear: Clear) -> Vec<usize> {
        let mut pivots = Vec::with_capacity(self.rows.min(pivot_columns));
        let mut pivot_row = vec![F::ZERO; self.columns];
        for column in 0..pivot_columns {
            let top = pivots.len();
            let Some(found) = (top..self.rows).find(|&row| !self.get(row, column).is_zero()) else {
                continue;
            };
            let pivot_row = &mut pivot_row[column..];
            pivot_row.fill(F::ZERO);
            let scale = F::ONE / self.get(found, column);
            F::add_scaled(pivot_row, scale, &self.row(found)[column..]);

            let width = self.columns;
            self.entries
                .copy_within(top * width..(top + 1) * width, found * width);
            self.row_mut(top)[column..].copy_from_slice(pivot_row);

            let above = match clear {
                Clear::AllRows => 0..top,
                Clear::RowsBelow => 0..0,
            };
            for row in above.chain(found + 1..self.rows) {
                let row = &mut self.row_mut(row)[column..];
                let factor = row[0];
                if !factor.is_zero() {
                    F::add_scaled(row, factor, pivot_row);
                }
            }
            pivots.push(column);
        }
        pivots
    }
}

/// The rows from which elimination clears a pivot's column.
#[derive(Clone, Copy)]
enum Clear {
    AllRows,
    RowsBelow,
}

impl<F: Field> Index<(usize, usize)> for Matrix<F> {
    type Output = F;

    fn index(&self, (row, column): (usize, usize)) -> &F {
        assert!(column < self.columns, "no column {column}");
        &self.entries[row * self.columns + column]
    }
}

impl<F: Field> IndexMut<(usize, usize)> for Matrix<F> {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut F {
        &mut self.row_mut(row)[column]
    }
}

impl<F: Field> Mul for &Matrix<F> {
    type Output = Matrix<F>;

    fn mul(self, right: Self) -> Matrix<F> {
        self.product(right)
    }
}
