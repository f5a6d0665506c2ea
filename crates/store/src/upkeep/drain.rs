//! Waits for drives that an operator wants emptied.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{DriveRecord, DriveStage};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::Upkeep;
use super::job::Job;
use crate::error::Result;
use crate::node::Detail;
use crate::progress::Progress;
use crate::trouble::DriveCause;

/// How long the daemon of an emptied drive may take to hear of that.
const PATIENCE_WITH_OWNER: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// How a drain has ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DrainReport {
    /// Whether the drives hold no chunk and have no open file, so that they can be unmounted.
    pub complete: bool,
    /// The drives.
    pub drives: Vec<String>,
    /// The chunks that it copied or rebuilt. Those that the background moved are not counted.
    pub moved_chunks: u64,
    /// Their length.
    pub moved_bytes: u64,
    /// Why it is not complete.
    pub problems: Vec<String>,
}

impl Upkeep {
    /// `drives` must be draining or drained.
    pub async fn drain(
        self: &Arc<Self>,
        drives: Vec<DriveRecord>,
        progress: Progress,
    ) -> Result<DrainReport> {
        let mut job = Job::for_operator(self, progress);
        let moved = job.shift_for_operator(false).await?;
        self.registry.reload_layout().await?;
        let mut obstacles = Vec::new();
        for drive in &drives {
            obstacles.extend(self.obstacle_to_unmounting(drive).await);
        }
        let complete = obstacles.is_empty();
        obstacles.extend(job.problems.drain(..).filter(|_| !complete));
        Ok(DrainReport {
            complete,
            drives: drives.iter().map(DriveRecord::name).collect(),
            moved_chunks: moved.chunks,
            moved_bytes: moved.bytes,
            problems: obstacles,
        })
    }

    async fn obstacle_to_unmounting(&self, drive: &DriveRecord) -> Option<String> {
        let (name, began) = (drive.name(), Instant::now());
        let now = self.mesh.layout().drive(drive.id)?.clone();
        if now.stage != DriveStage::Drained {
            return Some(format!("{name} still holds chunks"));
        }
        loop {
            let report = self
                .mesh
                .control(&now.node)
                .report(Detail::Health)
                .await
                .ok();
            let own = report.and_then(|report| report.drives.get(now.slot as usize)?.out_for());
            match own {
                Some(DriveCause::Hung) => {
                    return Some(format!("{name} is empty, but hangs with open files"));
                }
                Some(_) => return None,
                None if began.elapsed() < PATIENCE_WITH_OWNER => sleep(RETRY_DELAY).await,
                None => {
                    return Some(format!(
                        "{name} is empty, but its daemon has not let go of it yet"
                    ));
                }
            }
        }
    }
}
