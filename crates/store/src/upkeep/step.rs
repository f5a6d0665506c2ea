//! Steps that replace stripes, side by side.

use futures::future::join_all;
use hiercode_catalog::Stripe;

use super::Upkeep;
use super::round::Round;
use crate::error::Result;
use crate::stripes::Draft;

/// Stripes, and the drafts that are to replace them.
pub struct Switch {
    pub old: Vec<Stripe>,
    pub new: Vec<Draft>,
}

pub trait Step: Send + Sync {
    /// How many may run side by side. The budget for coding bounds their memory.
    const AT_ONCE: usize = 8;

    /// Names it, if it fails.
    fn describe(&self) -> String;

    /// Stores the new chunks. Gives `None` if the step is not safe or not worth it now.
    fn prepare(&self, upkeep: &Upkeep) -> impl Future<Output = Result<Option<Switch>>> + Send;
}

impl Round<'_> {
    /// Gives the steps that were committed. Those that run together share syncs and a commit, but
    /// each has its own command, so that one that is overtaken spoils no other.
    pub async fn take_steps<S: Step>(&mut self, steps: Vec<S>) -> Result<Vec<S>> {
        self.job.progress.expect(steps.len() as u64);
        let upkeep = self.upkeep.clone();
        let (mut waiting, mut done) = (steps.into_iter(), Vec::new());
        while waiting.len() > 0 && !self.is_called_away(done.len()) {
            let count = if self.job.gives_way_to_clients() {
                1
            } else {
                S::AT_ONCE
            };
            let batch = Vec::from_iter(waiting.by_ref().take(count));
            let prepared = join_all(Vec::from_iter(
                batch.iter().map(|step| step.prepare(&upkeep)),
            ));
            let commits = prepared
                .await
                .into_iter()
                .map(|switch| commit(&upkeep, switch));
            let outcomes = join_all(Vec::from_iter(commits)).await;
            for (step, outcome) in batch.into_iter().zip(outcomes) {
                if self.conclude(step.describe(), outcome).await? {
                    done.push(step);
                }
            }
        }
        Ok(done)
    }
}

async fn commit(upkeep: &Upkeep, prepared: Result<Option<Switch>>) -> Result<bool> {
    let Some(Switch { old, new }) = prepared? else {
        return Ok(false);
    };
    upkeep.stripes.switch(old, new).await.map(|()| true)
}
