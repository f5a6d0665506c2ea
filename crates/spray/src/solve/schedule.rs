//! The order of sparse elimination, found in linear time from where the nonzero coefficients are.

use super::System;

/// An equation, and the unknown that it is solved for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pivot {
    pub row: usize,
    pub column: usize,
}

/// Splits a system into triangular parts and a small dense one.
#[derive(Debug, Default)]
pub(super) struct Schedule {
    /// Each has one unknown left when its turn comes.
    pub peeled: Vec<Pivot>,
    /// The same, once the inactive unknowns are known.
    pub core: Vec<Pivot>,
    /// The same, once the core is known. They cannot help to find any other unknown.
    pub deferred: Vec<Pivot>,
    /// The unknowns that were set aside to keep peeling going.
    pub inactive: Vec<usize>,
    /// The rows that are left to find the inactive unknowns with.
    pub spare: Vec<usize>,
}

impl Schedule {
    pub fn peeling(system: &System) -> Self {
        Self {
            peeled: Graph::new(system).peel(),
            ..Self::default()
        }
    }

    pub fn elimination(system: &System) -> Self {
        let mut graph = Graph::new(system);
        let mut schedule = Self {
            peeled: graph.peel(),
            deferred: graph.defer(),
            ..Self::default()
        };
        let rows = 0..system.rows.len();
        schedule.spare = rows.filter(|&row| graph.weights[row] > 0).collect();
        while let Some(row) = graph.lightest_row() {
            schedule.core.push(graph.pivot(row, &mut schedule.inactive));
        }
        schedule.spare.retain(|&row| !graph.is_taken[row]);
        schedule
    }
}

/// Which open unknowns occur in which rows.
struct Graph<'a> {
    system: &'a System,
    /// The rows of column `c` are `rows_by_column[starts[c]..starts[c + 1]]`.
    rows_by_column: Vec<usize>,
    starts: Vec<usize>,
    is_open: Vec<bool>,
    is_taken: Vec<bool>,
    /// The open unknowns in each row that is not taken.
    weights: Vec<usize>,
    /// Rows by their weight. A row stays in the lists of weights that it no longer has.
    by_weight: Vec<Vec<usize>>,
}

impl<'a> Graph<'a> {
    fn new(system: &'a System) -> Self {
        let mut starts = vec![0; system.columns + 1];
        for &(column, _) in system.rows.iter().flatten() {
            starts[column] += 1;
        }
        for column in 1..starts.len() {
            starts[column] += starts[column - 1];
        }
        let weights: Vec<usize> = system.rows.iter().map(Vec::len).collect();
        let mut rows_by_column = vec![0; starts[system.columns]];
        let mut by_weight = vec![Vec::new(); weights.iter().max().map_or(0, |most| most + 1)];
        for (index, row) in system.rows.iter().enumerate() {
            by_weight[row.len()].push(index);
            for &(column, _) in row {
                starts[column] -= 1;
                rows_by_column[starts[column]] = index;
            }
        }
        Self {
            system,
            rows_by_column,
            starts,
            is_open: vec![true; system.columns],
            is_taken: vec![false; system.rows.len()],
            weights,
            by_weight,
        }
    }

    fn rows_of(&self, column: usize) -> &[usize] {
        &self.rows_by_column[self.starts[column]..self.starts[column + 1]]
    }

    fn open_columns(&self, row: usize) -> impl Iterator<Item = usize> {
        let columns = self.system.rows[row].iter().map(|&(column, _)| column);
        columns.filter(|&column| self.is_open[column])
    }

    /// A row with the fewest open unknowns, but at least one.
    fn lightest_row(&mut self) -> Option<usize> {
        for (weight, rows) in self.by_weight.iter_mut().enumerate().skip(1) {
            while let Some(&row) = rows.last() {
                if self.weights[row] == weight {
                    return Some(row);
                }
                rows.pop();
            }
        }
        None
    }

    fn peel(&mut self) -> Vec<Pivot> {
        let mut pivots = Vec::new();
        while let Some(row) = self.lightest_row().filter(|&row| self.weights[row] == 1) {
            pivots.push(self.pivot(row, &mut Vec::new()));
        }
        pivots
    }

    /// Solves `row` for its rarest open unknown, and adds its other open ones to `inactive`.
    fn pivot(&mut self, row: usize, inactive: &mut Vec<usize>) -> Pivot {
        let rarest = self
            .open_columns(row)
            .min_by_key(|&c| self.rows_of(c).len());
        let column = rarest.expect("a row of nonzero weight has an open unknown");
        self.take(row);
        self.close(column);
        let others = inactive.len();
        inactive.extend(self.open_columns(row));
        inactive[others..].iter().for_each(|&c| self.close(c));
        Pivot { row, column }
    }

    fn take(&mut self, row: usize) {
        self.is_taken[row] = true;
        self.weights[row] = 0;
    }

    fn close(&mut self, column: usize) {
        self.is_open[column] = false;
        for &row in &self.rows_by_column[self.starts[column]..self.starts[column + 1]] {
            if !self.is_taken[row] {
                self.weights[row] -= 1;
                self.by_weight[self.weights[row]].push(row);
            }
        }
    }

    /// Takes out each row that is the only one with some unknown. When the rows are too few, this
    /// leaves little or nothing for the dense part.
    fn defer(&mut self) -> Vec<Pivot> {
        let columns = 0..self.system.columns;
        let mut counts: Vec<usize> = columns.clone().map(|c| self.rows_of(c).len()).collect();
        let mut lone: Vec<usize> = columns
            .filter(|&c| self.is_open[c] && counts[c] == 1)
            .collect();
        let mut pivots = Vec::new();
        while let Some(column) = lone.pop() {
            let Some(&row) = self
                .rows_of(column)
                .iter()
                .find(|&&row| !self.is_taken[row])
            else {
                continue;
            };
            self.take(row);
            self.is_open[column] = false;
            for other in self.open_columns(row) {
                counts[other] -= 1;
                if counts[other] == 1 {
                    lone.push(other);
                }
            }
            pivots.push(Pivot { row, column });
        }
        pivots.reverse();
        pivots
    }
}
