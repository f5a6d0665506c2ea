//! Sparse linear systems whose unknowns are packets.
//!
//! A [`Plan`] is made once from the coefficients, and then solves any stripe of the payloads.

mod dense;
mod elimination;
mod recurrence;
mod schedule;
mod wiedemann;

use hiercode_gf::Gf16;
use rand::Rng;
use serde::Serialize;

use self::elimination::Elimination;
pub(crate) use self::elimination::{MAX_DENSE_UNKNOWNS, Reduction};
pub(crate) use self::recurrence::{evaluate, shortest_recurrence};
use self::wiedemann::Wiedemann;
use crate::Progress;
use crate::random::{self, Purpose};
use crate::symbols::Symbols;

/// How a collector solves for the packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Decoder {
    /// Peeling, then sparse elimination on what is left. It finds every packet that is determined,
    /// unless that needs a dense system of over 10,000 unknowns or 1 GiB; then it only peels.
    #[default]
    Elimination,
    /// Wiedemann's method. It solves for all packets or none. Where it is none, or there are over
    /// 2,000, elimination takes over.
    Wiedemann,
    /// Only takes packets from sums that have one unknown left, in linear time.
    Peeling,
}

/// The nonzero coefficients of one equation, each with its column.
pub(crate) type Row = Vec<(usize, Gf16)>;

/// The left sides of the equations: a row for each node, a column for each source.
#[derive(Clone, Debug, Default)]
pub(crate) struct System {
    pub rows: Vec<Row>,
    pub columns: usize,
}

/// Adds the left side of `row`, at these values of the unknowns, to `sum`.
pub(crate) fn add_row(mut sum: Symbols, row: &Row, values: &[Symbols]) -> Symbols {
    for &(column, coefficient) in row {
        sum.add_scaled(coefficient, &values[column]);
    }
    sum
}

enum Method {
    Elimination(Elimination),
    Wiedemann(Wiedemann),
}

/// A way to solve one system for any right sides.
pub(crate) struct Plan<'a> {
    system: &'a System,
    method: Method,
    determined: Vec<bool>,
}

impl<'a> Plan<'a> {
    /// Plans for right sides of `width` symbols in all, which only matters for speed.
    pub fn new(
        system: &'a System,
        decoder: Decoder,
        width: usize,
        progress: &dyn Progress,
    ) -> Self {
        if decoder == Decoder::Wiedemann && system.columns <= wiedemann::MAX_UNKNOWNS {
            progress.start("finding the minimal polynomial", 0);
            let mut plans = Wiedemann::attempts(system, width)
                .map(|attempt| Self::probed(system, Method::Wiedemann(attempt)));
            if let Some(plan) = plans.find(|plan| !plan.determined.contains(&false)) {
                return plan;
            }
        }
        let reduction = match decoder {
            Decoder::Peeling => Reduction::peel(system),
            Decoder::Elimination | Decoder::Wiedemann => Reduction::eliminate(system, progress),
        };
        Self::probed(system, Method::Elimination(Elimination::new(reduction)))
    }

    /// Finds the determined unknowns by coding random packets and seeing which come back. One that
    /// is not determined passes with a chance of 2^-128.
    fn probed(system: &'a System, method: Method) -> Self {
        let mut generator = random::stream(0, Purpose::Probe, [0, 0]);
        let packets: Vec<Symbols> = (0..system.columns)
            .map(|_| Symbols::from_bytes(&generator.random::<u128>().to_le_bytes()))
            .collect();
        let code = |row| add_row(Symbols::default(), row, &packets);
        let sums: Vec<Symbols> = system.rows.iter().map(code).collect();
        let mut plan = Self {
            system,
            method,
            determined: Vec::new(),
        };
        let solved = plan.solve(&sums);
        plan.determined = solved.iter().zip(&packets).map(|(a, b)| a == b).collect();
        plan
    }

    /// For each unknown, whether [`solve`](Self::solve) gives its true value.
    pub fn determined(&self) -> &[bool] {
        &self.determined
    }

    /// The independent rows, whose right sides are all that [`solve`](Self::solve) reads.
    pub fn rows(&self) -> Vec<usize> {
        match &self.method {
            Method::Elimination(elimination) => elimination.rows(),
            Method::Wiedemann(wiedemann) => wiedemann.rows().to_vec(),
        }
    }

    /// The decoder that does the work, which is not Wiedemann's where that has given up.
    pub fn decoder(&self) -> Decoder {
        match &self.method {
            Method::Elimination(elimination) => elimination.decoder(),
            Method::Wiedemann(_) => Decoder::Wiedemann,
        }
    }

    /// A value for each unknown, from a right side for each row.
    pub fn solve(&self, sums: &[Symbols]) -> Vec<Symbols> {
        match &self.method {
            Method::Elimination(elimination) => elimination.solve(self.system, sums),
            Method::Wiedemann(wiedemann) => wiedemann.solve(self.system, sums),
        }
    }
}

#[cfg(test)]
mod tests {
    use hiercode_gf::{Field as _, Matrix};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use rand::Rng;
    use rand::seq::index;

    use super::*;

    fn random_system(shape: (usize, usize), max_weight: usize, order: u32, seed: u64) -> System {
        let (rows, columns) = shape;
        let mut generator = random::stream(seed, Purpose::Trial, [0, 0]);
        let row = |_| {
            let weight = generator.random_range(0..=max_weight.min(columns));
            let picked = index::sample(&mut generator, columns, weight).into_iter();
            let term = |column| (column, Gf16(generator.random_range(1..order) as u16));
            picked.map(term).collect()
        };
        let rows = (0..rows).map(row).collect();
        System { rows, columns }
    }

    /// The rank and the determined unknowns, from the reduced row echelon form.
    fn by_the_book(system: &System) -> (usize, Vec<bool>) {
        let mut matrix = Matrix::<Gf16>::zero(system.rows.len(), system.columns);
        for (index, row) in system.rows.iter().enumerate() {
            for &(column, coefficient) in row {
                matrix.row_mut(index)[column] = coefficient;
            }
        }
        let pivots = matrix.reduce();
        let mut determined = vec![false; system.columns];
        for (row, &column) in pivots.iter().enumerate() {
            determined[column] = matrix.row(row).iter().filter(|x| !x.is_zero()).count() == 1;
        }
        (pivots.len(), determined)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 400,
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn decoders_find_exactly_what_is_determined(
            shape in (0..90usize, 1..70usize),
            max_weight in prop::sample::select(vec![2, 4, 7, 70]),
            order in prop::sample::select(vec![2, 1 << 8, 1 << 16]),
            seed: u64,
        ) {
            let system = random_system(shape, max_weight, order, seed);
            let (rank, determined) = by_the_book(&system);
            for decoder in [Decoder::Elimination, Decoder::Wiedemann] {
                let plan = Plan::new(&system, decoder, 8, &());
                prop_assert_eq!(plan.determined(), &determined[..]);
                prop_assert_eq!(plan.rows().len(), rank);
            }
            let peeled = Plan::new(&system, Decoder::Peeling, 8, &());
            let mut both = peeled.determined().iter().zip(determined);
            prop_assert!(both.all(|(&peeled, determined)| determined || !peeled));
        }
    }

    #[test]
    fn wiedemann_solves_full_systems_itself_for_short_and_long_packets() {
        for (order, width) in [(1 << 8, 1), (1 << 16, 1), (1 << 16, 1000)] {
            let mut system = random_system((60, 40), 40, order, 3);
            system.rows.retain(|row| row.len() > 5);
            let plan = Plan::new(&system, Decoder::Wiedemann, width, &());
            assert_eq!(plan.decoder(), Decoder::Wiedemann);
        }
    }

    #[test]
    fn a_dense_part_beyond_the_limit_is_left_to_peeling() {
        let columns = MAX_DENSE_UNKNOWNS + 3;
        let wide: Row = (0..columns).map(|column| (column, Gf16::ONE)).collect();
        let rows = vec![wide.clone(), wide, vec![(0, Gf16::ONE)]];
        let system = System { rows, columns };
        let plan = Plan::new(&system, Decoder::Elimination, 1, &());
        assert_eq!(plan.decoder(), Decoder::Peeling);
        assert_eq!(plan.determined()[..2], [true, false]);
    }
}
