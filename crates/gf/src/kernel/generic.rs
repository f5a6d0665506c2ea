//! The one loop behind every vector kernel.
//!
//! It keeps the sums of all outputs in registers, so each input is loaded once and each output
//! stored once. Everything is inlined into a function that enables the instruction set.

use std::mem::MaybeUninit;
use std::{array, ptr};

use super::{Factor, MAX_INPUTS, Pass};

/// The widest vector of any instruction set.
const MAX_VECTOR_BYTES: usize = 64;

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

    /// Stores to an aligned address without first reading it into the cache.
    /// [`fence`](Self::fence) must follow before those bytes are touched again.
    #[inline(always)]
    unsafe fn store_uncached(self, to: *mut u8) {
        // SAFETY: the caller vouches for the pointer.
        unsafe { self.store(to) }
    }

    #[inline(always)]
    unsafe fn fence() {}
}

/// A way to multiply a vector by a coefficient.
///
/// # Safety
/// Every method needs a CPU with the instruction set.
pub(super) trait Multiplier {
    type Vector: Vector;
    /// An input vector, with the work done that all coefficients share.
    type Operand: Copy;
    /// A coefficient, with the work done that all inputs share.
    type Coefficient: Copy + From<Factor>;

    /// How far ahead of the loop the packets are fetched into the cache.
    const PREFETCH_BYTES: usize = 512;
    /// Whether one instruction can add the products of two inputs to a sum.
    const PAIRS_INPUTS: bool = false;
    /// Whether it outruns the memory, so that it pays to store long outputs past the cache.
    const OUTRUNS_MEMORY: bool = false;

    unsafe fn operand(input: Self::Vector) -> Self::Operand;

    /// `sum + coefficient * operand`.
    unsafe fn mul_add(
        sum: Self::Vector,
        coefficient: Self::Coefficient,
        operand: Self::Operand,
    ) -> Self::Vector;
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
    let mut coefficients = [MaybeUninit::uninit(); MAX_INPUTS];
    let factors = pass.factors.as_chunks::<OUTPUTS>().0;
    for (coefficients, factors) in coefficients.iter_mut().zip(factors) {
        coefficients.write(factors.map(Into::into));
    }
    let packets = Packets::<M, OUTPUTS> {
        inputs,
        outputs: array::from_fn(|row| {
            pass.outputs[pass.written[row]][pass.bytes.clone()].as_mut_ptr()
        }),
        // SAFETY: these were written above.
        coefficients: unsafe { coefficients[..factors.len()].assume_init_ref() },
        accumulate: pass.accumulate,
    };
    let length = pass.bytes.len();
    let is_aligned = |output: &*mut u8| output.addr().is_multiple_of(M::Vector::BYTES);
    // SAFETY: the caller has the instruction set, and every packet has these bytes.
    unsafe {
        if M::OUTRUNS_MEMORY && pass.may_skip_cache && packets.outputs.iter().all(is_aligned) {
            packets.combine_all::<true>(length);
            M::Vector::fence();
        } else {
            packets.combine_all::<false>(length);
        }
    }
}

/// A pass with one input and one output, with next to no set-up: matrices have short rows.
///
/// # Safety
/// The CPU must have the multiplier's instruction set.
#[inline(always)]
pub(super) unsafe fn mul_add<M: Multiplier>(factor: Factor, input: &[u8], output: &mut [u8]) {
    let packets = Packets::<M, 1> {
        inputs: &[input.as_ptr()],
        outputs: [output.as_mut_ptr()],
        coefficients: &[[factor.into()]],
        accumulate: true,
    };
    // SAFETY: the caller has the instruction set, and both packets have these bytes.
    unsafe { packets.combine_all::<false>(input.len().min(output.len())) }
}

struct Packets<'a, M: Multiplier, const OUTPUTS: usize> {
    inputs: &'a [*const u8],
    outputs: [*mut u8; OUTPUTS],
    /// One row for each input.
    coefficients: &'a [[M::Coefficient; OUTPUTS]],
    accumulate: bool,
}

/// `VECTORS` vectors of a packet from `offset` on, or only `part` bytes of one.
#[derive(Clone, Copy)]
struct Span<const VECTORS: usize> {
    offset: usize,
    part: Option<usize>,
}

impl<M: Multiplier, const OUTPUTS: usize> Packets<'_, M, OUTPUTS> {
    /// # Safety
    /// The CPU must have the instruction set, and every packet `length` bytes. If `UNCACHED`, the
    /// outputs must be aligned, and a fence must follow.
    #[inline(always)]
    unsafe fn combine_all<const UNCACHED: bool>(&self, length: usize) {
        let vector = M::Vector::BYTES;
        let mut offset = 0;
        // Two vectors at a time share the loads of each coefficient.
        while length - offset >= 2 * vector {
            // SAFETY: two vectors remain in every packet, and `offset` keeps their alignment.
            unsafe { self.combine::<2, UNCACHED>(Span { offset, part: None }) };
            offset += 2 * vector;
        }
        while offset < length {
            let bytes = vector.min(length - offset);
            let part = Some(bytes);
            // SAFETY: `bytes` remain in every packet.
            unsafe { self.combine::<1, false>(Span { offset, part }) };
            offset += bytes;
        }
    }

    /// Computes a span of every output.
    ///
    /// # Safety
    /// As for [`combine_all`](Self::combine_all), with the bytes of the span.
    #[inline(always)]
    unsafe fn combine<const VECTORS: usize, const UNCACHED: bool>(&self, span: Span<VECTORS>) {
        // SAFETY: every access is to the bytes that the caller vouches for.
        unsafe {
            let mut sums = [[M::Vector::zero(); VECTORS]; OUTPUTS];
            if self.accumulate {
                for (sums, output) in sums.iter_mut().zip(self.outputs) {
                    *sums = span.load::<M>(output);
                }
            }
            let (mut inputs, mut coefficients) = (self.inputs, self.coefficients);
            if M::PAIRS_INPUTS {
                let (pairs, rows);
                (pairs, inputs) = inputs.as_chunks::<2>();
                (rows, coefficients) = coefficients.as_chunks::<2>();
                for (pair, rows) in pairs.iter().zip(rows) {
                    Self::add_products(&mut sums, span, pair, rows);
                }
            }
            for (input, row) in inputs.iter().zip(coefficients) {
                Self::add_products(&mut sums, span, &[*input], array::from_ref(row));
            }
            for (sums, output) in sums.into_iter().zip(self.outputs) {
                span.store::<M, UNCACHED>(sums, output);
            }
        }
    }

    /// # Safety
    /// The CPU must have the instruction set, and every input the span.
    #[inline(always)]
    unsafe fn add_products<const VECTORS: usize, const INPUTS: usize>(
        sums: &mut [[M::Vector; VECTORS]; OUTPUTS],
        span: Span<VECTORS>,
        inputs: &[*const u8; INPUTS],
        coefficients: &[[M::Coefficient; OUTPUTS]; INPUTS],
    ) {
        // SAFETY: every access is to the bytes that the caller vouches for.
        unsafe {
            let mut operands = [[M::operand(M::Vector::zero()); VECTORS]; INPUTS];
            for (operands, &input) in operands.iter_mut().zip(inputs) {
                for (operand, vector) in operands.iter_mut().zip(span.load::<M>(input)) {
                    *operand = M::operand(vector);
                }
            }
            for (output, sums) in sums.iter_mut().enumerate() {
                for (row, operands) in coefficients.iter().zip(operands) {
                    // A plain read makes the compiler unpack the row in a vector register, which
                    // takes the one port that can shuffle.
                    let coefficient = ptr::read_volatile(&row[output]);
                    for (sum, operand) in sums.iter_mut().zip(operands) {
                        *sum = M::mul_add(*sum, coefficient, operand);
                    }
                }
            }
        }
    }
}

impl<const VECTORS: usize> Span<VECTORS> {
    /// # Safety
    /// The CPU must have the instruction set, and the packet the span.
    #[inline(always)]
    unsafe fn load<M: Multiplier>(self, packet: *const u8) -> [M::Vector; VECTORS] {
        // SAFETY: the caller vouches for the bytes; a prefetch touches none.
        unsafe {
            let mut vectors = [M::Vector::zero(); VECTORS];
            for (index, vector) in vectors.iter_mut().enumerate() {
                let from = packet.add(self.offset + index * M::Vector::BYTES);
                *vector = match self.part {
                    Some(bytes) => M::Vector::load_part(from, bytes),
                    None => {
                        M::Vector::prefetch(from.wrapping_add(M::PREFETCH_BYTES));
                        M::Vector::load(from)
                    }
                };
            }
            vectors
        }
    }

    /// # Safety
    /// As for [`load`](Self::load). If `UNCACHED`, the span must be aligned, and a fence must follow.
    #[inline(always)]
    unsafe fn store<M: Multiplier, const UNCACHED: bool>(
        self,
        vectors: [M::Vector; VECTORS],
        packet: *mut u8,
    ) {
        for (index, vector) in vectors.into_iter().enumerate() {
            // SAFETY: the caller vouches for the bytes; a prefetch touches none.
            unsafe {
                let to = packet.add(self.offset + index * M::Vector::BYTES);
                match self.part {
                    Some(bytes) => vector.store_part(to, bytes),
                    None if UNCACHED => vector.store_uncached(to),
                    None => {
                        M::Vector::prefetch(to.wrapping_add(M::PREFETCH_BYTES));
                        vector.store(to);
                    }
                }
            }
        }
    }
}
