use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::task::{JoinHandle, spawn_blocking};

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
            Self::Threads => outcome(spawn_blocking(work)).await,
            Self::Inline(pause) => {
                tokio::time::sleep(pause()).await;
                let result = work();
                tokio::time::sleep(pause()).await;
                result
            }
        }
    }

    /// Runs `works` side by side, and gives their results in order.
    pub async fn run_all<T, W>(&self, works: Vec<W>) -> Vec<T>
    where
        T: Send + 'static,
        W: FnOnce() -> T + Send + 'static,
    {
        if matches!(self, Self::Inline(_)) {
            return join_all(works.into_iter().map(|work| self.run(work))).await;
        }
        let threads: Vec<_> = works.into_iter().map(spawn_blocking).collect();
        // Waiting for the last one first spares this task a wake-up for each of the others.
        let mut results = Vec::with_capacity(threads.len());
        for thread in threads.into_iter().rev() {
            results.push(outcome(thread).await);
        }
        results.reverse();
        results
    }
}

async fn outcome<T>(thread: JoinHandle<T>) -> T {
    match thread.await {
        Ok(result) => result,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}
