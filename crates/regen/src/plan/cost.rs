//! What traffic on a link costs.

use serde::{Deserialize, Serialize};

/// How the cost of a link grows with the traffic z on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CostModel {
    /// The link's cost times z.
    #[default]
    Linear,
    /// The link's cost times z², which spreads traffic over more links.
    Quadratic,
}

impl CostModel {
    pub(crate) fn cost(self, rate: f64, flow: f64) -> f64 {
        match self {
            Self::Linear => rate * flow,
            Self::Quadratic => rate * flow * flow,
        }
    }

    /// The marginal cost, as its value at no flow and its slope.
    pub(super) fn marginal(self, rate: f64) -> (f64, f64) {
        match self {
            Self::Linear => (rate, 0.0),
            Self::Quadratic => (0.0, 2.0 * rate),
        }
    }

    /// The flow, up to a piece, at which a link gains most when paid `offer` for each.
    pub(super) fn best_flow(self, rate: f64, offer: f64) -> f64 {
        match self {
            Self::Linear => f64::from(offer > rate),
            Self::Quadratic => (offer / (2.0 * rate)).clamp(0.0, 1.0),
        }
    }

    pub(super) fn best_profit(self, rate: f64, offer: f64) -> f64 {
        let flow = self.best_flow(rate, offer);
        offer * flow - self.cost(rate, flow)
    }
}
