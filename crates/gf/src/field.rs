//! GF(2^8) and its extension GF(2^16).

use std::fmt::Debug;
use std::hash::Hash;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Sub};

use reed_solomon_erasure::{Field as _, galois_8, galois_16};

use crate::{kernel, mul_add};

/// A field of characteristic 2, in which adding and subtracting are both XOR.
///
/// Dividing by zero panics; [`inverse`](Field::inverse) does not.
pub trait Field:
    sealed::Planar
    + Copy
    + Debug
    + Default
    + Eq
    + Hash
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + MulAssign
    + Sum
    + 'static
{
    /// The neutral element of addition.
    const ZERO: Self;
    /// The neutral element of multiplication.
    const ONE: Self;
    /// The bytes in an element. A packet's length must be a multiple of this.
    const BYTES: usize;
    /// The number of elements.
    const ORDER: usize = 1 << (8 * Self::BYTES);

    /// The element made of the low bits of `bits`. Uniform bits give a uniform element.
    fn from_bits(bits: u16) -> Self;

    /// The bits of this element.
    fn to_bits(self) -> u16;

    /// Adds `factor * source` to `target`, element by element, on the vector kernels.
    ///
    /// # Panics
    /// If the lengths differ.
    fn add_scaled(target: &mut [Self], factor: Self, source: &[Self]);

    /// Whether this is zero.
    fn is_zero(self) -> bool {
        self == Self::ZERO
    }

    /// The element whose product with this one is one. Zero has none.
    fn inverse(self) -> Option<Self> {
        (!self.is_zero()).then(|| Self::ONE / self)
    }
}

pub(crate) mod sealed {
    pub trait Planar: Sized {
        /// What multiplying by `self` carries from byte `input` of an element to byte `output`.
        fn block(self, output: usize, input: usize) -> u8;

        /// Appends the rows over GF(2^8) that do to planes what `row` does to packets.
        fn push_blocks(row: &[Self], entries: &mut Vec<u8>);
    }
}

/// An element of GF(2^8), with the polynomial 0x11D.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Gf8(pub u8);

/// An element of GF(2^16): `high·x + low` over [`Gf8`], modulo `x² + 2x + 128`.
///
/// A packet of these is two planes: its first half has the low bytes and its second half the high
/// bytes. So packets that are combined must be cut at the same places when coding and decoding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gf16(pub u16);

impl Field for Gf8 {
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);
    const BYTES: usize = 1;

    fn from_bits(bits: u16) -> Self {
        Self(bits as u8)
    }

    fn to_bits(self) -> u16 {
        self.0.into()
    }

    fn add_scaled(target: &mut [Self], factor: Self, source: &[Self]) {
        mul_add(factor, kernel::bytes(source), kernel::bytes_mut(target));
    }
}

impl sealed::Planar for Gf8 {
    #[inline]
    fn block(self, _output: usize, _input: usize) -> u8 {
        self.0
    }

    fn push_blocks(row: &[Self], entries: &mut Vec<u8>) {
        entries.extend_from_slice(kernel::bytes(row));
    }
}

impl Field for Gf16 {
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);
    const BYTES: usize = 2;

    fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    fn to_bits(self) -> u16 {
        self.0
    }

    fn add_scaled(target: &mut [Self], factor: Self, source: &[Self]) {
        /// Elements that are split into planes at a time, on the stack.
        const BATCH: usize = 512;
        /// Below this, splitting into planes costs more than it saves.
        const SHORT: usize = 24;

        assert_eq!(target.len(), source.len(), "rows differ in length");
        if source.len() < SHORT {
            for (target, &source) in target.iter_mut().zip(source) {
                *target += factor * source;
            }
            return;
        }
        for (target, source) in target.chunks_mut(BATCH).zip(source.chunks(BATCH)) {
            let (mut planes, mut product) = ([0; 2 * BATCH], [0; 2 * BATCH]);
            let (low, high) = planes.split_at_mut(source.len());
            for ((low, high), element) in low.iter_mut().zip(high).zip(source) {
                [*low, *high] = element.0.to_le_bytes();
            }
            let packet = ..2 * source.len();
            mul_add(factor, &planes[packet], &mut product[packet]);
            let (low, high) = product.split_at(source.len());
            for ((&low, &high), element) in low.iter().zip(high).zip(target) {
                element.0 ^= u16::from_le_bytes([low, high]);
            }
        }
    }
}

impl sealed::Planar for Gf16 {
    fn block(self, output: usize, input: usize) -> u8 {
        (self * Self(1 << (8 * input))).0.to_le_bytes()[output]
    }

    fn push_blocks(row: &[Self], entries: &mut Vec<u8>) {
        for output in 0..2 {
            entries.extend(
                row.iter()
                    .flat_map(|entry| [0, 1].map(|input| entry.block(output, input))),
            );
        }
    }
}

impl Mul for Gf8 {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self(galois_8::mul(self.0, other.0))
    }
}

impl Div for Gf8 {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        assert!(!other.is_zero(), "division by zero");
        Self(galois_8::div(self.0, other.0))
    }
}

impl Mul for Gf16 {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = galois_16::Field::mul(self.0.to_be_bytes(), other.0.to_be_bytes());
        Self(u16::from_be_bytes(product))
    }
}

impl Div for Gf16 {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let quotient = galois_16::Field::div(self.0.to_be_bytes(), other.0.to_be_bytes());
        Self(u16::from_be_bytes(quotient))
    }
}

macro_rules! shared_operators {
    ($field:ty) => {
        #[expect(clippy::suspicious_arithmetic_impl, reason = "addition is XOR")]
        impl Add for $field {
            type Output = Self;

            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0 ^ other.0)
            }
        }

        impl Sub for $field {
            type Output = Self;

            #[inline]
            fn sub(self, other: Self) -> Self {
                self.add(other)
            }
        }

        impl AddAssign for $field {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl MulAssign for $field {
            #[inline]
            fn mul_assign(&mut self, other: Self) {
                *self = *self * other;
            }
        }

        impl Sum for $field {
            fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
                terms.fold(Self::ZERO, Add::add)
            }
        }
    };
}

shared_operators!(Gf8);
shared_operators!(Gf16);
