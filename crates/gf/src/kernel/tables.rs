//! Multiplication by each of the 256 coefficients, in the forms that vector instructions take.

use super::Factor;

/// One entry for each coefficient.
#[repr(align(64))]
pub(super) struct Table<T>([T; 256]);

impl<T> Table<T> {
    #[inline(always)]
    pub fn get(&self, factor: Factor) -> &T {
        const { assert!(size_of::<T>().is_multiple_of(Factor::SCALE as usize)) };
        let offset = usize::from(factor.0) * (size_of::<T>() / usize::from(Factor::SCALE));
        // SAFETY: a factor is a byte times `SCALE`, so this is the start of one of the 256 entries.
        unsafe { &*self.0.as_ptr().byte_add(offset) }
    }
}

/// The products with every low nibble and with every high nibble, for byte shuffles.
pub(super) static NIBBLE_PRODUCTS: Table<[[u8; 16]; 2]> = {
    let mut table = [[[0; 16]; 2]; 256];
    let mut index = 0;
    while index < 256 * 16 {
        let (coefficient, nibble) = (index / 16, index % 16);
        table[coefficient][0][nibble] = multiply(coefficient as u8, nibble as u8);
        table[coefficient][1][nibble] = multiply(coefficient as u8, (nibble as u8) << 4);
        index += 1;
    }
    Table(table)
};

/// The 8×8 bit matrices for `GF2P8AFFINEQB`: byte `7 - i` selects the input bits of output bit `i`.
/// GFNI's own multiplication is of no use, because its polynomial is 0x11B.
#[cfg(target_arch = "x86_64")]
pub(super) static BIT_MATRICES: Table<u64> = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < 256 * 64 {
        let (coefficient, output_bit, input_bit) = (index / 64, index / 8 % 8, index % 8);
        let set = multiply(coefficient as u8, 1 << input_bit) >> output_bit & 1;
        table[coefficient] |= (set as u64) << (8 * (7 - output_bit) + input_bit);
        index += 1;
    }
    Table(table)
};

/// Shift-and-add multiplication modulo 0x11D, which can run at compile time.
const fn multiply(mut left: u8, mut right: u8) -> u8 {
    let mut product = 0;
    while right != 0 {
        product ^= left * (right & 1);
        left = (left << 1) ^ ((left >> 7) * 0x1D);
        right >>= 1;
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Gf8;

    fn assert_multiplies(product: impl Fn(Factor, u8) -> u8) {
        for coefficient in 0..=255 {
            for byte in 0..=255 {
                let expected = Gf8(coefficient) * Gf8(byte);
                assert_eq!(product(Factor::new(coefficient), byte), expected.0);
            }
        }
    }

    #[test]
    fn nibble_products_multiply() {
        assert_multiplies(|factor, byte| {
            let [low, high] = NIBBLE_PRODUCTS.get(factor);
            low[usize::from(byte & 15)] ^ high[usize::from(byte >> 4)]
        });
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn bit_matrices_multiply_under_a_model_of_the_gfni_instruction() {
        fn affine(matrix: u64, byte: u8) -> u8 {
            let parity = |bit: usize| (matrix.to_le_bytes()[7 - bit] & byte).count_ones() as u8 & 1;
            (0..8).map(|bit| parity(bit) << bit).sum()
        }
        // The instruction's well-known identity matrix pins the model's bit order.
        assert_eq!(*BIT_MATRICES.get(Factor::new(1)), 0x0102_0408_1020_4080);
        assert_multiplies(|factor, byte| affine(*BIT_MATRICES.get(factor), byte));
    }
}
