//! The vector instructions of 64-bit Arm.

use std::arch::aarch64::*;

use super::generic::{self, Multiplier, Vector, backend};
use super::tables::NIBBLE_PRODUCTS;
use super::{Backend, Factor, Pass, portable};

pub(super) static NEON: Backend = backend! {
    "neon", Lookup, is_aarch64_feature_detected("neon"), outputs: 1 2 3 4 5 6 7 8
};

impl Vector for uint8x16_t {
    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller has the instruction set.
        unsafe { vdupq_n_u8(0) }
    }
}

/// One table look-up for each nibble.
struct Lookup;

impl Multiplier for Lookup {
    type Vector = uint8x16_t;
    type Operand = [uint8x16_t; 2];
    type Coefficient = Factor;

    #[inline(always)]
    unsafe fn operand(input: uint8x16_t) -> Self::Operand {
        // SAFETY: the caller has the instruction set.
        unsafe { [vandq_u8(input, vdupq_n_u8(0x0F)), vshrq_n_u8::<4>(input)] }
    }

    #[inline(always)]
    unsafe fn mul_add(sum: uint8x16_t, factor: Factor, [low, high]: Self::Operand) -> uint8x16_t {
        let [low_products, high_products] = NIBBLE_PRODUCTS.get(factor);
        // SAFETY: the caller has the instruction set, and each table is 16 bytes.
        unsafe {
            let low = vqtbl1q_u8(vld1q_u8(low_products.as_ptr()), low);
            let high = vqtbl1q_u8(vld1q_u8(high_products.as_ptr()), high);
            veorq_u8(sum, veorq_u8(low, high))
        }
    }
}
