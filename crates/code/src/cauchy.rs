//! A node's Cauchy matrix, and what each of its rows and columns is for.

use hiercode_gf::{Field, Gf8, Matrix};
use hiercode_topology::{NodeId, Topology};

use crate::shuffle;

/// What a band of rows or columns is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// Rows: the node's data chunks.
    Data,
    /// Rows: the sum of the shares that the node gets at a level.
    Held {
        /// The level of those shares.
        level: usize,
    },
    /// Columns: the node's parity chunks.
    Parity,
    /// Columns: a share that the node sends.
    Share {
        /// 1 for a neighbour's share, more for a cycle's.
        level: usize,
        /// Who gets it.
        holders: Vec<NodeId>,
    },
}

/// Neighbouring rows or columns with one role.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Band {
    role: Role,
    points: Vec<u8>,
}

impl Band {
    /// What they are for.
    pub fn role(&self) -> &Role {
        &self.role
    }

    /// The point of each.
    pub fn points(&self) -> &[u8] {
        &self.points
    }
}

/// The partition of a node's Cauchy matrix (T), whose entries are `1 / (row point + column point)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cauchy {
    rows: Vec<Band>,
    columns: Vec<Band>,
}

impl Cauchy {
    /// `first_point` is where the node's own points start, and `neighbour_point` gives the first
    /// choice for the columns of a share to a neighbour.
    pub(crate) fn new(
        topology: &Topology,
        id: NodeId,
        first_point: u8,
        neighbour_point: impl Fn(NodeId) -> u8,
    ) -> Self {
        let node = topology.node(id);
        let mut points = Points {
            next: first_point,
            used: [false; 256],
        };
        let mut rows = vec![points.consecutive(Role::Data, node.data())];
        for held in topology.held(id) {
            let level = held.level();
            rows.push(points.consecutive(Role::Held { level }, held.rows()));
        }
        let mut columns = vec![points.consecutive(Role::Parity, node.parity())];
        for share in topology.shares(id) {
            let (level, holders) = (share.level(), share.holders().to_vec());
            let role = Role::Share { level, holders };
            columns.push(match level {
                1 => points.downwards(role, neighbour_point(share.holders()[0]), share.width()),
                _ => points.consecutive(role, share.width()),
            });
        }
        let shuffled = shuffle::permutation(topology.seed(), id);
        let bands = rows.iter_mut().chain(&mut columns);
        for point in bands.flat_map(|band| &mut band.points) {
            *point = shuffled[usize::from(*point)];
        }
        Self { rows, columns }
    }

    /// The data rows, then the held rows by ascending level.
    pub fn rows(&self) -> &[Band] {
        &self.rows
    }

    /// The parity columns, then those of each share in the order of [`Topology::shares`].
    pub fn columns(&self) -> &[Band] {
        &self.columns
    }

    /// The whole matrix. The code does not use the corner where held rows meet share columns.
    pub fn matrix(&self) -> Matrix {
        entries(&points_of(&self.rows), &points_of(&self.columns))
    }

    /// Parity chunks × (data chunks, then held rows).
    pub(crate) fn parity_matrix(&self) -> Matrix {
        entries(&self.columns[0].points, &points_of(&self.rows))
    }

    /// For each share, its width × data chunks.
    pub(crate) fn share_matrices(&self) -> impl Iterator<Item = Matrix> {
        let shares = self.columns[1..].iter();
        shares.map(|share| entries(&share.points, &self.rows[0].points))
    }
}

fn points_of(bands: &[Band]) -> Vec<u8> {
    bands.iter().flat_map(Band::points).copied().collect()
}

fn entries(rows: &[u8], columns: &[u8]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| {
        Gf8::ONE / Gf8(rows[row] ^ columns[column])
    })
}

/// Hands out distinct points. A topology is only accepted if 256 are enough.
struct Points {
    next: u8,
    used: [bool; 256],
}

impl Points {
    fn consecutive(&mut self, role: Role, count: usize) -> Band {
        let first = self.next;
        self.next = first.wrapping_add(count as u8);
        let points = (0..count).map(|step| self.take(first.wrapping_add(step as u8)));
        let points = points.collect();
        Band { role, points }
    }

    fn downwards(&mut self, role: Role, first: u8, count: usize) -> Band {
        let points = (0..count).map(|step| self.take(first.wrapping_sub(step as u8)));
        let points = points.collect();
        Band { role, points }
    }

    /// `wish`, or the next unused point below it.
    fn take(&mut self, wish: u8) -> u8 {
        let mut candidates = (0..=255).map(|step| wish.wrapping_sub(step));
        let unused = candidates.find(|&point| !self.used[usize::from(point)]);
        let point = unused.expect("a topology's nodes need at most 256 points");
        self.used[usize::from(point)] = true;
        point
    }
}
