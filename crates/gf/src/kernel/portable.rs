//! The kernel for any CPU: reed-solomon-erasure's table look-ups.

use reed_solomon_erasure::galois_8;

use super::{Backend, Factor, Pass};

pub(super) static PORTABLE: Backend = Backend {
    name: "portable",
    detected: || true,
    max_outputs: 4,
    run,
    mul_add,
    xor_into,
};

fn run(pass: Pass) {
    let output_count = pass.written.len();
    for (row, &output) in pass.written.iter().enumerate() {
        let output = &mut pass.outputs[output][pass.bytes.clone()];
        if !pass.accumulate {
            output.fill(0);
        }
        for (&input, factors) in pass.read.iter().zip(pass.factors.chunks(output_count)) {
            let input = &pass.inputs[input][pass.bytes.clone()];
            mul_add(factors[row], input, output);
        }
    }
}

fn mul_add(factor: Factor, input: &[u8], output: &mut [u8]) {
    galois_8::mul_slice_xor(factor.coefficient(), input, output);
}

/// Inlined into each backend, where the compiler turns it into that backend's vectors.
#[inline(always)]
pub(super) fn xor_into(input: &[u8], output: &mut [u8]) {
    for (output, input) in output.iter_mut().zip(input) {
        *output ^= input;
    }
}
