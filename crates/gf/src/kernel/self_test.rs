//! A check of a kernel on the CPU that is about to use it.
//!
//! Wrong parity would go unnoticed until it is needed, and no test machine has every instruction set.

use super::Kernel;
use crate::{Gf8, Matrix, Transform};

/// Two of the widest vectors, and a part of one.
const PACKET_BYTES: usize = 2 * 64 + 13;
const OUTPUTS: usize = 16;
/// Some kernels take inputs in pairs, and the last one alone.
const INPUTS: usize = 17;

/// Whether the kernel gives the portable one's bytes for a matrix with every coefficient.
pub(super) fn passes(kernel: &Kernel) -> bool {
    product(*kernel) == product(Kernel::portable())
}

fn product(kernel: Kernel) -> Vec<u8> {
    let matrix = Matrix::from_fn(OUTPUTS, INPUTS, |row, column| {
        Gf8((row * INPUTS + column) as u8)
    });
    let inputs: Vec<u8> = (0..=255).cycle().take(INPUTS * PACKET_BYTES).collect();
    let mut outputs = vec![0; OUTPUTS * PACKET_BYTES];
    Transform::with_kernel(&matrix, kernel).apply(
        &inputs.chunks(PACKET_BYTES).collect::<Vec<_>>(),
        &mut outputs.chunks_mut(PACKET_BYTES).collect::<Vec<_>>(),
    );
    outputs
}

#[cfg(test)]
mod tests {
    use super::super::{Backend, portable};
    use super::*;

    #[test]
    fn only_a_broken_kernel_fails() {
        static BROKEN: Backend = Backend {
            run: |_| {},
            ..portable::PORTABLE
        };
        assert!(!passes(&Kernel(&BROKEN)));
        assert!(Kernel::available().all(|kernel| passes(&kernel)));
    }
}
