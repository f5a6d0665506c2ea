//! Whether a replica's own storage works, and why it has stopped if it has.

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use hiercode_catalog::Error;
use tokio::time::sleep;

use crate::folder::advice_on_damage;
use crate::signal::Signal;

const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

/// Why a replica does nothing any more.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    #[error("the store is shutting down")]
    Closed,
    #[error("the cluster has been restarted from another node's replica")]
    Superseded,
    #[error("{0}")]
    Damaged(String),
}

pub struct Health {
    folder: PathBuf,
    halt: Signal<Option<Halt>>,
    stuck_jobs: AtomicUsize,
}

struct Stuck<'a>(&'a AtomicUsize);

impl Drop for Stuck<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Health {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            halt: Signal::default(),
            stuck_jobs: AtomicUsize::new(0),
        }
    }

    /// The first reason stays.
    pub fn halt(&self, reason: Halt) {
        self.halt.update(|halt| {
            if halt.is_none() && reason != Halt::Closed {
                tracing::error!("{reason}");
            }
            halt.get_or_insert(reason);
        });
    }

    pub fn halt_for_damage(&self, cause: impl std::fmt::Display) -> Halt {
        let reason = Halt::Damaged(advice_on_damage(&self.folder, cause));
        self.halt(reason.clone());
        reason
    }

    pub fn check(&self) -> Result<(), Halt> {
        self.halt.read(Clone::clone).map_or(Ok(()), Err)
    }

    pub async fn halted(&self) -> Halt {
        self.halt.until_some(|halt| halt.clone()).await
    }

    pub fn is_fit(&self) -> bool {
        self.check().is_ok() && self.stuck_jobs.load(SeqCst) == 0
    }

    /// A replica cannot leave a step out, so it repeats one that fails, as on a full disk. Only
    /// damage ends that, and the replica with it.
    pub async fn insist<T, F>(&self, mut work: impl FnMut() -> F) -> Result<T, Halt>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let (mut delay, mut stuck) = (FIRST_RETRY, None);
        loop {
            self.check()?;
            match work().await {
                Ok(value) => return Ok(value),
                Err(Error::BadRow(table)) => {
                    return Err(self.halt_for_damage(format!("a bad row in `{table}`")));
                }
                Err(error @ (Error::Record(_) | Error::Foreign)) => {
                    return Err(self.halt_for_damage(error));
                }
                Err(error) if delay >= LONGEST_RETRY && stuck.is_none() => {
                    let advice = advice_on_damage(&self.folder, error);
                    tracing::error!("{advice}. Until then it keeps trying");
                    self.stuck_jobs.fetch_add(1, SeqCst);
                    stuck = Some(Stuck(&self.stuck_jobs));
                }
                Err(_) => {}
            }
            sleep(delay).await;
            delay = (2 * delay).min(LONGEST_RETRY);
        }
    }
}

impl From<Halt> for std::io::Error {
    fn from(halt: Halt) -> Self {
        Self::other(halt)
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        Self::Unreachable(halt.to_string())
    }
}
