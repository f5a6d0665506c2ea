use std::sync::Arc;
use std::time::Duration;

/// The seam through which blocking work is run.
#[derive(Clone)]
pub enum Executor {
    /// On tokio's blocking threads.
    Threads,
    /// On the calling task, between two pauses of the given lengths. With a paused clock and
    /// seeded lengths, every interleaving can be replayed.
    Inline(Arc<dyn Fn() -> Duration + Send + Sync>),
}

impl Executor {
    /// Runs `work`. On threads it runs to its end even if the caller stops waiting.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        match self {
            Self::Threads => match tokio::task::spawn_blocking(work).await {
                Ok(result) => result,
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                // The runtime is shutting down and is about to drop this task too.
                Err(_) => std::future::pending().await,
            },
            Self::Inline(pause) => {
                tokio::time::sleep(pause()).await;
                let result = work();
                tokio::time::sleep(pause()).await;
                result
            }
        }
    }
}
