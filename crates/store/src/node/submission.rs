//! A command that one daemon applies for another.

use hiercode_catalog::{Catalog, Command, Error, Outcome};
use hiercode_drive::{Attempt, Tick};
use serde::{Deserialize, Serialize};

use crate::fault::Fault;

/// A command, with what its sender's own connection would have checked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Submission {
    pub command: Command,
    /// Under which it is applied at most once, unless it may be repeated.
    pub attempt: Option<Attempt>,
    /// The latest tick that the sender knows of. A catalog behind it is stale.
    pub seen: Tick,
}

/// The final outcome of a [`Submission`], and how far the catalog had got with it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Applied {
    pub outcome: Result<Outcome, Error>,
    pub tick: Tick,
    pub last_frame: Tick,
}

impl Submission {
    /// Fails if the outcome is not known, so that the sender tries its own connection.
    pub async fn apply_to(self, catalog: &Catalog) -> Result<Applied, Fault> {
        catalog.witness(self.seen);
        match catalog.apply_once(self.attempt, self.command).await {
            Err(error) if !error.has_changed_nothing() => Err(Fault::Failed(error.to_string())),
            outcome => Ok(Applied {
                outcome,
                tick: catalog.tick(),
                last_frame: catalog.last_frame(),
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use hiercode_catalog::{Executor, Sqlite, Trust};
    use hiercode_drive::StoreId;

    use super::*;

    #[tokio::test]
    async fn a_catalog_behind_what_the_sender_has_seen_is_marked_as_stale() {
        let folder = tempfile::tempdir().unwrap();
        let backend = Arc::new(Sqlite::new(folder.path().join("catalog.db")));
        let catalog = Catalog::new(backend.clone(), Executor::Threads);
        let tick = catalog.create(StoreId(1)).await.unwrap().tick;
        let having_seen = |seen| Submission {
            command: Command::ReadHead,
            attempt: None,
            seen,
        };
        assert!(having_seen(tick).apply_to(&catalog).await.is_ok());
        let ahead = having_seen(Tick(tick.0 + 1));
        assert!(ahead.apply_to(&catalog).await.is_err());
        let head = Catalog::new(backend, Executor::Threads).find().await;
        assert_eq!(head.unwrap().unwrap().trust, Trust::Stale);
    }
}
