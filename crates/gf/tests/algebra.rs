//! Fields, matrices and kernels against scalar arithmetic.

use hiercode_gf::{Field, Gf8, Gf16, Kernel, Matrix, Transform, mul_add, xor_into};
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, RngSeed, TestRng};

fn rng(seed: [u8; 16]) -> TestRng {
    TestRng::from_seed(RngAlgorithm::XorShift, &seed)
}

/// A random matrix in which about `zeros` of every four entries are zero.
fn matrix<F: Field>(rng: &mut TestRng, rows: usize, columns: usize, zeros: u32) -> Matrix<F> {
    Matrix::from_fn(rows, columns, |_, _| match rng.next_u32() % 4 < zeros {
        true => F::ZERO,
        false => F::from_bits(rng.next_u32() as u16),
    })
}

fn packets(rng: &mut TestRng, count: usize, bytes: usize) -> Vec<Vec<u8>> {
    let mut packets = vec![vec![0; bytes]; count];
    packets.iter_mut().for_each(|packet| rng.fill_bytes(packet));
    packets
}

/// The elements of packets, one packet to a row.
fn elements<F: Field>(packets: &[Vec<u8>], bytes: usize) -> Matrix<F> {
    let plane = bytes / F::BYTES;
    Matrix::from_fn(packets.len(), plane, |packet, index| {
        let byte = |at: usize| u16::from(packets[packet][at * plane + index]) << (8 * at);
        F::from_bits((0..F::BYTES).map(byte).sum())
    })
}

fn scalar_product<F: Field>(left: &Matrix<F>, right: &Matrix<F>) -> Matrix<F> {
    Matrix::from_fn(left.rows(), right.columns(), |row, column| {
        let term = |inner| left.get(row, inner) * right.get(inner, column);
        (0..left.columns()).map(term).sum()
    })
}

/// Every kernel gives the portable one's bytes, and writes nothing beside them.
fn check_kernels<F: Field>(matrix: &Matrix<F>, rng: &mut TestRng, bytes: usize) {
    const MARGIN: usize = 64;
    let inputs = packets(rng, matrix.columns(), bytes + MARGIN);
    let before = packets(rng, matrix.rows(), bytes + 2 * MARGIN);
    let shift = rng.next_u32() as usize;
    let window = |packet: usize| (shift + packet) % MARGIN..(shift + packet) % MARGIN + bytes;
    let inputs: Vec<&[u8]> = (0..).zip(&inputs).map(|(i, p)| &p[window(i)]).collect();

    for method in [Transform::apply, Transform::accumulate] {
        let run = |kernel| {
            let mut after = before.clone();
            let mut outputs: Vec<_> = (0..)
                .zip(&mut after)
                .map(|(i, p)| &mut p[window(i)])
                .collect();
            method(
                &Transform::with_kernel(matrix, kernel),
                &inputs,
                &mut outputs,
            );
            after
        };
        let expected = run(Kernel::portable());
        for kernel in Kernel::available() {
            assert!(run(kernel) == expected, "{kernel} differs on {bytes} bytes");
        }
    }
}

fn check_against_scalars<F: Field>(matrix: &Matrix<F>, rng: &mut TestRng, bytes: usize) {
    let inputs = packets(rng, matrix.columns(), bytes);
    let input_slices: Vec<&[u8]> = inputs.iter().map(Vec::as_slice).collect();
    let mut outputs = packets(rng, matrix.rows(), bytes);
    let transform = Transform::new(matrix);
    let mut slices: Vec<_> = outputs.iter_mut().map(Vec::as_mut_slice).collect();
    transform.apply(&input_slices, &mut slices);
    let expected = scalar_product(matrix, &elements(&inputs, bytes));
    assert_eq!(elements(&outputs, bytes), expected);

    let mut twice = outputs.clone();
    let mut slices: Vec<_> = twice.iter_mut().map(Vec::as_mut_slice).collect();
    transform.accumulate(&input_slices, &mut slices);
    assert!(twice.concat().iter().all(|&byte| byte == 0));

    // Adding the same product again, term by term, leaves zeros.
    for (row, output) in outputs.iter_mut().enumerate() {
        for (column, input) in inputs.iter().enumerate() {
            mul_add(matrix.get(row, column), input, output);
        }
        assert!(output.iter().all(|&byte| byte == 0));
    }
}

fn check_elimination<F: Field>(rng: &mut TestRng, rows: usize, columns: usize, zeros: u32) {
    let left = matrix::<F>(rng, rows, columns, zeros);
    let factor = matrix(rng, columns, 3, 0);
    let right = scalar_product(&left, &factor);
    assert_eq!(&left * &factor, right);
    assert_eq!(left.solve(&right).map(|x| &left * &x), Some(right));

    let mut reduced = left.clone();
    let pivots = reduced.reduce();
    let rank = pivots.len();
    assert_eq!((left.rank(), left.transpose().rank()), (rank, rank));
    let basis = reduced.select_rows(0..rank);
    assert_eq!(basis.select_columns(&pivots), Matrix::identity(rank));
    assert_eq!(&left.select_columns(&pivots) * &basis, left);
    assert_eq!(left.solve_left(&basis).map(|x| &x * &left), Some(basis));
    assert_eq!(left.solve(&Matrix::identity(rows)).is_some(), rank == rows);
    assert_eq!(left.inverse().is_some(), rank == rows && rank == columns);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn kernels_agree_on_any_shape(seed: [u8; 16], rows in 0..24usize, columns in 0..70usize, zeros in 0..5u32, half in 0..5000usize) {
        let rng = &mut rng(seed);
        check_kernels(&matrix::<Gf8>(rng, rows, columns, zeros), rng, half);
        check_kernels(&matrix::<Gf16>(rng, rows / 2, columns / 2, zeros), rng, 2 * half);
    }

    #[test]
    fn transforms_are_matrix_products(seed: [u8; 16], rows in 0..12usize, columns in 0..40usize, zeros in 0..5u32, half in 0..150usize) {
        let rng = &mut rng(seed);
        check_against_scalars(&matrix::<Gf8>(rng, rows, columns, zeros), rng, half);
        check_against_scalars(&matrix::<Gf16>(rng, rows, columns, zeros), rng, 2 * half);
    }

    #[test]
    fn elimination_solves(seed: [u8; 16], rows in 0..30usize, extra in -2..3isize, zeros in 0..4u32) {
        let columns = rows.saturating_add_signed(extra);
        check_elimination::<Gf8>(&mut rng(seed), rows, columns, zeros);
        check_elimination::<Gf16>(&mut rng(seed), rows, columns, zeros);
    }
}

#[test]
fn kernels_agree_on_every_short_length_and_number_of_outputs() {
    let rng = &mut rng([1; 16]);
    for bytes in 0..=260 {
        check_kernels(&matrix::<Gf8>(rng, 1 + bytes % 11, 3, 0), rng, bytes);
    }
}

/// Megabytes of aligned outputs are stored past the cache, and no others may be.
#[test]
fn kernels_agree_on_long_outputs_at_any_alignment() {
    const BYTES: usize = (1 << 20) + 77;
    const LINE: usize = 64;
    let rng = &mut rng([5; 16]);
    let (matrix, inputs) = (matrix::<Gf8>(rng, 4, 3, 0), packets(rng, 3, BYTES));
    let inputs: Vec<&[u8]> = inputs.iter().map(Vec::as_slice).collect();
    for shifts in [[0, 0, 0, 0], [0, 0, 0, 32]] {
        for method in [Transform::apply, Transform::accumulate] {
            let run = |kernel| {
                let mut packets = vec![vec![7; BYTES + 2 * LINE]; shifts.len()];
                let windows = packets.iter_mut().zip(shifts).map(|(packet, shift)| {
                    let start = packet.as_ptr().align_offset(LINE) + shift;
                    &mut packet[start..][..BYTES]
                });
                let mut outputs: Vec<_> = windows.collect();
                let transform = Transform::with_kernel(&matrix, kernel);
                method(&transform, &inputs, &mut outputs);
                outputs.concat()
            };
            let expected = run(Kernel::portable());
            for kernel in Kernel::available() {
                assert!(run(kernel) == expected, "{kernel} differs at {shifts:?}");
            }
        }
    }
}

#[test]
fn rows_of_zeros_and_ones_mix_with_other_rows() {
    fn check<F: Field>(rng: &mut TestRng) {
        let mask = |row: usize| if row.is_multiple_of(3) { u16::MAX } else { 1 };
        let matrix = Matrix::from_fn(40, 3, |row, _| {
            F::from_bits(rng.next_u32() as u16 & mask(row))
        });
        check_against_scalars(&matrix, rng, 70);
        check_kernels(&matrix, rng, 9000);
    }
    check::<Gf8>(&mut rng([3; 16]));
    check::<Gf16>(&mut rng([4; 16]));
}

#[test]
fn long_rows_multiply() {
    let rng = &mut rng([2; 16]);
    let (left, right) = (matrix::<Gf16>(rng, 2, 3, 0), matrix(rng, 3, 1300, 0));
    assert_eq!(&left * &right, scalar_product(&left, &right));
}

#[test]
fn every_element_but_zero_has_an_inverse() {
    fn check<F: Field>() {
        assert_eq!(F::ZERO.inverse(), None);
        for element in (1..F::ORDER).map(|bits| F::from_bits(bits as u16)) {
            assert_eq!(
                element.inverse().map(|inverse| inverse * element),
                Some(F::ONE)
            );
        }
    }
    check::<Gf8>();
    check::<Gf16>();
    assert_eq!(Gf8(0x80) * Gf8(2), Gf8(0x1D));
}

#[test]
fn xor_adds() {
    let input: Vec<u8> = (0..=255).collect();
    let mut output = vec![0xFF; 256];
    xor_into(&input, &mut output);
    assert!(output.into_iter().eq((0..=255).rev()));
}

#[test]
#[should_panic(expected = "packets differ in length")]
fn uneven_packets_are_refused() {
    Transform::new(&Matrix::<Gf8>::identity(1)).apply(&[&[0; 64]], &mut [&mut [0; 65]]);
}
