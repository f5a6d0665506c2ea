//! What one node's own chunks say about its symbols.

use hiercode_gf::{Field, Gf8, Matrix};
use hiercode_topology::NodeId;

use super::Request;
use crate::{ChunkId, Code};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// Known without reading.
    Zero,
    Readable,
    /// Erased, or out of reach.
    Missing,
}

pub(super) struct View<'a> {
    pub node: NodeId,
    pub chunks: Vec<State>,
    data: usize,
    /// Parity chunks × symbols.
    parity: &'a Matrix,
    /// The symbols that are neither readable nor zero.
    unknown: Vec<usize>,
    /// The parity chunks that are not missing, as rows of `parity`, and no more than `unknown`.
    equations: Vec<usize>,
    /// Whether balances over its held rows can be of use.
    pub holds: bool,
    /// Symbols × freedoms: the ways in which the symbols can change while no known chunk does.
    pub freedoms: Matrix,
}

impl<'a> View<'a> {
    pub fn new(code: &'a Code, request: &Request, node: NodeId, in_reach: bool) -> Self {
        let data = code.topology().node(node).data();
        let chunks = chunk_states(code, request, node, in_reach);
        let known_parity = (data..chunks.len()).filter(|&index| chunks[index] != State::Missing);
        let mut equations: Vec<usize> = known_parity.map(|index| index - data).collect();
        let holds = !equations.is_empty() || node == request.at;

        let missing_data = (0..data).filter(|&index| chunks[index] == State::Missing);
        let mut unknown: Vec<usize> = missing_data.collect();
        if holds {
            unknown.extend(nonzero_held_symbols(code, request, node));
        }
        // Any square part of a Cauchy matrix has an inverse, so further equations would add nothing.
        equations.truncate(unknown.len());

        let parity = &code.node(node).parity;
        Self {
            freedoms: freedoms(parity, &equations, &unknown),
            node,
            chunks,
            data,
            parity,
            unknown,
            equations,
            holds,
        }
    }

    pub fn symbols(&self) -> usize {
        self.parity.columns()
    }

    /// Whether it cannot work out all its symbols alone.
    pub fn is_open(&self) -> bool {
        self.freedoms.columns() > 0
    }

    pub fn misses_data(&self) -> bool {
        self.chunks[..self.data].contains(&State::Missing)
    }

    pub fn has_data(&self) -> bool {
        self.chunks[..self.data]
            .iter()
            .any(|&state| state != State::Zero)
    }

    /// The wanted chunks that are missing, as combinations of symbols. Other rows are zero.
    pub fn missing_as_symbols(&self, wanted: &[ChunkId]) -> Matrix {
        let mut symbols = Matrix::zero(wanted.len(), self.symbols());
        for (row, chunk) in wanted.iter().enumerate() {
            let index = usize::from(chunk.index);
            if self.chunks[index] != State::Missing {
                continue;
            }
            match index.checked_sub(self.data) {
                None => symbols[(row, index)] = Gf8::ONE,
                Some(parity) => symbols
                    .row_mut(row)
                    .copy_from_slice(self.parity.row(parity)),
            }
        }
        symbols
    }

    /// Rewrites combinations of symbols that no freedom changes as combinations of readable chunks.
    pub fn as_chunks(&self, symbols: &Matrix) -> Matrix {
        let equations = self.parity.select_rows(self.equations.iter().copied());
        let of_parity = (equations.select_columns(&self.unknown))
            .solve_left(&symbols.select_columns(&self.unknown))
            .expect("the balances cancel every freedom");
        let brought_in = &of_parity * &equations;

        let mut chunks = Matrix::zero(symbols.rows(), self.chunks.len());
        let readable = |index: usize| self.chunks[index] == State::Readable;
        for row in 0..symbols.rows() {
            for index in (0..self.data).filter(|&index| readable(index)) {
                chunks[(row, index)] = symbols.get(row, index) - brought_in.get(row, index);
            }
            for (&parity, &factor) in self.equations.iter().zip(of_parity.row(row)) {
                if readable(self.data + parity) {
                    chunks[(row, self.data + parity)] = factor;
                }
            }
        }
        chunks
    }
}

/// The null space of the equations: each surplus unknown is free, and the first ones follow it.
fn freedoms(parity: &Matrix, equations: &[usize], unknown: &[usize]) -> Matrix {
    let (bound, free) = unknown.split_at(equations.len());
    let mut freedoms = Matrix::zero(parity.columns(), free.len());
    if free.is_empty() {
        return freedoms;
    }
    let mut system = Matrix::from_fn(equations.len(), unknown.len(), |row, column| {
        parity.get(equations[row], unknown[column])
    });
    system.reduce();
    for (row, &symbol) in bound.iter().enumerate() {
        let follows = &system.row(row)[bound.len()..];
        freedoms.row_mut(symbol).copy_from_slice(follows);
    }
    for (freedom, &symbol) in free.iter().enumerate() {
        freedoms[(symbol, freedom)] = Gf8::ONE;
    }
    freedoms
}

fn chunk_states(code: &Code, request: &Request, node: NodeId, in_reach: bool) -> Vec<State> {
    let sizes = code.topology().node(node);
    let on_node = ChunkId::new(node, 0)..=ChunkId::new(node, (sizes.chunks() - 1) as u8);
    let mut states = vec![State::Missing; sizes.chunks()];
    if in_reach {
        states.fill(State::Readable);
        for chunk in request.erased.range(on_node) {
            states[usize::from(chunk.index)] = State::Missing;
        }
    }
    let (data, parity) = states.split_at_mut(sizes.data());
    for index in zero_data(code, request, node) {
        data[index] = State::Zero;
    }
    if in_reach && data.iter().all(|&state| state == State::Zero) {
        for (row, state) in parity.iter_mut().enumerate() {
            if !shares_reach_parity(code, request, node, row) {
                *state = State::Zero;
            }
        }
    }
    states
}

fn zero_data(code: &Code, request: &Request, node: NodeId) -> impl Iterator<Item = usize> {
    let data = code.topology().node(node).data();
    let range = ChunkId::new(node, 0)..ChunkId::new(node, data as u8);
    request.zero.range(range).map(|chunk| chunk.index.into())
}

fn nonzero_data(code: &Code, request: &Request, node: NodeId) -> usize {
    code.topology().node(node).data() - zero_data(code, request, node).count()
}

/// Whether other nodes' data can give the held rows of `request.at` any values at all, as in most
/// full stripes. Its balances then say nothing until those nodes are asked.
pub(super) fn held_rows_are_arbitrary(code: &Code, request: &Request) -> bool {
    code.topology().held(request.at).iter().all(|held| {
        held.senders().iter().any(|&sender| {
            let share = code.share_between(sender, request.at);
            share.width() == held.rows() && nonzero_data(code, request, sender) >= held.rows()
        })
    })
}

/// The held rows to which some sender with data adds.
fn nonzero_held_symbols(code: &Code, request: &Request, holder: NodeId) -> Vec<usize> {
    let mut symbols = Vec::new();
    for held in code.topology().held(holder) {
        let mut rows = 0;
        for &sender in held.senders() {
            if rows < held.rows() && nonzero_data(code, request, sender) > 0 {
                rows = rows.max(code.share_between(sender, holder).width());
            }
        }
        symbols.extend(code.held_symbols(holder, held.level()).take(rows));
    }
    symbols
}

/// Whether a parity chunk of `holder` depends on another node's data chunk that is not zero.
fn shares_reach_parity(code: &Code, request: &Request, holder: NodeId, parity: usize) -> bool {
    let factors = code.node(holder).parity.row(parity);
    code.topology().held(holder).iter().any(|held| {
        let factors = &factors[code.held_symbols(holder, held.level())];
        let senders = held.senders().iter();
        senders
            .filter(|&&sender| nonzero_data(code, request, sender) > 0)
            .any(|&sender| {
                let share = code.share_between(sender, holder).matrix();
                let mut data = code
                    .data_chunks(sender)
                    .filter(|chunk| !request.zero.contains(chunk));
                data.any(|chunk| {
                    let term = |row| factors[row] * share.get(row, chunk.index.into());
                    !(0..share.rows()).map(term).sum::<Gf8>().is_zero()
                })
            })
    })
}
