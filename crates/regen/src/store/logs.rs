//! Elimination over GF(2^16) by logarithms. The rank check works on millions of rows that are too
//! short for the vector kernels.

use std::iter::successors;
use std::sync::LazyLock;

use hiercode_gf::{Field, Gf16};

/// The number of nonzero elements.
const ORDER: usize = (1 << 16) - 1;

pub(super) struct Logs {
    logs: Box<[u16; ORDER + 1]>,
    /// Two periods, so that a sum of logarithms needs no reduction.
    powers: Box<[Gf16; 2 * (ORDER + 1)]>,
}

impl Logs {
    pub fn get() -> &'static Self {
        static TABLES: LazyLock<Logs> = LazyLock::new(Logs::new);
        &TABLES
    }

    fn new() -> Self {
        let cycle = |base: Gf16| -> Vec<Gf16> {
            let next = |&power: &Gf16| Some(power * base).filter(|&next| next != Gf16::ONE);
            successors(Some(Gf16::ONE), next).collect()
        };
        // Smaller elements lie in the subfield GF(2^8).
        let mut cycles = (0x100..=u16::MAX).map(|base| cycle(Gf16(base)));
        let powers =
            (cycles.find(|powers| powers.len() == ORDER)).expect("a field has a generator");
        let mut logs = vec![0; ORDER + 1];
        for (log, power) in powers.iter().enumerate() {
            logs[usize::from(power.0)] = log as u16;
        }
        let powers: Vec<Gf16> = powers.into_iter().cycle().take(2 * (ORDER + 1)).collect();
        Self {
            logs: logs.try_into().expect("made in that length"),
            powers: powers.try_into().expect("made in that length"),
        }
    }

    /// Adds to each of `rows` the multiple of `source` that makes its entry at `pivot` zero.
    /// That is the first nonzero column of `source`.
    pub fn clear_column(&self, rows: &mut [Gf16], source: &[Gf16], pivot: usize) {
        let log = |symbol: Gf16| usize::from(self.logs[usize::from(symbol.0)]);
        let inverse = ORDER - log(source[pivot]);
        for row in rows
            .chunks_mut(source.len())
            .filter(|row| row[pivot].0 != 0)
        {
            let factor = usize::from(((log(row[pivot]) + inverse) % ORDER) as u16);
            for (target, &symbol) in row[pivot..].iter_mut().zip(&source[pivot..]) {
                if symbol.0 != 0 {
                    target.0 ^= self.powers[factor + log(symbol)].0;
                }
            }
        }
    }
}
