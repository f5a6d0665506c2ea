//! What a client's read waits for, and when it may do without.

use std::cell::Cell;
use std::time::Duration;

use hiercode_catalog::Scope;

use super::Registry;
use crate::error::Result;

tokio::task_local! {
    /// Set for a request that may be answered from stale tables. It then has their age.
    static STALENESS: Cell<Option<Duration>>;
}

pub async fn allowing_stale_reads<T>(reading: impl Future<Output = T>) -> (T, Option<Duration>) {
    let with_staleness = async { (reading.await, STALENESS.with(Cell::get)) };
    STALENESS.scope(Cell::new(None), with_staleness).await
}

impl Registry {
    /// Call this before every lookup for a client. It makes the lookup linearizable.
    pub async fn before_reading(&self, scope: Scope<'_>) -> Result<()> {
        let staleness = STALENESS.try_with(Cell::get).ok();
        if staleness.flatten().is_some() {
            return Ok(());
        }
        let Err(error) = self.catalog.catch_up(scope).await else {
            return Ok(());
        };
        let replica = staleness.and(self.mesh.replica());
        let age = replica
            .and_then(|replica| replica.staleness())
            .ok_or(error)?;
        STALENESS.with(|staleness| staleness.set(Some(age)));
        Ok(())
    }
}
