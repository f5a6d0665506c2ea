//! Matrices applied to packets of bytes.

use std::ops::Range;

use crate::kernel::{Factor, Kernel, MAX_INPUTS, Pass};
use crate::{Field, Matrix};

/// When there are several passes, they take turns on this much of each packet, so that all but the
/// first find it in the cache.
const BLOCK_BYTES: usize = 4096;

/// A matrix (outputs × inputs) prepared for a [`Kernel`].
///
/// Packets may have any alignment and any length, as long as it is the same for all and, over
/// [`Gf16`](crate::Gf16), even. Inputs whose column is zero are not read.
///
/// ```
/// use hiercode_gf::{Gf8, Matrix, Transform};
///
/// let transform = Transform::new(&Matrix::from_rows(2, [[Gf8(1), Gf8(2)]]));
/// let mut sum = [0; 3];
/// transform.apply(&[&[1, 1, 1], &[1, 2, 3]], &mut [&mut sum]);
/// assert_eq!(sum, [3, 5, 7]);
/// ```
#[derive(Clone, Debug)]
pub struct Transform {
    kernel: Kernel,
    inputs: usize,
    outputs: usize,
    /// The planes in a packet. Steps number planes, not packets.
    planes: usize,
    steps: Vec<Step>,
}

/// The part of the matrix that one pass of the kernel covers.
#[derive(Clone, Debug)]
struct Step {
    inputs: Vec<usize>,
    outputs: Range<usize>,
    /// For each input, one factor for each output.
    factors: Vec<Factor>,
    /// How many earlier steps have written these outputs.
    turn: usize,
}

impl Transform {
    /// Prepares `matrix` for the fastest kernel of this CPU.
    pub fn new<F: Field>(matrix: &Matrix<F>) -> Self {
        Self::with_kernel(matrix, Kernel::best())
    }

    /// Prepares `matrix` for one kernel. All kernels give the same bytes.
    pub fn with_kernel<F: Field>(matrix: &Matrix<F>, kernel: Kernel) -> Self {
        let planes = F::BYTES;
        let entry = |output: usize, input: usize| {
            let element = matrix.get(output / planes, input / planes);
            element.block(output % planes, input % planes)
        };
        let (outputs, inputs) = (matrix.rows(), matrix.columns());
        Self {
            kernel,
            inputs,
            outputs,
            planes,
            steps: plan_steps(kernel, outputs * planes, inputs * planes, &entry),
        }
    }

    /// The number of input packets: the matrix's columns.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The number of output packets: the matrix's rows.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// Overwrites `outputs` with the matrix times `inputs`.
    ///
    /// # Panics
    /// If the number of packets is not the matrix's, or their lengths differ.
    pub fn apply(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        self.run(inputs, outputs, false);
    }

    /// Adds (XORs) the matrix times `inputs` to `outputs`.
    ///
    /// # Panics
    /// As [`apply`](Self::apply) does.
    pub fn accumulate(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        self.run(inputs, outputs, true);
    }

    fn run(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]], accumulate: bool) {
        assert_eq!(inputs.len(), self.inputs, "wrong number of inputs");
        assert_eq!(outputs.len(), self.outputs, "wrong number of outputs");
        let Some(length) = outputs.first().map(|output| output.len()) else {
            return;
        };
        let even = inputs.iter().all(|input| input.len() == length)
            && outputs.iter().all(|output| output.len() == length);
        assert!(even, "packets differ in length");

        if self.planes == 1 {
            self.run_on_planes(inputs, outputs, accumulate);
        } else {
            let inputs: Vec<_> = inputs.iter().flat_map(|input| halves(input)).collect();
            let outputs = outputs.iter_mut().flat_map(|output| halves_mut(output));
            self.run_on_planes(&inputs, &mut outputs.collect::<Vec<_>>(), accumulate);
        }
    }

    fn run_on_planes(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]], accumulate: bool) {
        let length = outputs[0].len();
        let block_bytes = match self.steps.len() {
            1 => length.max(1),
            _ => BLOCK_BYTES,
        };
        for start in (0..length).step_by(block_bytes) {
            for step in &self.steps {
                self.kernel.run(Pass {
                    inputs,
                    selected: &step.inputs,
                    outputs: &mut outputs[step.outputs.clone()],
                    factors: &step.factors,
                    bytes: start..length.min(start + block_bytes),
                    accumulate: accumulate || step.turn > 0,
                });
            }
        }
    }
}

/// Cuts a matrix into tiles that fit the kernel, leaving out each tile's zero columns.
fn plan_steps(
    kernel: Kernel,
    outputs: usize,
    inputs: usize,
    entry: &dyn Fn(usize, usize) -> u8,
) -> Vec<Step> {
    let groups = outputs.div_ceil(kernel.max_outputs());
    let mut steps = Vec::new();
    for group in 0..groups {
        let rows = group * outputs / groups..(group + 1) * outputs / groups;
        let used: Vec<usize> = (0..inputs)
            .filter(|&input| rows.clone().any(|row| entry(row, input) != 0))
            .collect();
        // Rows of zeros still need a step, which clears their outputs.
        let tiles = used.len().div_ceil(MAX_INPUTS).max(1);
        for tile in 0..tiles {
            let columns = &used[tile * used.len() / tiles..(tile + 1) * used.len() / tiles];
            let mut factors = Vec::with_capacity(columns.len() * rows.len());
            for &input in columns {
                factors.extend(rows.clone().map(|row| Factor::new(entry(row, input))));
            }
            steps.push(Step {
                inputs: columns.to_vec(),
                outputs: rows.clone(),
                factors,
                turn: tile,
            });
        }
    }
    // Steps on the same inputs run together, while those are in the cache.
    steps.sort_by_key(|step| step.turn);
    steps
}

fn halves(packet: &[u8]) -> [&[u8]; 2] {
    packet.split_at(plane_bytes(packet)).into()
}

fn halves_mut(packet: &mut [u8]) -> [&mut [u8]; 2] {
    packet.split_at_mut(plane_bytes(packet)).into()
}

fn plane_bytes(packet: &[u8]) -> usize {
    let even = packet.len().is_multiple_of(2);
    assert!(even, "a GF(2^16) packet has an odd length");
    packet.len() / 2
}

/// Adds `factor * input` to the packet `output`.
///
/// # Panics
/// If the lengths differ or, over [`Gf16`](crate::Gf16), are odd.
pub fn mul_add<F: Field>(factor: F, input: &[u8], output: &mut [u8]) {
    assert_eq!(input.len(), output.len(), "packets differ in length");
    let block = |output, input| Factor::new(factor.block(output, input));
    if F::BYTES == 1 {
        add_planes(&[block(0, 0)], &[input], &mut [output]);
    } else {
        let factors = [block(0, 0), block(1, 0), block(0, 1), block(1, 1)];
        add_planes(&factors, &halves(input), &mut halves_mut(output));
    }
}

fn add_planes(factors: &[Factor], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    Kernel::best().run(Pass {
        inputs,
        selected: &[0, 1][..inputs.len()],
        outputs,
        factors,
        bytes: 0..inputs[0].len(),
        accumulate: true,
    });
}

/// Adds (XORs) `input` to `output`.
///
/// # Panics
/// If the lengths differ.
pub fn xor_into(input: &[u8], output: &mut [u8]) {
    assert_eq!(input.len(), output.len(), "packets differ in length");
    Kernel::best().xor_into(input, output);
}
