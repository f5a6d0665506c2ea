//! Linear expressions.

use std::collections::BTreeMap;

/// A constant plus multiples of variables, which are named by their positions.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub terms: BTreeMap<usize, f64>,
    pub constant: f64,
}

impl Sum {
    pub fn of(constant: usize) -> Self {
        Self {
            terms: BTreeMap::new(),
            constant: constant as f64,
        }
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        self.constant += factor * other.constant;
        for (&variable, &weight) in &other.terms {
            *self.terms.entry(variable).or_default() += factor * weight;
        }
    }

    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.add(factor, other);
        self
    }

    pub fn value(&self, values: &[f64]) -> f64 {
        let terms = self.terms.iter().map(|(&at, weight)| weight * values[at]);
        self.constant + terms.sum::<f64>()
    }
}

pub(super) fn total<'a>(sums: impl IntoIterator<Item = &'a Sum>) -> Sum {
    sums.into_iter()
        .fold(Sum::default(), |all, sum| all.plus(1.0, sum))
}
