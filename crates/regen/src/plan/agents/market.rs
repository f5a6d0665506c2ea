//! What the newcomer keeps and sends under either decomposition.

use crate::plan::graph::Cut;

/// What the newcomer keeps for one cut.
pub(super) struct Market {
    pub cut: Cut,
    /// How many nodes can send into the cut.
    pub suppliers: f64,
    pub price: f64,
    pub price_sum: f64,
    /// Primal only: what each supplier adds to its bid, so that the shares make a piece.
    pub top_up: f64,
    pub idle_reviews: u32,
}

/// The message that starts an iteration.
pub(super) struct Signal {
    pub by_cut: Vec<f64>,
    pub step: f64,
}
