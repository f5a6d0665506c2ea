//! The one loop behind every vector kernel.
//!
//! It keeps the sums of all outputs in registers, so each input is loaded once and each output
//! stored once. Everything is inlined into a function that enables the instruction set.

use std::{array, ptr};

use super::{Factor, MAX_INPUTS, Pass};

/// The widest vector of any instruction set.
const MAX_VECTOR_BYTES: usize = 64;

/// How far ahead of the loop the packets are fetched into the cache.
const PREFETCH_BYTES: usize = 512;

/// A register of bytes.
///
/// # Safety
/// Every method needs a CPU with the instruction set, and pointers valid for the bytes it moves.
pub(super) trait Vector: Copy {
    const BYTES: usize = size_of::<Self>();

    unsafe fn zero() -> Self;

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for the pointer.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for the pointer.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    /// Loads `bytes` bytes, from 1 to a whole vector.
    #[inline(always)]
    unsafe fn load_part(from: *const u8, bytes: usize) -> Self {
        let mut padded = [0; MAX_VECTOR_BYTES];
        // SAFETY: the caller vouches for `bytes` at `from`, and `padded` holds any vector.
        unsafe {
            ptr::copy_nonoverlapping(from, padded.as_mut_ptr(), bytes);
            Self::load(padded.as_ptr())
        }
    }

    /// Stores `bytes` bytes, from 1 to a whole vector.
    #[inline(always)]
    unsafe fn store_part(self, to: *mut u8, bytes: usize) {
        // SAFETY: the caller vouches for `bytes` at `to`, and they are no more than a vector.
        unsafe { ptr::copy_nonoverlapping(ptr::from_ref(&self).cast(), to, bytes) }
    }

    /// Hints that `address`, which need not be valid, is read soon.
    #[inline(always)]
    unsafe fn prefetch(_address: *const u8) {}
}

/// A way to multiply a vector by a coefficient.
///
/// # Safety
/// Every method needs a CPU with the instruction set.
pub(super) trait Multiplier {
    type Vector: Vector;
    /// An input vector, with the work done that all coefficients share.
    type Operand: Copy;

    unsafe fn operand(input: Self::Vector) -> Self::Operand;

    /// `sum + factor * operand`.
    unsafe fn mul_add(sum: Self::Vector, factor: Factor, operand: Self::Operand) -> Self::Vector;
}

/// Defines the `Backend` of a [`Multiplier`], with one copy of the loop for each number of outputs.
macro_rules! backend {
    ($name:literal, $multiplier:ty, $detect:ident($($feature:tt),+), outputs: $($outputs:literal)+) => {{
        $(#[target_feature(enable = $feature)])+
        unsafe fn sweep<const OUTPUTS: usize>(pass: Pass) {
            // SAFETY: this function has the multiplier's instruction set.
            unsafe { generic::sweep::<$multiplier, OUTPUTS>(pass) }
        }

        unsafe fn run(pass: Pass) {
            match pass.written.len() {
                // SAFETY: the caller has detected the instruction set.
                $($outputs => unsafe { sweep::<$outputs>(pass) },)+
                outputs => unreachable!("{outputs} outputs in one pass"),
            }
        }

        $(#[target_feature(enable = $feature)])+
        unsafe fn mul_add(factor: Factor, input: &[u8], output: &mut [u8]) {
            // SAFETY: this function has the multiplier's instruction set.
            unsafe { generic::mul_add::<$multiplier>(factor, input, output) }
        }

        $(#[target_feature(enable = $feature)])+
        unsafe fn xor_into(input: &[u8], output: &mut [u8]) {
            portable::xor_into(input, output);
        }

        Backend {
            name: $name,
            detected: || $(std::arch::$detect!($feature))&&+,
            max_outputs: [$($outputs),+].len(),
            run,
            mul_add,
            xor_into,
        }
    }};
}
pub(super) use backend;

/// Carries out a pass that has `OUTPUTS` outputs.
///
/// # Safety
/// The CPU must have the multiplier's instruction set.
#[inline(always)]
pub(super) unsafe fn sweep<M: Multiplier, const OUTPUTS: usize>(pass: Pass) {
    // Slicing checks the bounds once; the loops stay within them.
    let mut inputs = [ptr::null(); MAX_INPUTS];
    let inputs = &mut inputs[..pass.read.len()];
    for (pointer, &input) in inputs.iter_mut().zip(pass.read) {
        *pointer = pass.inputs[input][pass.bytes.clone()].as_ptr();
    }
    let packets = Packets::<OUTPUTS> {
        inputs,
        outputs: array::from_fn(|row| {
            pass.outputs[pass.written[row]][pass.bytes.clone()].as_mut_ptr()
        }),
        factors: pass.factors.as_chunks().0,
        accumulate: pass.accumulate,
    };
    // SAFETY: the caller has the instruction set, and every packet has these bytes.
    unsafe { packets.combine_all::<M>(pass.bytes.len()) }
}

/// A pass with one input and one output, with next to no set-up: matrices have short rows.
///
/// # Safety
/// The CPU must have the multiplier's instruction set.
#[inline(always)]
pub(super) unsafe fn mul_add<M: Multiplier>(factor: Factor, input: &[u8], output: &mut [u8]) {
    let packets = Packets {
        inputs: &[input.as_ptr()],
        outputs: [output.as_mut_ptr()],
        factors: &[[factor]],
        accumulate: true,
    };
    // SAFETY: the caller has the instruction set, and both packets have these bytes.
    unsafe { packets.combine_all::<M>(input.len().min(output.len())) }
}

struct Packets<'a, const OUTPUTS: usize> {
    inputs: &'a [*const u8],
    outputs: [*mut u8; OUTPUTS],
    factors: &'a [[Factor; OUTPUTS]],
    accumulate: bool,
}

impl<const OUTPUTS: usize> Packets<'_, OUTPUTS> {
    /// # Safety
    /// The CPU must have the instruction set, and every packet `length` bytes.
    #[inline(always)]
    unsafe fn combine_all<M: Multiplier>(&self, length: usize) {
        let vector = M::Vector::BYTES;
        let mut offset = 0;
        // Two vectors at a time share the loads of each coefficient's tables.
        while length - offset >= 2 * vector {
            // SAFETY: two vectors remain in every packet.
            unsafe { self.combine::<M, 2>(offset, None) };
            offset += 2 * vector;
        }
        while offset < length {
            let bytes = vector.min(length - offset);
            // SAFETY: `bytes` remain in every packet.
            unsafe { self.combine::<M, 1>(offset, Some(bytes)) };
            offset += bytes;
        }
    }

    /// Computes `VECTORS` vectors of every output, or only `part` bytes of one, from `offset` on.
    ///
    /// # Safety
    /// The CPU must have the instruction set, and every packet those bytes.
    #[inline(always)]
    unsafe fn combine<M: Multiplier, const VECTORS: usize>(
        &self,
        offset: usize,
        part: Option<usize>,
    ) {
        // SAFETY: every access is to the bytes that the caller vouches for.
        unsafe {
            let mut sums = [[M::Vector::zero(); VECTORS]; OUTPUTS];
            if self.accumulate {
                for (sums, output) in sums.iter_mut().zip(self.outputs) {
                    *sums = load(output.add(offset), part);
                }
            }
            for (input, factors) in self.inputs.iter().zip(self.factors) {
                let vectors: [M::Vector; VECTORS] = load(input.add(offset), part);
                let mut operands = [M::operand(vectors[0]); VECTORS];
                for index in 1..VECTORS {
                    operands[index] = M::operand(vectors[index]);
                }
                for (sums, factor) in sums.iter_mut().zip(factors) {
                    // A plain read makes the compiler unpack the factors in a vector register,
                    // which takes the one port that can shuffle.
                    let factor = ptr::read_volatile(factor);
                    for (sum, operand) in sums.iter_mut().zip(operands) {
                        *sum = M::mul_add(*sum, factor, operand);
                    }
                }
            }
            for (sums, output) in sums.into_iter().zip(self.outputs) {
                store(sums, output.add(offset), part);
            }
        }
    }
}

/// # Safety
/// As for [`Packets::combine`].
#[inline(always)]
unsafe fn load<V: Vector, const VECTORS: usize>(
    from: *const u8,
    part: Option<usize>,
) -> [V; VECTORS] {
    // SAFETY: the caller vouches for the bytes; a prefetch touches none.
    unsafe {
        let mut vectors = [V::zero(); VECTORS];
        for (index, vector) in vectors.iter_mut().enumerate() {
            let from = from.add(index * V::BYTES);
            *vector = match part {
                Some(bytes) => V::load_part(from, bytes),
                None => {
                    V::prefetch(from.wrapping_add(PREFETCH_BYTES));
                    V::load(from)
                }
            };
        }
        vectors
    }
}

/// # Safety
/// As for [`Packets::combine`].
#[inline(always)]
unsafe fn store<V: Vector, const VECTORS: usize>(
    vectors: [V; VECTORS],
    to: *mut u8,
    part: Option<usize>,
) {
    for (index, vector) in vectors.into_iter().enumerate() {
        // SAFETY: the caller vouches for the bytes; a prefetch touches none.
        unsafe {
            let to = to.add(index * V::BYTES);
            match part {
                Some(bytes) => vector.store_part(to, bytes),
                None => {
                    V::prefetch(to.wrapping_add(PREFETCH_BYTES));
                    vector.store(to);
                }
            }
        }
    }
}
