//! What operators do.

use hiercode_topology::Topology;

use super::Store;
use crate::admin::{ChangePlan, Inspection, Status};
use crate::error::Result;
use crate::progress::Progress;
use crate::upkeep::{DrainReport, HealReport, ScrubReport, SettleReport};

impl Store {
    /// Starts folding, dropping, compacting, healing and scrubbing in the background.
    pub fn start_upkeep(&self) {
        self.upkeep.start(&mut self.life.tasks.lock());
    }

    /// Folds, drops, compacts and frees until nothing is left to do.
    pub async fn settle(&self, progress: Progress) -> Result<SettleReport> {
        self.detached(self.upkeep.clone().settle(progress)).await
    }

    /// Moves every stripe that can be moved now to the current topology, and empties removed drives.
    pub async fn migrate(&self, progress: Progress) -> Result<SettleReport> {
        self.detached(self.upkeep.clone().migrate(progress)).await
    }

    /// Heals until the queue is empty or nothing more can be done.
    pub async fn heal(&self, progress: Progress) -> Result<HealReport> {
        self.detached(self.upkeep.clone().heal(progress)).await
    }

    /// Checks every row of the catalog and every chunk now.
    pub async fn scrub(&self, progress: Progress) -> Result<ScrubReport> {
        self.detached(self.upkeep.clone().scrub(progress)).await
    }

    /// Looks at every drive and reports. Callers that wait together share one answer.
    pub async fn status(&self) -> Result<Status> {
        self.admin.status().await
    }

    /// Whether the catalog answers and enough drives are up for a write. Cheap enough for probes.
    pub async fn check_health(&self) -> Result<()> {
        self.admin.check_health().await
    }

    /// Shows where an object's chunks lie, and the level that a read needs now.
    pub async fn inspect(&self, bucket: &str, key: &str) -> Result<Inspection> {
        let reader = self.objects.open(bucket, key).await?;
        self.admin.inspect(bucket, key, &reader).await
    }

    /// Treats drives as failed until they are revived or their daemon restarts. No chunk on them
    /// changes, and their files are closed. `drives` is `NODE:SLOT`, `NODE:SLOT,SLOT` or `NODE:all`; their names come back.
    pub async fn fail(&self, drives: &str) -> Result<Vec<String>> {
        self.admin.inject(drives, true).await
    }

    /// Undoes [`fail`](Self::fail), and [`drain`](Self::drain) of drives that are named by slot.
    pub async fn revive(&self, drives: &str) -> Result<Vec<String>> {
        self.admin.inject(drives, false).await
    }

    /// Takes blank drives into use in place of lost ones, and gives their names. Healing fills
    /// them. With `NODE:all`, the drives that still hold their chunks are left as they are.
    pub async fn replace(&self, drives: &str) -> Result<Vec<String>> {
        self.detached(self.admin.clone().replace(drives.to_owned()))
            .await
    }

    /// Moves every chunk of some drives to their nodes' others, and then leaves them alone. Each of
    /// `drives` is as for [`fail`](Self::fail). What is left over, the background goes on with.
    pub async fn drain(&self, drives: Vec<String>, progress: Progress) -> Result<DrainReport> {
        self.detached(self.admin.clone().drain(drives, progress))
            .await
    }

    /// What [`apply`](Self::apply) would do.
    pub async fn preview(&self, topology: &Topology) -> Result<ChangePlan> {
        self.admin.preview(topology).await
    }

    /// Makes `topology` the current one. Old stripes follow in the background, or through
    /// [`migrate`](Self::migrate); each keeps its old protection until its new one is whole.
    pub async fn apply(&self, topology: &Topology) -> Result<ChangePlan> {
        self.admin.apply(topology).await
    }
}
