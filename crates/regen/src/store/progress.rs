//! How far a job has come.

use super::manifest::{Manifest, Stripe};

/// One part of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Planning each node's repair. It counts nodes.
    Planning,
    /// Reading checksums. It counts bytes of the file.
    Checking,
    /// Drawing coefficients and checking ranks. It counts draws, and mostly ends after one.
    Drawing,
    /// Coding. It counts bytes of the file.
    Coding,
}

/// How far a job has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing.
    pub stage: Stage,
    /// How much of that is done.
    pub done: u64,
    /// How much there is, or 0 if that is not known.
    pub total: u64,
}

impl Progress {
    pub(super) fn new(stage: Stage, done: u64, total: u64) -> Self {
        Self { stage, done, total }
    }

    pub(super) fn after(stage: Stage, stripe: Stripe, manifest: &Manifest) -> Self {
        let before = stripe.index * manifest.scheme.full_stripe_bytes() as u64;
        let done = before + stripe.file_bytes as u64;
        Self::new(stage, done, manifest.file_bytes)
    }
}
