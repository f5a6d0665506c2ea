//! Vectors over GF(2^16), laid out for the vector kernels.
//!
//! GF(2) and GF(2^8) are subfields of GF(2^16), so this one type and one solver serve every code.

use hiercode_gf::{Field as _, Gf8, Gf16, mul_add, xor_into};

/// The low bytes of all symbols, then the high bytes.
///
/// A vector counts as zero beyond its end, so the empty vector is a zero that costs nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Symbols(Vec<u8>);

impl Symbols {
    pub fn zero(length: usize) -> Self {
        Self(vec![0; 2 * length])
    }

    /// The vector that is one at `index` and zero elsewhere.
    pub fn unit(length: usize, index: usize) -> Self {
        let mut unit = Self::zero(length);
        unit.set(index, Gf16::ONE);
        unit
    }

    /// Reads each pair of bytes as a little-endian symbol.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let length = bytes.len().div_ceil(2);
        let mut symbols = Self::zero(length);
        let (lows, highs) = symbols.0.split_at_mut(length);
        let (pairs, odd) = bytes.as_chunks();
        for ((low, high), &pair) in lows.iter_mut().zip(highs).zip(pairs) {
            [*low, *high] = pair;
        }
        lows[pairs.len()..].copy_from_slice(odd);
        symbols
    }

    /// The first `byte_count` bytes.
    pub fn to_bytes(&self, byte_count: usize) -> Vec<u8> {
        let mut pairs = vec![[0; 2]; byte_count.div_ceil(2)];
        let (lows, highs) = self.0.split_at(self.len());
        for ((pair, &low), &high) in pairs.iter_mut().zip(lows).zip(highs) {
            *pair = [low, high];
        }
        let mut bytes = pairs.into_flattened();
        bytes.truncate(byte_count);
        bytes
    }

    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    pub fn get(&self, index: usize) -> Gf16 {
        Gf16(u16::from_le_bytes([
            self.0[index],
            self.0[self.len() + index],
        ]))
    }

    pub fn set(&mut self, index: usize, symbol: Gf16) {
        let length = self.len();
        [self.0[index], self.0[length + index]] = symbol.0.to_le_bytes();
    }

    /// Whether every symbol lies in GF(2^8).
    pub fn is_in_subfield(&self) -> bool {
        self.0[self.len()..].iter().all(|&high| high == 0)
    }

    pub fn planes(&self) -> &[u8] {
        &self.0
    }

    pub fn planes_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }

    /// Pads with zeros to at least `length` symbols.
    pub fn widened(mut self, length: usize) -> Self {
        let old = self.len();
        if old < length {
            self.0.resize(2 * length, 0);
            self.0.copy_within(old..2 * old, length);
            self.0[old..length].fill(0);
        }
        self
    }

    /// Adds `factor * other`, on the cheapest kernel that the factor allows.
    pub fn add_scaled(&mut self, factor: Gf16, other: &Self) {
        if factor.is_zero() || other.0.is_empty() {
            return;
        }
        if other.len() < self.len() {
            return self.add_scaled(factor, &other.clone().widened(self.len()));
        }
        if self.len() < other.len() {
            *self = std::mem::take(self).widened(other.len());
        }
        match u8::try_from(factor.0) {
            Ok(1) => xor_into(&other.0, &mut self.0),
            Ok(byte) => mul_add(Gf8(byte), &other.0, &mut self.0),
            Err(_) => mul_add(factor, &other.0, &mut self.0),
        }
    }

    pub fn scaled(self, factor: Gf16) -> Self {
        if factor == Gf16::ONE {
            return self;
        }
        let mut product = Self::zero(self.len());
        product.add_scaled(factor, &self);
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_of_any_length_come_back() {
        for length in 0..8 {
            let bytes: Vec<u8> = (1..=length).collect();
            for width in 0..10 {
                let symbols = Symbols::from_bytes(&bytes).widened(width);
                assert_eq!(symbols.to_bytes(bytes.len()), bytes);
                assert!(symbols.to_bytes(20)[bytes.len()..].iter().all(|&b| b == 0));
            }
        }
    }

    #[test]
    fn every_kernel_agrees_with_the_field_on_unequal_lengths() {
        let (long, short) = (b"abcdefgh".as_slice(), b"xyz".as_slice());
        for factor in [0, 1, 2, 255, 256, 0xBEEF].map(Gf16) {
            for (left, right) in [(long, short), (short, long)] {
                let (left, right) = (Symbols::from_bytes(left), Symbols::from_bytes(right));
                let mut sum = left.clone();
                sum.add_scaled(factor, &right);
                let [sum, left, right] = [sum, left, right].map(|vector| vector.widened(4));
                for index in 0..4 {
                    assert_eq!(sum.get(index), left.get(index) + factor * right.get(index));
                }
            }
        }
    }
}
