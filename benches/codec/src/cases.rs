//! The work that is measured, and each side's ways of doing it.

use std::rc::Rc;

use hiercode_code::Code;
use hiercode_gf::{Gf8, Matrix, Transform};
use reed_solomon_erasure::galois_8::ReedSolomon;

use crate::isal;

/// The store checksums blocks of this size.
const BLOCK_BYTES: usize = 16 << 10;

/// Fills the outputs of one stripe, and gives the sum of any checksums that it takes.
pub type Work = Rc<dyn Fn(&[&[u8]], &mut [&mut [u8]]) -> u64>;

pub struct Case {
    pub name: String,
    pub inputs: usize,
    pub outputs: usize,
    pub ours: Work,
    /// ISA-L is credited with the fastest of these.
    pub isal: Vec<Work>,
    pub reed_solomon_erasure: Option<Work>,
}

pub fn all() -> Vec<Case> {
    let shapes = [(6, 4), (10, 4), (6, 10)];
    let mut cases = Vec::new();
    for (data, parity) in shapes {
        cases.extend([encoding(data, parity), decoding(data, parity)]);
    }
    cases.push(four_sites());
    cases.extend(with_checksums(&encoding(6, 4)));
    cases.extend(with_checksums(&four_sites()));
    cases
}

fn plain(work: impl Fn(&[&[u8]], &mut [&mut [u8]]) + 'static) -> Work {
    Rc::new(move |inputs, outputs| {
        work(inputs, outputs);
        0
    })
}

/// Does `work` on one block of every chunk after another.
fn in_blocks(block_bytes: usize, work: Work) -> Work {
    Rc::new(move |inputs, outputs| {
        let sums = (0..inputs[0].len()).step_by(block_bytes).map(|start| {
            let block = start..start + block_bytes;
            let inputs: Vec<_> = inputs.iter().map(|chunk| &chunk[block.clone()]).collect();
            let outputs = outputs.iter_mut().map(|chunk| &mut chunk[block.clone()]);
            work(&inputs, &mut outputs.collect::<Vec<_>>())
        });
        sums.fold(0, u64::wrapping_add)
    })
}

/// The matrix of a linear encoder, found by encoding unit vectors.
pub fn matrix_of(
    inputs: usize,
    outputs: usize,
    encode: impl Fn(&[&[u8]], &mut [&mut [u8]]),
) -> Matrix {
    let unit = |one| (0..inputs).map(|at| u8::from(at == one)).collect();
    let units: Vec<Vec<u8>> = (0..inputs).map(unit).collect();
    let mut rows = vec![vec![0; inputs]; outputs];
    let units: Vec<_> = units.iter().map(Vec::as_slice).collect();
    encode(
        &units,
        &mut rows.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
    );
    Matrix::from_fn(outputs, inputs, |row, column| Gf8(rows[row][column]))
}

fn same_matrix(name: String, matrix: &Matrix, reed_solomon_erasure: Option<Work>) -> Case {
    let (transform, encoder) = (Transform::new(matrix), isal::Encoder::new(matrix));
    let whole = plain(move |inputs, outputs| encoder.apply(inputs, outputs));
    let mut isal = vec![whole.clone()];
    // For more than six outputs ISA-L reads the inputs again, and gains if they are still cached.
    if matrix.rows() > 6 {
        isal.extend([4 << 10, 16 << 10].map(|bytes| in_blocks(bytes, whole.clone())));
    }
    Case {
        name,
        inputs: matrix.columns(),
        outputs: matrix.rows(),
        ours: plain(move |inputs, outputs| transform.apply(inputs, outputs)),
        isal,
        reed_solomon_erasure,
    }
}

/// reed-solomon-erasure takes no other matrix than its own, so everyone is given that one.
fn flat_code(data: usize, parity: usize) -> (ReedSolomon, Matrix) {
    let code = ReedSolomon::new(data, parity).expect("the shape is valid");
    let matrix = matrix_of(data, parity, |inputs, outputs| {
        code.encode_sep(inputs, outputs).expect("the chunks fit");
    });
    (code, matrix)
}

fn encoding(data: usize, parity: usize) -> Case {
    let (code, matrix) = flat_code(data, parity);
    let flat =
        plain(move |inputs, outputs| code.encode_sep(inputs, outputs).expect("the chunks fit"));
    same_matrix(format!("encode {data} to {parity}"), &matrix, Some(flat))
}

/// Recovers as many data chunks as can be lost, from the first chunks that are left.
fn decoding(data: usize, parity: usize) -> Case {
    let (_, matrix) = flat_code(data, parity);
    let lost = data.min(parity);
    let generator = Matrix::identity(data)
        .beside(&matrix.transpose())
        .transpose();
    let inverse = generator.select_rows(lost..lost + data).inverse();
    let matrix = inverse.expect("the code is MDS").select_rows(0..lost);

    // Its own decoder wants to own the inputs, so it is given the inverse row by row, as it does itself.
    let rows = matrix.clone();
    let flat = plain(move |inputs, outputs| {
        use reed_solomon_erasure::galois_8::{mul_slice, mul_slice_xor};
        for (column, input) in inputs.iter().enumerate() {
            let multiply = if column == 0 {
                mul_slice
            } else {
                mul_slice_xor
            };
            for (row, output) in outputs.iter_mut().enumerate() {
                multiply(rows.get(row, column).0, input, output);
            }
        }
    });
    same_matrix(
        format!("decode {data}+{parity}, {lost} lost"),
        &matrix,
        Some(flat),
    )
}

/// The whole code as one dense matrix.
pub fn generator(code: &Code) -> Matrix {
    let nodes = code.topology().nodes();
    let data = nodes.iter().map(|node| node.data()).sum();
    let parity = nodes.iter().map(|node| node.parity()).sum();
    matrix_of(data, parity, |inputs, outputs| code.encode(inputs, outputs))
}

fn four_sites() -> Case {
    let code = crate::code("four-sites");
    let dense = same_matrix("`four-sites` stripe".into(), &generator(&code), None);
    Case {
        ours: plain(move |inputs, outputs| code.encode(inputs, outputs)),
        ..dense
    }
}

/// Does `work`, and then checksums every block of its inputs and outputs.
fn then_checksums(work: Work, checksum: fn(&[u8]) -> u64) -> Work {
    Rc::new(move |inputs, outputs| {
        work(inputs, outputs);
        let chunks = inputs
            .iter()
            .copied()
            .chain(outputs.iter().map(|chunk| &**chunk));
        let blocks = chunks.flat_map(|chunk| chunk.chunks(BLOCK_BYTES));
        blocks.map(checksum).fold(0, u64::wrapping_add)
    })
}

/// Against ISA-L's encode followed by its CRC, and against ISA-L fused block by block as ours is.
fn with_checksums(case: &Case) -> [Case; 2] {
    let ours = in_blocks(
        BLOCK_BYTES,
        then_checksums(case.ours.clone(), crc_fast::crc64_nvme),
    );
    let in_turn = (case.isal.iter()).map(|work| then_checksums(work.clone(), isal::crc64_nvme));
    let fused = in_turn
        .clone()
        .take(2)
        .map(|work| in_blocks(BLOCK_BYTES, work));
    [
        ("", in_turn.collect()),
        (", ISA-L fused too", fused.collect()),
    ]
    .map(|(remark, isal)| Case {
        name: format!("{} with checksums{remark}", case.name),
        inputs: case.inputs,
        outputs: case.outputs,
        ours: ours.clone(),
        isal,
        reed_solomon_erasure: None,
    })
}

/// Copies each input to an output.
pub fn memcpy() -> Work {
    plain(|inputs, outputs| {
        for (input, output) in inputs.iter().zip(outputs) {
            output.copy_from_slice(input);
        }
    })
}
