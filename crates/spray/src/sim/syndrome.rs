//! Distributed source coding with the syndromes of a Reed–Solomon code over GF(2^16).
//!
//! A source sends only its packet's syndrome. Less the syndrome of a similar packet, that is the
//! syndrome of their difference, which can be decoded if few readings differ.

use hiercode_gf::{Field as _, Gf16};

use crate::solve::{evaluate, shortest_recurrence};
use crate::symbols::Symbols;

/// A hash of the packet goes with its syndrome, so that a wrong decoding is noticed.
const CHECK_BYTES: usize = 8;

/// A code for packets of 16-bit readings.
pub(super) struct SyndromeCode {
    tolerance: usize,
    /// For each reading, the powers of its locator: a column of the parity-check matrix.
    columns: Vec<Symbols>,
}

impl SyndromeCode {
    /// The code that bridges up to `tolerance` differences among `readings` readings.
    pub fn new(readings: usize, tolerance: usize) -> Self {
        let column = |reading| {
            let (mut powers, mut power) = (Symbols::zero(2 * tolerance), Gf16::ONE);
            for exponent in 0..2 * tolerance {
                powers.set(exponent, power);
                power *= locator(reading);
            }
            powers
        };
        let columns = (0..readings).map(column).collect();
        Self { tolerance, columns }
    }

    /// The length of what [`compress`](Self::compress) gives for this tolerance.
    pub fn compressed_bytes(tolerance: usize) -> usize {
        4 * tolerance + CHECK_BYTES
    }

    /// The syndrome of `packet`, and its check.
    pub fn compress(&self, packet: &[u8]) -> Vec<u8> {
        let mut bytes = self
            .syndrome(&Symbols::from_bytes(packet))
            .to_bytes(4 * self.tolerance);
        bytes.extend(&blake3::hash(packet).as_bytes()[..CHECK_BYTES]);
        bytes
    }

    /// The packet that was compressed, or nothing if it is too far from `reference`.
    pub fn expand(&self, compressed: &[u8], reference: &[u8]) -> Option<Vec<u8>> {
        let (syndrome, check) = compressed.split_last_chunk::<CHECK_BYTES>()?;
        let mut packet = Symbols::from_bytes(reference);
        let mut gap = self.syndrome(&packet);
        gap.add_scaled(Gf16::ONE, &Symbols::from_bytes(syndrome));
        let gap: Vec<Gf16> = (0..gap.len()).map(|index| gap.get(index)).collect();
        for (reading, difference) in self.differences(&gap)? {
            packet.set(reading, packet.get(reading) + difference);
        }
        let packet = packet.to_bytes(reference.len());
        blake3::hash(&packet)
            .as_bytes()
            .starts_with(check)
            .then_some(packet)
    }

    fn syndrome(&self, packet: &Symbols) -> Symbols {
        let mut syndrome = Symbols::zero(2 * self.tolerance);
        for (reading, column) in self.columns.iter().enumerate() {
            syndrome.add_scaled(packet.get(reading), column);
        }
        syndrome
    }

    /// The places and values of the sparse vector that has this syndrome.
    fn differences(&self, syndrome: &[Gf16]) -> Option<Vec<(usize, Gf16)>> {
        let locators = shortest_recurrence(syndrome);
        let count = locators.len() - 1;
        let is_root = |&reading: &usize| evaluate(&locators, locator(reading)).is_zero();
        let places: Vec<usize> = (0..self.columns.len()).filter(is_root).collect();
        if count > self.tolerance || places.len() != count {
            return None;
        }
        let value = |reading| {
            // Without this root, the polynomial cancels every difference in the syndrome but this one.
            let (point, mut carry) = (locator(reading), Gf16::ZERO);
            let divide = |&coefficient: &Gf16| {
                carry = carry * point + coefficient;
                carry
            };
            let others: Vec<Gf16> = locators[..count].iter().map(divide).collect();
            let left: Gf16 = others
                .iter()
                .rev()
                .zip(syndrome)
                .map(|(&c, &s)| c * s)
                .sum();
            (reading, left / evaluate(&others, point))
        };
        Some(places.into_iter().map(value).collect())
    }
}

fn locator(reading: usize) -> Gf16 {
    Gf16(reading as u16 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn differences_are_bridged_up_to_the_tolerance_and_noticed_beyond() {
        let reference: Vec<u8> = (0..200).collect();
        for tolerance in [0, 1, 6] {
            let code = SyndromeCode::new(100, tolerance);
            let mut packet = reference.clone();
            for differences in 0..20 {
                let compressed = code.compress(&packet);
                assert_eq!(compressed.len(), SyndromeCode::compressed_bytes(tolerance));
                let expected = (differences <= tolerance).then(|| packet.clone());
                assert_eq!(code.expand(&compressed, &reference), expected);
                packet[9 * differences] ^= 1 + differences as u8;
            }
        }
    }
}
