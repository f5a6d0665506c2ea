//! Linear recurrences and their polynomials.

use hiercode_gf::{Field as _, Gf16};

/// Berlekamp and Massey's algorithm: the shortest `c` with `c[0] = 1` for which
/// `Σ c[j]·sequence[i − j]` is zero wherever it is defined.
///
/// Read from the highest power down, `c` is the sequence's minimal polynomial.
pub(crate) fn shortest_recurrence(sequence: &[Gf16]) -> Vec<Gf16> {
    let mut current = vec![Gf16::ONE];
    // The recurrence before the length last grew, the error that made it grow, and the steps since.
    let (mut earlier, mut earlier_error, mut shift) = (current.clone(), Gf16::ONE, 0);
    for end in 0..sequence.len() {
        shift += 1;
        let recent = sequence[..=end].iter().rev();
        let error: Gf16 = current.iter().zip(recent).map(|(&c, &s)| c * s).sum();
        if error.is_zero() {
            continue;
        }
        let reach = shift + earlier.len();
        let outgrown = (reach > current.len()).then(|| current.clone());
        current.resize(current.len().max(reach), Gf16::ZERO);
        Gf16::add_scaled(&mut current[shift..reach], error / earlier_error, &earlier);
        if let Some(outgrown) = outgrown {
            (earlier, earlier_error, shift) = (outgrown, error, 0);
        }
    }
    current
}

/// The value at `point` of the polynomial whose coefficients are given from the highest power down.
pub(crate) fn evaluate(coefficients: &[Gf16], point: Gf16) -> Gf16 {
    let horner = |value, &coefficient| value * point + coefficient;
    coefficients.iter().fold(Gf16::ZERO, horner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_of_geometric_sequences_has_their_ratios_as_roots() {
        let ratios = [Gf16(2), Gf16(300), Gf16(0xABCD)];
        let mut terms = [Gf16(5), Gf16(6), Gf16(3)];
        let mut sequence = Vec::new();
        for _ in 0..8 {
            sequence.push(terms.iter().copied().sum());
            terms = [0, 1, 2].map(|index| terms[index] * ratios[index]);
        }
        let polynomial = shortest_recurrence(&sequence);
        assert_eq!(polynomial.len(), 4);
        assert_eq!(ratios.map(|x| evaluate(&polynomial, x)), [Gf16::ZERO; 3]);
    }
}
