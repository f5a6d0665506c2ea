//! The instruction sets of x86-64.

use std::arch::x86_64::*;

use super::generic::{self, Multiplier, Vector, backend};
use super::tables::{BIT_MATRICES, NIBBLE_PRODUCTS};
use super::{Backend, Factor, Pass, portable};

pub(super) static AVX512_GFNI: Backend = backend! {
    "avx512-gfni", Affine512, is_x86_feature_detected("avx512f", "avx512bw", "gfni"),
    outputs: 1 2 3 4 5 6
};

pub(super) static AVX2_GFNI: Backend = backend! {
    "avx2-gfni", Affine256, is_x86_feature_detected("avx2", "gfni"), outputs: 1 2 3 4 5 6
};

pub(super) static AVX512: Backend = backend! {
    "avx512", Shuffle512, is_x86_feature_detected("avx512f", "avx512bw"),
    outputs: 1 2 3 4 5 6 7 8 9 10
};

pub(super) static AVX2: Backend = backend! {
    "avx2", Shuffle256, is_x86_feature_detected("avx2"), outputs: 1 2 3 4
};

pub(super) static SSSE3: Backend = backend! {
    "ssse3", Shuffle128, is_x86_feature_detected("ssse3"), outputs: 1 2 3 4
};

/// The truth table of `a ^ b ^ c`.
const XOR3: i32 = 0x96;

impl Vector for __m128i {
    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller has the instruction set.
        unsafe { _mm_setzero_si128() }
    }
}

impl Vector for __m256i {
    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller has the instruction set.
        unsafe { _mm256_setzero_si256() }
    }
}

impl Vector for __m512i {
    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: the caller has the instruction set.
        unsafe { _mm512_setzero_si512() }
    }

    #[inline(always)]
    unsafe fn load_part(from: *const u8, bytes: usize) -> Self {
        // SAFETY: the mask keeps the load within the bytes that the caller vouches for.
        unsafe { _mm512_maskz_loadu_epi8(u64::MAX >> (64 - bytes), from.cast()) }
    }

    #[inline(always)]
    unsafe fn store_part(self, to: *mut u8, bytes: usize) {
        // SAFETY: the mask keeps the store within the bytes that the caller vouches for.
        unsafe { _mm512_mask_storeu_epi8(to.cast(), u64::MAX >> (64 - bytes), self) }
    }

    #[inline(always)]
    unsafe fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    unsafe fn store_uncached(self, to: *mut u8) {
        // SAFETY: the caller vouches for the pointer, its alignment and the fence.
        unsafe { _mm512_stream_si512(to.cast(), self) }
    }

    #[inline(always)]
    unsafe fn fence() {
        // SAFETY: the caller has the instruction set.
        unsafe { _mm_sfence() }
    }
}

/// SSSE3: one table look-up for each nibble.
struct Shuffle128;

impl Multiplier for Shuffle128 {
    type Vector = __m128i;
    type Operand = [__m128i; 2];
    type Coefficient = Factor;

    #[inline(always)]
    unsafe fn operand(input: __m128i) -> Self::Operand {
        // SAFETY: the caller has the instruction set.
        unsafe {
            let nibble = _mm_set1_epi8(0x0F);
            [
                _mm_and_si128(input, nibble),
                _mm_and_si128(_mm_srli_epi16::<4>(input), nibble),
            ]
        }
    }

    #[inline(always)]
    unsafe fn mul_add(sum: __m128i, factor: Factor, [low, high]: Self::Operand) -> __m128i {
        let [low_products, high_products] = NIBBLE_PRODUCTS.get(factor);
        // SAFETY: the caller has the instruction set, and each table is 16 bytes.
        unsafe {
            let low = _mm_shuffle_epi8(__m128i::load(low_products.as_ptr()), low);
            let high = _mm_shuffle_epi8(__m128i::load(high_products.as_ptr()), high);
            _mm_xor_si128(sum, _mm_xor_si128(low, high))
        }
    }
}

/// AVX2: one table look-up for each nibble.
struct Shuffle256;

impl Multiplier for Shuffle256 {
    type Vector = __m256i;
    type Operand = [__m256i; 2];
    type Coefficient = Factor;

    #[inline(always)]
    unsafe fn operand(input: __m256i) -> Self::Operand {
        // SAFETY: the caller has the instruction set.
        unsafe {
            let nibble = _mm256_set1_epi8(0x0F);
            [
                _mm256_and_si256(input, nibble),
                _mm256_and_si256(_mm256_srli_epi16::<4>(input), nibble),
            ]
        }
    }

    #[inline(always)]
    unsafe fn mul_add(sum: __m256i, factor: Factor, [low, high]: Self::Operand) -> __m256i {
        let [low_products, high_products] = NIBBLE_PRODUCTS.get(factor);
        // SAFETY: the caller has the instruction set, and each table is 16 bytes.
        unsafe {
            let low = _mm256_shuffle_epi8(
                _mm256_broadcastsi128_si256(__m128i::load(low_products.as_ptr())),
                low,
            );
            let high = _mm256_shuffle_epi8(
                _mm256_broadcastsi128_si256(__m128i::load(high_products.as_ptr())),
                high,
            );
            _mm256_xor_si256(sum, _mm256_xor_si256(low, high))
        }
    }
}

/// AVX-512: one table look-up for each nibble.
struct Shuffle512;

impl Multiplier for Shuffle512 {
    type Vector = __m512i;
    type Operand = [__m512i; 2];
    type Coefficient = Factor;

    #[inline(always)]
    unsafe fn operand(input: __m512i) -> Self::Operand {
        // SAFETY: the caller has the instruction set.
        unsafe {
            let nibble = _mm512_set1_epi8(0x0F);
            [
                _mm512_and_si512(input, nibble),
                _mm512_and_si512(_mm512_srli_epi16::<4>(input), nibble),
            ]
        }
    }

    #[inline(always)]
    unsafe fn mul_add(sum: __m512i, factor: Factor, [low, high]: Self::Operand) -> __m512i {
        let [low_products, high_products] = NIBBLE_PRODUCTS.get(factor);
        // SAFETY: the caller has the instruction set, and each table is 16 bytes.
        unsafe {
            let low = _mm512_shuffle_epi8(
                _mm512_broadcast_i32x4(__m128i::load(low_products.as_ptr())),
                low,
            );
            let high = _mm512_shuffle_epi8(
                _mm512_broadcast_i32x4(__m128i::load(high_products.as_ptr())),
                high,
            );
            _mm512_ternarylogic_epi64::<XOR3>(sum, low, high)
        }
    }
}

/// A coefficient as GFNI takes it.
#[derive(Clone, Copy)]
struct BitMatrix(i64);

impl From<Factor> for BitMatrix {
    #[inline(always)]
    fn from(factor: Factor) -> Self {
        Self(BIT_MATRICES.get(factor).cast_signed())
    }
}

/// AVX2 with GFNI.
struct Affine256;

impl Multiplier for Affine256 {
    type Vector = __m256i;
    type Operand = __m256i;
    type Coefficient = BitMatrix;

    #[inline(always)]
    unsafe fn operand(input: __m256i) -> Self::Operand {
        input
    }

    #[inline(always)]
    unsafe fn mul_add(sum: __m256i, BitMatrix(matrix): BitMatrix, input: Self::Operand) -> __m256i {
        // SAFETY: the caller has the instruction set.
        unsafe {
            let product = _mm256_gf2p8affine_epi64_epi8::<0>(input, _mm256_set1_epi64x(matrix));
            _mm256_xor_si256(sum, product)
        }
    }
}

/// AVX-512 with GFNI. The compiler joins two additions into one three-way XOR.
struct Affine512;

impl Multiplier for Affine512 {
    type Vector = __m512i;
    type Operand = __m512i;
    type Coefficient = BitMatrix;

    const PREFETCH_BYTES: usize = 256;
    const PAIRS_INPUTS: bool = true;
    const OUTRUNS_MEMORY: bool = true;

    #[inline(always)]
    unsafe fn operand(input: __m512i) -> Self::Operand {
        input
    }

    #[inline(always)]
    unsafe fn mul_add(sum: __m512i, BitMatrix(matrix): BitMatrix, input: Self::Operand) -> __m512i {
        // SAFETY: the caller has the instruction set.
        unsafe {
            let product = _mm512_gf2p8affine_epi64_epi8::<0>(input, _mm512_set1_epi64(matrix));
            _mm512_xor_si512(sum, product)
        }
    }
}
