//! The degree distribution of the fountain code.

use crate::Error;
use crate::error::check_range;

/// The distribution Ω_D, from which each node of a fountain code draws how many packets it XORs.
///
/// With D = ⌈4(1+ε)/ε⌉ and μ = ε/2 + (ε/2)², degree 1 has weight μ, each degree d from 2 to D has
/// weight 1/(d(d−1)), and degree D+1 has weight 1/D.
///
/// ```
/// use hiercode_spray::{Collector, Decoder, Field, Fountain, NodeId, Source, SourceId, StorageNode};
///
/// let (fountain, seed) = (Fountain::new(0.5)?, 1);
/// let packets: Vec<_> = (0..1000)
///     .map(|id| Source::new(SourceId(id), seed).packet(&id.to_le_bytes()))
///     .collect();
///
/// let mut collector = Collector::new();
/// for id in 0..fountain.nodes_to_ask(packets.len()) {
///     let mut node = StorageNode::new(NodeId(id as u32), Field::Gf2, seed);
///     for place in node.pick_sources(&fountain, packets.len()) {
///         node.receive(&packets[place]);
///     }
///     collector.add(node.stored().clone());
/// }
/// let recovered = collector.decode(Decoder::Peeling);
/// assert!(recovered.len() as f64 >= 1000.0 * fountain.promised_share());
/// # Ok::<(), hiercode_spray::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fountain {
    epsilon: f64,
}

impl Default for Fountain {
    /// The distribution for ε = 0.2.
    fn default() -> Self {
        Self { epsilon: 0.2 }
    }
}

impl Fountain {
    /// The distribution for ε. A smaller ε asks fewer nodes and recovers more, at a higher degree.
    ///
    /// # Errors
    /// Unless `epsilon` is from 0.0001 to 10.
    pub fn new(epsilon: f64) -> Result<Self, Error> {
        check_range("epsilon", epsilon, 0.0001..=10.0)?;
        Ok(Self { epsilon })
    }

    /// The parameter ε.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    /// The largest degree, D + 1.
    pub fn max_degree(&self) -> usize {
        ceiling(4.0 * (1.0 + self.epsilon) / self.epsilon) + 1
    }

    /// How many nodes a collector asks for `k` sources: (1 + ε/2)k + 1.
    pub fn nodes_to_ask(&self, sources: usize) -> usize {
        ceiling((1.0 + self.epsilon / 2.0) * sources as f64) + 1
    }

    /// The share of the sources that peeling recovers from those nodes, as `k` grows:
    /// 1 − (ε/4)/(1 + ε).
    pub fn promised_share(&self) -> f64 {
        1.0 - self.epsilon / 4.0 / (1.0 + self.epsilon)
    }

    /// The degree at a quantile from 0 to 1.
    pub(crate) fn degree_at(&self, quantile: f64) -> usize {
        let mu = self.epsilon / 2.0 * (1.0 + self.epsilon / 2.0);
        let weight_above = (1.0 - quantile) * (1.0 + mu);
        if weight_above > 1.0 {
            return 1;
        }
        // The weights of the degrees above d add up to 1/d.
        ((1.0 / weight_above) as usize).min(self.max_degree() - 1) + 1
    }
}

/// Rounds up, but not a whole number that floating-point error has nudged.
fn ceiling(value: f64) -> usize {
    (value * (1.0 - 1e-12)).ceil() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn degrees_have_the_weights_of_omega() {
        const STEPS: usize = 200_000;
        for (epsilon, cap, mu) in [(0.2, 24, 0.11), (0.5, 12, 0.3125), (0.3, 18, 0.1725)] {
            let fountain = Fountain::new(epsilon).unwrap();
            let mut counts = vec![0; cap + 2];
            for step in 0..STEPS {
                counts[fountain.degree_at(step as f64 / STEPS as f64)] += 1;
            }
            for (degree, count) in counts.into_iter().enumerate() {
                let weight = match degree {
                    0 => 0.0,
                    1 => mu,
                    _ if degree <= cap => 1.0 / (degree * (degree - 1)) as f64,
                    _ => 1.0 / cap as f64,
                };
                let share = f64::from(count) / STEPS as f64;
                assert!((share - weight / (1.0 + mu)).abs() < 1e-4, "{degree}");
            }
        }
    }

    #[test]
    fn whole_numbers_are_not_rounded_up() {
        assert_eq!(Fountain::new(0.1).unwrap().max_degree(), 45);
        assert_eq!(Fountain::new(0.2).unwrap().nodes_to_ask(100), 111);
    }

    #[test]
    fn a_senseless_epsilon_is_refused() {
        for epsilon in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(Fountain::new(epsilon).is_err());
        }
    }
}
