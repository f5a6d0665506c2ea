//! MD5 for ETags. It is the dearest step of an upload, so concurrent uploads share a core for it.

mod kernel;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;

use self::kernel::{BLOCK_BYTES, LANES, State};

/// A worker looks for new jobs after this many blocks.
const BLOCKS_PER_TURN: usize = 2048;

/// A digest in the making.
pub struct Md5 {
    state: State,
    bytes: u64,
    /// The start of the next block.
    partial: Vec<u8>,
}

impl Default for Md5 {
    fn default() -> Self {
        Self {
            state: [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476],
            bytes: 0,
            partial: Vec::new(),
        }
    }
}

impl Md5 {
    pub fn update(&mut self, data: &[u8]) {
        let (head, rest) = data.split_at(self.bytes_to_boundary().min(data.len()));
        self.bytes += data.len() as u64;
        self.partial.extend(head);
        if let Some(&block) = self.partial.first_chunk() {
            kernel::compress(&mut [(&mut self.state, &[block])]);
            self.partial.clear();
        }
        let (blocks, tail) = rest.as_chunks();
        kernel::compress(&mut [(&mut self.state, blocks)]);
        self.partial.extend(tail);
    }

    fn bytes_to_boundary(&self) -> usize {
        (BLOCK_BYTES - self.partial.len()) % BLOCK_BYTES
    }

    pub fn finish(mut self) -> Vec<u8> {
        let bits = self.bytes.wrapping_mul(8).to_le_bytes();
        self.update(&[0x80]);
        let zeros = (self.bytes_to_boundary() + BLOCK_BYTES - bits.len()) % BLOCK_BYTES;
        self.update(&[0; BLOCK_BYTES][..zeros]);
        self.update(&bits);
        self.state.map(u32::to_le_bytes).concat()
    }
}

/// Threads that each hash for several uploads at once.
#[derive(Clone)]
pub struct Workers(Arc<Mutex<Queue>>);

struct Queue {
    jobs: VecDeque<Job>,
    unstarted_workers: usize,
}

/// Its data starts at a block's boundary.
struct Job {
    md5: Md5,
    data: Bytes,
    done: oneshot::Sender<Md5>,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Mutex::new(Queue {
            jobs: VecDeque::new(),
            unstarted_workers: count,
        })))
    }

    /// Updates `md5` in the background, and sends it to `done`.
    pub fn update(&self, mut md5: Md5, mut data: Bytes, done: oneshot::Sender<Md5>) {
        md5.update(&data.split_to(md5.bytes_to_boundary().min(data.len())));
        let mut queue = self.0.lock();
        queue.jobs.push_back(Job { md5, data, done });
        if queue.unstarted_workers > 0 {
            queue.unstarted_workers -= 1;
            let workers = self.clone();
            spawn_blocking(move || workers.work());
        }
    }

    fn work(&self) {
        let mut jobs = Vec::new();
        while self.top_up(&mut jobs) {
            take_a_turn(&mut jobs);
            for mut job in jobs.extract_if(.., |job| job.data.len() < BLOCK_BYTES) {
                job.md5.update(&job.data);
                // The upload may have been broken off.
                let _ = job.done.send(job.md5);
            }
        }
    }

    /// Says whether there is work. If not, the worker must end.
    fn top_up(&self, jobs: &mut Vec<Job>) -> bool {
        let mut queue = self.0.lock();
        let count = queue.jobs.len().min(LANES - jobs.len());
        jobs.extend(queue.jobs.drain(..count));
        queue.unstarted_workers += usize::from(jobs.is_empty());
        !jobs.is_empty()
    }
}

fn take_a_turn(jobs: &mut [Job]) {
    let blocks = jobs.iter().map(|job| job.data.len() / BLOCK_BYTES);
    let bytes = blocks.fold(BLOCKS_PER_TURN, usize::min) * BLOCK_BYTES;
    let mut lanes: Vec<_> = jobs
        .iter_mut()
        .map(|job| (&mut job.md5.state, job.data[..bytes].as_chunks().0))
        .collect();
    kernel::compress(&mut lanes);
    for job in jobs {
        job.md5.bytes += bytes as u64;
        job.data.advance(bytes);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::checksum::Algorithm;

    fn noise(rng: &mut StdRng, length: usize) -> Bytes {
        (0..length).map(|_| rng.random::<u8>()).collect()
    }

    #[test]
    fn every_length_and_cut_gives_the_reference_digest() {
        let data = noise(&mut StdRng::seed_from_u64(1), 3 * BLOCK_BYTES);
        for length in 0..=data.len() {
            for cut in 0..=length {
                let mut md5 = Md5::default();
                md5.update(&data[..cut]);
                md5.update(&data[cut..length]);
                assert_eq!(md5.finish(), Algorithm::Md5.digest(&data[..length]));
            }
        }
    }

    #[tokio::test]
    async fn any_number_of_unequal_uploads_get_their_own_digests() {
        let mut rng = StdRng::seed_from_u64(2);
        for uploads in 1..2 * LANES {
            // All jobs are queued before the worker starts, so that they share its lanes.
            let workers = Workers::new(0);
            let mut expected = Vec::new();
            for _ in 0..uploads {
                let length = rng.random_range(0..6000);
                let (data, cut) = (noise(&mut rng, length), rng.random_range(0..=length));
                let (mut md5, (done, outcome)) = (Md5::default(), oneshot::channel());
                md5.update(&data[..cut]);
                workers.update(md5, data.slice(cut..), done);
                expected.push((outcome, Algorithm::Md5.digest(&data)));
            }
            workers.work();
            for (outcome, digest) in expected {
                assert_eq!(outcome.await.unwrap().finish(), digest);
            }
        }
    }
}
