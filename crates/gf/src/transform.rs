//! Matrices applied to packets of bytes.

use crate::kernel::{Factor, Kernel, MAX_INPUTS, Pass};
use crate::{Field, Matrix};

/// When there are several passes, they take turns on this much of each packet, so that all but the
/// first find it in the cache.
const BLOCK_BYTES: usize = 4096;
/// Outputs that are together this long outgrow a core's share of the cache.
const UNCACHED_BYTES: usize = 4 << 20;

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
    /// The planes in a packet. Steps and sums number planes, not packets.
    planes: usize,
    steps: Vec<Step>,
    sums: Vec<Sum>,
}

/// A row of only zeros and ones, which needs no multiplying. Most often it is a copy.
#[derive(Clone, Debug)]
struct Sum {
    first: Option<usize>,
    further: Vec<usize>,
    output: usize,
}

/// The part of the matrix that one pass of the kernel covers.
#[derive(Clone, Debug)]
struct Step {
    inputs: Vec<usize>,
    outputs: Vec<usize>,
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
        let (outputs, inputs) = (matrix.rows(), matrix.columns());
        let mut entries = Vec::with_capacity(outputs * inputs * planes * planes);
        (0..outputs).for_each(|row| F::push_blocks(matrix.row(row), &mut entries));
        Self::of_planes(kernel, outputs, inputs, planes, &entries)
    }

    /// `entries` is the matrix over GF(2^8) that maps planes to planes, row by row.
    fn of_planes(
        kernel: Kernel,
        outputs: usize,
        inputs: usize,
        planes: usize,
        entries: &[u8],
    ) -> Self {
        let width = inputs * planes;
        let row = |output: usize| &entries[output * width..][..width];
        let is_sum = |&output: &usize| row(output).iter().all(|&entry| entry <= 1);
        let (sums, products): (Vec<_>, Vec<_>) = (0..outputs * planes).partition(is_sum);
        let sums = sums.into_iter().map(|output| {
            let mut terms = (0..width).filter(|&input| row(output)[input] == 1);
            Sum {
                first: terms.next(),
                further: terms.collect(),
                output,
            }
        });
        Self {
            kernel,
            inputs,
            outputs,
            planes,
            steps: plan_steps(kernel, &products, width, entries),
            sums: sums.collect(),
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
        let block_bytes = match (self.steps.len(), self.sums.len()) {
            (1, 0) => length.max(1),
            _ => BLOCK_BYTES,
        };
        let is_written_once = !accumulate && self.steps.last().is_some_and(|step| step.turn == 0);
        let may_skip_cache = is_written_once && length * outputs.len() >= UNCACHED_BYTES;
        for start in (0..length).step_by(block_bytes) {
            let bytes = start..length.min(start + block_bytes);
            for step in &self.steps {
                self.kernel.run(Pass {
                    inputs,
                    read: &step.inputs,
                    outputs,
                    written: &step.outputs,
                    factors: &step.factors,
                    bytes: bytes.clone(),
                    accumulate: accumulate || step.turn > 0,
                    may_skip_cache,
                });
            }
            for sum in &self.sums {
                let output = &mut outputs[sum.output][bytes.clone()];
                let term = |input: usize| &inputs[input][bytes.clone()];
                match (sum.first, accumulate) {
                    (Some(first), true) => self.kernel.xor_into(term(first), output),
                    (Some(first), false) => output.copy_from_slice(term(first)),
                    (None, true) => {}
                    (None, false) => output.fill(0),
                }
                for &input in &sum.further {
                    self.kernel.xor_into(term(input), output);
                }
            }
        }
    }
}

/// Cuts some rows of a matrix into tiles that fit the kernel, leaving out each tile's zero columns.
fn plan_steps(kernel: Kernel, rows: &[usize], width: usize, entries: &[u8]) -> Vec<Step> {
    let entry = |row: usize, input: usize| entries[row * width + input];
    let mut steps = Vec::with_capacity(rows.len().div_ceil(kernel.max_outputs()));
    for rows in even_parts(rows, kernel.max_outputs()) {
        let is_used = |&input: &usize| rows.iter().any(|&row| entry(row, input) != 0);
        let mut used: Vec<usize> = (0..width).collect();
        used.retain(is_used);
        for (turn, columns) in even_parts(&used, MAX_INPUTS).enumerate() {
            let mut factors = Vec::with_capacity(columns.len() * rows.len());
            for &input in columns {
                factors.extend(rows.iter().map(|&row| Factor::new(entry(row, input))));
            }
            steps.push(Step {
                inputs: columns.to_vec(),
                outputs: rows.to_vec(),
                factors,
                turn,
            });
        }
    }
    // Steps on the same inputs run together, while those are in the cache.
    steps.sort_by_key(|step| step.turn);
    steps
}

/// As few parts of at most `limit` items as can be, all about equally long.
fn even_parts(items: &[usize], limit: usize) -> impl Iterator<Item = &[usize]> {
    let parts = items.len().div_ceil(limit);
    (0..parts).map(move |part| &items[part * items.len() / parts..(part + 1) * items.len() / parts])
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
        return Kernel::best().mul_add(block(0, 0), input, output);
    }
    Kernel::best().run(Pass {
        inputs: &halves(input),
        read: &[0, 1],
        outputs: &mut halves_mut(output),
        written: &[0, 1],
        factors: &[block(0, 0), block(1, 0), block(0, 1), block(1, 1)],
        bytes: 0..input.len() / 2,
        accumulate: true,
        may_skip_cache: false,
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
