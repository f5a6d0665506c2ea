//! Hashes a stream while it is being stored.
//!
//! MD5 is the slowest step of an upload, so each slow hash of a long stream moves to a thread of
//! its own. Short streams never pay for that hop, and neither do any once all cores are hashing.

use std::sync::Arc;

use bytes::Bytes;
use s3s::{S3Error, S3Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::{JoinHandle, spawn_blocking};

use crate::checksum::{Algorithm, Hasher};

const INLINE_BYTES: usize = 256 << 10;
/// A thread may lag by this many pieces of this size, which keeps it busy while the store syncs.
const BACKLOG_PIECES: usize = 64;
const PIECE_BYTES: usize = 128 << 10;

pub struct Hashing {
    lanes: Vec<(Algorithm, Lane)>,
    seen_bytes: usize,
    threads: Arc<Semaphore>,
}

enum Lane {
    Inline(Box<dyn Hasher>),
    Thread(mpsc::Sender<Bytes>, JoinHandle<Vec<u8>>),
}

impl Hashing {
    pub(super) fn new(threads: Arc<Semaphore>) -> Self {
        Self {
            lanes: Vec::new(),
            seen_bytes: 0,
            threads,
        }
    }

    pub fn add(&mut self, algorithm: Algorithm) {
        debug_assert_eq!(self.seen_bytes, 0);
        if self.lanes.iter().all(|(present, _)| *present != algorithm) {
            self.lanes
                .push((algorithm, Lane::Inline(algorithm.hasher())));
        }
    }

    pub async fn update(&mut self, data: &Bytes) {
        self.seen_bytes = self.seen_bytes.saturating_add(data.len());
        for (algorithm, lane) in &mut self.lanes {
            if let Lane::Inline(hasher) = lane
                && self.seen_bytes > INLINE_BYTES
                && algorithm.is_slow()
                && let Ok(thread) = self.threads.clone().try_acquire_owned()
            {
                *lane = Lane::spawn(std::mem::replace(hasher, algorithm.hasher()), thread);
            }
            lane.update(data).await;
        }
    }

    pub async fn finish(self) -> S3Result<Digests> {
        let mut digests = Vec::with_capacity(self.lanes.len());
        for (algorithm, lane) in self.lanes {
            digests.push((algorithm, lane.finish().await?));
        }
        Ok(Digests(digests))
    }
}

impl Lane {
    fn spawn(mut hasher: Box<dyn Hasher>, thread: OwnedSemaphorePermit) -> Self {
        let (sender, mut receiver) = mpsc::channel::<Bytes>(BACKLOG_PIECES);
        let digest = spawn_blocking(move || {
            while let Some(piece) = receiver.blocking_recv() {
                hasher.update(&piece);
            }
            drop(thread);
            hasher.finish()
        });
        Self::Thread(sender, digest)
    }

    async fn update(&mut self, data: &Bytes) {
        match self {
            Self::Inline(hasher) => hasher.update(data),
            Self::Thread(sender, _) => {
                for piece in data.chunks(PIECE_BYTES) {
                    // Should the thread have died, `finish` reports it.
                    let _ = sender.send(data.slice_ref(piece)).await;
                }
            }
        }
    }

    async fn finish(self) -> S3Result<Vec<u8>> {
        match self {
            Self::Inline(hasher) => Ok(hasher.finish()),
            Self::Thread(sender, digest) => {
                drop(sender);
                digest.await.map_err(S3Error::internal_error)
            }
        }
    }
}

pub struct Digests(Vec<(Algorithm, Vec<u8>)>);

impl Digests {
    /// The digest of an algorithm that was added to the hashing.
    pub fn get(&self, algorithm: Algorithm) -> &[u8] {
        let found = self.0.iter().find(|(computed, _)| *computed == algorithm);
        &found.expect("only digests that were asked for are read").1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn digests_do_not_depend_on_the_number_of_threads() {
        let data: Bytes = (0..600_000_u32).map(|index| (index % 251) as u8).collect();
        let algorithms = [Algorithm::Md5, Algorithm::Sha256, Algorithm::Crc32];
        for threads in 0..3 {
            let mut hashing = Hashing::new(Arc::new(Semaphore::new(threads)));
            algorithms
                .into_iter()
                .for_each(|algorithm| hashing.add(algorithm));
            for piece in data.chunks(200_001) {
                hashing.update(&data.slice_ref(piece)).await;
            }
            let digests = hashing.finish().await.unwrap();
            for algorithm in algorithms {
                assert_eq!(digests.get(algorithm), algorithm.digest(&data));
            }
        }
    }
}
