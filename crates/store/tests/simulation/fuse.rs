//! Cuts the power between any two operations on a disk or the catalog.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use tokio::sync::Notify;

/// Once it has blown, nothing behind it reaches a disk, the catalog or a peer.
pub struct Fuse {
    changes_left: AtomicUsize,
    upstream: Option<Arc<Fuse>>,
    blown: Notify,
}

impl Fuse {
    /// A fuse that also fails with the one `upstream`.
    pub fn new(upstream: Option<Arc<Fuse>>) -> Arc<Self> {
        Arc::new(Self {
            changes_left: AtomicUsize::new(usize::MAX),
            upstream,
            blown: Notify::new(),
        })
    }

    pub fn blow_within(&self, changes: usize) {
        self.changes_left.fetch_min(changes.max(1), SeqCst);
    }

    /// Counts a change that is about to be made.
    pub fn count_change(&self) {
        self.upstream.iter().for_each(|fuse| fuse.count_change());
        let counted = self
            .changes_left
            .fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1));
        if counted == Ok(1) {
            self.blown.notify_one();
        }
    }

    pub fn is_blown(&self) -> bool {
        self.changes_left.load(SeqCst) == 0 || self.upstream.iter().any(|fuse| fuse.is_blown())
    }

    pub async fn until_blown(&self) {
        self.blown.notified().await;
    }
}
