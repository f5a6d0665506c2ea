//! Starts a replicated catalog at this node, from its own replica or from another kind of catalog.

use std::sync::Arc;

use hiercode_catalog::{Backend, Catalog, Command, Error as CatalogError, Trust, copy_catalog};
use hiercode_drive::{StoreId, Tick};
use hiercode_replica::Takeover;
use serde::{Deserialize, Serialize};

use super::{Drives, SESSION_SCATTER};
use crate::error::{Error, Result};
use crate::mesh::Courier;
use crate::progress::Progress;

/// What a catalog holds that has been recovered or imported.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TakeoverReport {
    /// How many buckets.
    pub buckets: u64,
    /// How many objects.
    pub objects: u64,
    /// The nodes that could not be asked whether their replicas are further ahead.
    pub nodes_down: Vec<String>,
    /// Whether changes are known to be missing. Chunks that the catalog does not know are then never freed.
    pub in_doubt: bool,
}

impl Drives {
    pub(super) fn takeover(&self) -> Result<Takeover> {
        if !self.mesh.config.is_replicated {
            return Err(Error::bad_input(
                "only a node of a replicated catalog can take it over",
            ));
        }
        Ok(Takeover::new(Courier::new(&self.mesh).setup())?)
    }

    /// Makes this node's replica the only member of the cluster, for when a majority is gone for
    /// good. If drives have seen changes that it lacks, it fails unless `accept_loss` is given.
    pub async fn recover_catalog(&self, accept_loss: bool) -> Result<TakeoverReport> {
        let takeover = self.takeover()?;
        self.mesh.survey().await;
        let survivor = takeover.examine().await?;
        let (latest_tick, nodes_down) = (self.mesh.drives_tick(), survivor.silent.clone());
        if survivor.tick < latest_tick && !accept_loss {
            return Err(Error::bad_input(
                "the drives have seen changes that this replica lacks. Use a replica that is further \
                 ahead, or `hiercode rebuild-catalog`; or, to go on without them, add --accept-loss",
            ));
        }
        takeover.apply_rest(survivor).await?;
        let scatter = (self.mesh.config.seams.random)() as u64 % SESSION_SCATTER;
        let command = Command::TakeOver {
            latest_tick,
            scatter,
        };
        takeover.finish(command).await?;
        self.report(&takeover, nodes_down).await
    }

    /// Copies an embedded or a PostgreSQL catalog, which nobody may be serving, into this node's replica.
    pub async fn import_catalog(
        &self,
        source: Arc<dyn Backend>,
        progress: Progress,
    ) -> Result<TakeoverReport> {
        let (takeover, config) = (self.takeover()?, &self.mesh.config);
        let open = |backend| Catalog::new(backend, config.seams.executor.clone());
        if !matches!(open(takeover.catalog()).find().await, Ok(None)) {
            return Err(Error::bad_input(format!(
                "there is a replica in {} already, and a catalog is never overwritten; move it away first",
                config.replica_folder().display()
            )));
        }
        let place = source.place();
        let none = || Error::bad_input(format!("there is no catalog in {place}"));
        let head = open(source.clone()).find().await?.ok_or_else(none)?;
        self.check_source(head.store, head.tick, head.trust).await?;

        let target = takeover.catalog();
        let copy = move || {
            let copied = |rows| progress.advance(rows as u64);
            copy_catalog(&*source, &*target, |rows| progress.expect(rows), copied)
        };
        config.seams.executor.run(copy).await?.ok_or_else(none)?;
        // This ends the session of a server that ran every node, which no daemon would.
        let (daemon, nonce) = (String::new(), (config.seams.random)() as u64);
        takeover
            .finish(Command::StartSession { daemon, nonce })
            .await?;
        self.report(&takeover, Vec::new()).await
    }

    async fn check_source(&self, store: StoreId, tick: Tick, trust: Trust) -> Result<()> {
        let reports = self.mesh.survey().await;
        let running = reports.iter().find(|(_, report)| report.owner.is_some());
        let older = self.mesh.find_older_neighbour().await;
        if let Some(node) = running.map(|(node, _)| node).or(older.as_ref()) {
            return Err(Error::bad_input(format!(
                "the daemon of node {node} is running, and its changes would be missing; stop it first"
            )));
        }
        let mut drives = reports.values().flat_map(|report| &report.drives);
        if !drives.any(|drive| matches!(drive.found, Ok((own, _)) if own == store)) {
            return Err(Error::bad_input(
                "none of this node's drives belongs to the store of that catalog; check --data-dir",
            ));
        }
        match trust {
            Trust::Rebuilding => Err(Error::bad_input(CatalogError::Unfinished)),
            _ if trust == Trust::Stale || tick < self.mesh.drives_tick() => {
                Err(Error::bad_input(CatalogError::Stale))
            }
            _ => Ok(()),
        }
    }

    async fn report(&self, takeover: &Takeover, nodes_down: Vec<String>) -> Result<TakeoverReport> {
        let catalog = Catalog::new(takeover.catalog(), self.mesh.config.seams.executor.clone());
        catalog.find().await?;
        let reading = catalog.read(|tables| Ok((tables.buckets()?, tables.head()?)));
        let (buckets, head) = reading.await?;
        Ok(TakeoverReport {
            buckets: buckets.len() as u64,
            objects: head.totals.objects,
            nodes_down,
            in_doubt: head.trust == Trust::InDoubt,
        })
    }
}
