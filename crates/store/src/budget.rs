//! Bounds on memory that hold however many clients there are.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Bytes of memory that one kind of work may hold together.
pub struct Budget {
    bytes: Arc<Semaphore>,
    total_bytes: usize,
}

/// A part of a budget, given back when dropped.
pub type Allowance = Option<OwnedSemaphorePermit>;

impl Budget {
    pub fn new(total_bytes: usize) -> Self {
        Self {
            bytes: Arc::new(Semaphore::new(total_bytes)),
            total_bytes,
        }
    }

    /// For shares, parity and the inputs of recoveries.
    pub fn for_coding() -> Self {
        Self::new(64 << 20)
    }

    /// Waits for its turn. A job larger than the whole budget gets all of it.
    pub async fn take(&self, bytes: usize) -> Allowance {
        self.bytes
            .clone()
            .acquire_many_owned(bytes.min(self.total_bytes) as u32)
            .await
            .ok()
    }

    /// Whether half of it would still be free without `bytes`. Only then may a client take more
    /// than it needs, to be faster.
    pub fn can_spare(&self, bytes: usize) -> bool {
        self.bytes.available_permits() >= self.total_bytes / 2 + bytes
    }

    pub fn try_take(&self, bytes: usize) -> Allowance {
        self.bytes
            .clone()
            .try_acquire_many_owned(bytes.min(self.total_bytes) as u32)
            .ok()
    }
}
