//! The seam between one replica's tables and the log that all replicas follow.

use crate::error::Result;
use crate::{Outcome, Scope, Step};

/// Gives every replica the same steps in the same order.
#[async_trait::async_trait]
pub trait Sequencer: Send + Sync {
    /// Returns once the step is durable and this replica has taken it.
    async fn order(&self, step: Step) -> Result<Outcome>;
    /// As [`Catalog::catch_up`](crate::Catalog::catch_up).
    async fn catch_up(&self, scope: Scope<'_>) -> Result<()>;
}
