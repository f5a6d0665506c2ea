//! Linear maps over chunks, as trees that say which node computes what.

use std::ops::Range;

use bytes::Bytes;
use hiercode_gf::{Gf8, Matrix, Transform};
use serde::{Deserialize, Serialize};

use super::ChunkRef;
use crate::buffer::Buffer;
use crate::fault::Fault;

/// Rows that one node computes: a matrix times the rows of its inputs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Formula {
    pub node: String,
    /// The bytes of each chunk that take part. Shorter chunks count as padded with zeros.
    pub columns: Range<u32>,
    pub inputs: Vec<Input>,
    /// One list of coefficients for each row that comes out.
    matrix: Vec<Vec<u8>>,
}

/// Rows that go into a [`Formula`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Input {
    /// One of the node's own chunks.
    Chunk(ChunkRef),
    /// Rows that travel with the request, from the named node.
    Sent(String, Vec<Bytes>),
    /// Rows that the node fetches from another.
    Fetched(Formula),
}

/// A matrix times the rows of some inputs.
pub struct Term {
    pub matrix: Matrix,
    pub inputs: Vec<Input>,
}

impl Term {
    pub fn of_chunks(matrix: Matrix, chunks: impl IntoIterator<Item = ChunkRef>) -> Self {
        Self {
            matrix,
            inputs: chunks.into_iter().map(Input::Chunk).collect(),
        }
    }

    /// `matrix` times the rows of `formula`, as seen from `node`: its own are computed in one pass,
    /// so they must have the same columns as the sum that the term goes into.
    pub fn of_formula(matrix: Matrix, formula: Formula, node: &str) -> Self {
        if formula.node == node {
            Self {
                matrix: matrix.product(&formula.to_matrix(count_rows(&formula.inputs))),
                inputs: formula.inputs,
            }
        } else {
            Self {
                matrix,
                inputs: vec![Input::Fetched(formula)],
            }
        }
    }
}

fn count_rows(inputs: &[Input]) -> usize {
    let rows = |input: &Input| match input {
        Input::Chunk(_) => 1,
        Input::Sent(_, rows) => rows.len(),
        Input::Fetched(formula) => formula.rows(),
    };
    inputs.iter().map(rows).sum()
}

impl Formula {
    /// The sum of `terms`, each of which has `rows` rows, computed at `node`.
    pub fn sum(
        node: &str,
        columns: Range<u32>,
        rows: usize,
        terms: impl IntoIterator<Item = Term>,
    ) -> Self {
        let mut sum = Self {
            node: node.to_owned(),
            columns,
            inputs: Vec::new(),
            matrix: vec![Vec::new(); rows],
        };
        for term in terms {
            for (index, row) in sum.matrix.iter_mut().enumerate() {
                row.extend(
                    term.matrix
                        .row(index)
                        .iter()
                        .map(|coefficient| coefficient.0),
                );
            }
            sum.inputs.extend(term.inputs);
        }
        sum
    }

    pub fn rows(&self) -> usize {
        self.matrix.len()
    }

    /// About how much memory computing it takes, on all nodes together.
    pub fn footprint_bytes(&self) -> usize {
        let of_input = |input: &Input| match input {
            Input::Chunk(_) => self.columns.len(),
            Input::Sent(..) => 0,
            Input::Fetched(formula) => formula.footprint_bytes(),
        };
        self.rows() * self.columns.len() + self.inputs.iter().map(of_input).sum::<usize>()
    }

    fn to_matrix(&self, columns: usize) -> Matrix {
        Matrix::from_fn(self.rows(), columns, |row, column| {
            Gf8(self.matrix[row][column])
        })
    }

    /// Computes the rows from those of the inputs.
    pub fn apply(&self, inputs: Vec<Bytes>) -> Result<Vec<Bytes>, Fault> {
        let width = self.columns.len();
        if self.matrix.iter().any(|row| row.len() != inputs.len())
            || inputs.iter().any(|row| row.len() > width)
        {
            return Err(Fault::Failed("a formula does not fit its inputs".into()));
        }
        Ok(multiply(&self.to_matrix(inputs.len()), inputs, width))
    }
}

/// `matrix` times rows of up to `width` bytes. A row that only repeats an input is not copied.
pub fn multiply(matrix: &Matrix, inputs: Vec<Bytes>, width: usize) -> Vec<Bytes> {
    let inputs: Vec<Bytes> = inputs.into_iter().map(|row| padded(row, width)).collect();
    let repeats: Vec<_> = (0..matrix.rows())
        .map(|row| repeated_input(matrix.row(row)))
        .collect();
    let matrix = matrix.select_rows((0..matrix.rows()).filter(|&row| repeats[row].is_none()));

    let mut computed: Vec<_> = (0..matrix.rows())
        .map(|_| Buffer::to_overwrite(width))
        .collect();
    if inputs.is_empty() {
        computed.iter_mut().for_each(|row| row.fill(0));
    } else if !computed.is_empty() {
        let sources: Vec<&[u8]> = inputs.iter().map(Bytes::as_ref).collect();
        let mut outputs: Vec<&mut [u8]> = computed.iter_mut().map(|row| &mut **row).collect();
        Transform::new(&matrix).apply(&sources, &mut outputs);
    }
    let mut computed = computed.into_iter().map(Bytes::from);
    repeats
        .into_iter()
        .filter_map(|repeat| {
            repeat
                .map(|input| inputs[input].clone())
                .or_else(|| computed.next())
        })
        .collect()
}

fn repeated_input(row: &[Gf8]) -> Option<usize> {
    let mut used = row
        .iter()
        .enumerate()
        .filter(|(_, coefficient)| coefficient.0 != 0);
    match (used.next(), used.next()) {
        (Some((input, Gf8(1))), None) => Some(input),
        _ => None,
    }
}

fn padded(row: Bytes, width: usize) -> Bytes {
    if row.len() == width {
        return row;
    }
    let mut wide = Buffer::to_overwrite(width);
    wide[..row.len()].copy_from_slice(&row);
    wide[row.len()..].fill(0);
    wide.into()
}
