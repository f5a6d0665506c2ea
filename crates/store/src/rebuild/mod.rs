//! Restores the catalog from the drives alone: finds the journal by its chunks' labels, decodes
//! it, and replays it. The drives are only read.

mod replay;
mod search;
mod takeover;

use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{Catalog, Command, DriveRecord, Rebuilt, Session, Trust};
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

pub use self::takeover::TakeoverReport;
use crate::budget::Budget;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::mesh::Mesh;
use crate::progress::Progress;
use crate::setup::{Locks, check_config};

/// An earlier rebuild may have written only to drives that are away now. Sessions start at a random
/// place within this many, so that the two hardly ever give out the same ids.
const SESSION_SCATTER: u64 = 1 << 12;

/// A store's drives, without its catalog.
pub struct Drives {
    mesh: Arc<Mesh>,
    memory: Budget,
    _tasks: JoinSet<()>,
    _locks: Locks,
}

/// What a rebuilt catalog holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RebuildReport {
    /// How many buckets.
    pub buckets: u64,
    /// How many objects.
    pub objects: u64,
    /// Their bytes, with those of unfinished uploads.
    pub live_bytes: u64,
    /// The drives that were not there.
    pub drives_down: Vec<String>,
    /// Why changes may be missing, if they may. Chunks that the catalog does not know are then never freed.
    pub doubt: Option<String>,
}

impl Drives {
    /// Opens this process's drives. In a cluster, the other daemons reach them through
    /// [`answer_peer`](Self::answer_peer).
    pub async fn open(config: Config) -> Result<Self> {
        check_config(&config).await?;
        if config.cluster.is_none()
            && !config.data_dir.is_dir()
            && config
                .topology
                .nodes()
                .iter()
                .all(|node| node.drives().is_none())
        {
            return Err(Error::at(
                config.data_dir,
                "there is no such folder; give the --data-dir that the store was served with",
            ));
        }
        let mut locks = Locks::of_drives(&config).await?;
        locks.add_data_dir(&config)?;
        let mesh = Mesh::without_catalog(config, locks.drives.clone())?;
        let mut tasks = JoinSet::new();
        tasks.spawn(mesh.clone().keep_polling());
        Ok(Self {
            mesh,
            memory: Budget::for_coding(),
            _tasks: tasks,
            _locks: locks,
        })
    }

    /// As [`Store::answer_peer`](crate::Store::answer_peer).
    pub async fn answer_peer(&self, message: Bytes) -> Bytes {
        self.mesh.answer_peer(&message).await
    }

    /// What its daemons acknowledged from now on would be missing from the new catalog.
    async fn refuse_live_cluster(&self) -> Result<()> {
        if let Some(node) = self.mesh.find_older_neighbour().await {
            return Err(Error::bad_input(format!(
                "the daemon of node {node} is of an earlier release, so its drives cannot be read. \
                 Stop it, and start this release there with --drives-only"
            )));
        }
        let reports = self.mesh.survey().await;
        match reports.iter().find(|(_, report)| report.is_serving) {
            Some((node, _)) => Err(Error::bad_input(format!(
                "the daemon of node {node} is serving from a catalog that works, so none needs \
                 rebuilding. To replace that catalog, first restart every other daemon with \
                 --drives-only"
            ))),
            None => Ok(()),
        }
    }

    /// Writes a new catalog into the configured database, which must hold none. If too much is
    /// missing to be sure of every acknowledged change, it fails unless `accept_loss` is given.
    pub async fn rebuild_catalog(
        &self,
        accept_loss: bool,
        progress: Progress,
    ) -> Result<RebuildReport> {
        let config = &self.mesh.config;
        let takeover = config.is_replicated.then(|| self.takeover()).transpose()?;
        let catalog = Catalog::new(config.catalog.clone(), config.seams.executor.clone());
        let in_the_way = |why: &str| {
            Error::bad_input(format!(
                "{why}, and a catalog is never overwritten; move it away first, or name an empty database"
            ))
        };
        match catalog.find().await {
            Ok(head)
                if head
                    .as_ref()
                    .is_none_or(|head| head.trust == Trust::Rebuilding) => {}
            Ok(_) => return Err(in_the_way("there is a catalog already")),
            Err(error @ hiercode_catalog::Error::Unreachable(_)) => return Err(error.into()),
            Err(error) => {
                return Err(Error::bad_input(format!(
                    "{error}. If a damaged catalog is in the way, move it away first: it is never overwritten"
                )));
            }
        }
        self.refuse_live_cluster().await?;
        let found = self.search(&progress).await?;
        let refuse_doubt = |doubt: &Option<String>| match doubt {
            Some(doubt) if !accept_loss => Err(Error::from(Cause::Doubt(doubt.clone()))),
            _ => Ok(()),
        };
        if found.stripes.is_empty() {
            return Err(Cause::NoJournal.into());
        }
        refuse_doubt(&found.doubt)?;
        if !catalog.start_rebuild(found.store).await? {
            return Err(in_the_way("there is a catalog already"));
        }
        let journal = self.stage(&catalog, found.stripes, &progress).await?;
        let doubt = found.doubt.or(journal.doubt.clone());
        refuse_doubt(&doubt)?;
        // More drives would not help with these, so they are no reason to refuse.
        let left_out = || "an earlier rebuild went on without some that the drives hold".to_owned();
        let doubt = doubt.or(journal.has_left_out.then(left_out));
        self.refuse_live_cluster().await?;
        let (tick, session) = found.latest;
        let scatter = (config.seams.random)() as u64 % SESSION_SCATTER;
        let (health, layout) = (self.mesh.health(), self.mesh.layout());
        let read = layout
            .drives
            .iter()
            .map(|drive| drive.id)
            .filter(|&id| health.is_online(id));
        journal.replay(&catalog, &progress).await?;
        let rebuilt = Rebuilt {
            last_frame: journal.last.tick,
            replay_after: journal.last.replay_after,
            latest_tick: tick,
            latest_session: Session(session.0 + scatter),
            stripes: journal.stripes,
            drives: read.collect(),
            is_in_doubt: doubt.is_some(),
        };
        catalog
            .submit::<()>(Command::FinishRebuild(rebuilt))
            .await?;
        if let Some(takeover) = &takeover {
            takeover.finish(Command::ReadHead).await?;
        }

        let reading =
            catalog.read(|tables| Ok((tables.buckets()?, tables.head()?.totals, tables.drives()?)));
        let (buckets, totals, mut drives) = reading.await?;
        catalog.tidy().await?;
        drives.retain(|drive| drive.stage.holds_chunks() && !health.is_online(drive.id));
        Ok(RebuildReport {
            buckets: buckets.len() as u64,
            objects: totals.objects,
            live_bytes: totals.homes.values().map(|used| used.live_bytes).sum(),
            drives_down: drives.iter().map(DriveRecord::name).collect(),
            doubt,
        })
    }
}
