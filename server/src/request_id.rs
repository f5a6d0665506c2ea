//! The name by which a client and the log both know a request.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use tracing::Instrument;

tokio::task_local! {
    static CURRENT: RequestId;
}

#[derive(Clone, Copy)]
pub struct RequestId(u64);

impl RequestId {
    /// Random, so that it is unique across nodes and restarts too.
    pub fn random() -> Self {
        Self(RandomState::new().hash_one(()))
    }

    /// The id of the request that this task works on. Outside of any, a new one.
    pub fn current() -> Self {
        CURRENT.try_get().unwrap_or_else(|_| Self::random())
    }

    /// Runs `work` for this request: its errors and what it logs, at any level, carry the id.
    pub fn scope<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        let span = tracing::error_span!(parent: None, "request", id = %self);
        CURRENT.scope(self, work.instrument(span))
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016X}", self.0)
    }
}
