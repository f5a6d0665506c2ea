//! Bounds on memory that hold however many clients there are.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub struct Budgets {
    /// Bytes that uploads are collecting. A slow client can hold these for long.
    pub uploads: Budget,
    /// Bytes that downloads have read ahead. So can these.
    pub downloads: Budget,
    /// Shares, parity and the inputs of recoveries. These never wait for a client.
    pub coding: Budget,
}

impl Default for Budgets {
    fn default() -> Self {
        Self {
            uploads: Budget::new(72 << 20),
            downloads: Budget::new(56 << 20),
            coding: Budget::new(64 << 20),
        }
    }
}

pub struct Budget {
    bytes: Arc<Semaphore>,
    total_bytes: usize,
}

/// A part of a budget, given back when dropped.
pub type Share = Option<OwnedSemaphorePermit>;

impl Budget {
    fn new(total_bytes: usize) -> Self {
        Self {
            bytes: Arc::new(Semaphore::new(total_bytes)),
            total_bytes,
        }
    }

    /// Waits for its turn. A job larger than the whole budget gets all of it.
    pub async fn take(&self, bytes: usize) -> Share {
        self.bytes
            .clone()
            .acquire_many_owned(bytes.min(self.total_bytes) as u32)
            .await
            .ok()
    }

    pub fn try_take(&self, bytes: usize) -> Share {
        self.bytes
            .clone()
            .try_acquire_many_owned(bytes.min(self.total_bytes) as u32)
            .ok()
    }
}
