//! Hashes a stream while it is being stored.
//!
//! Quick hashes see each piece as it arrives, while it is in the cache. Slow ones run on other
//! threads, over the store's own buffers.

use bytes::Bytes;
use hiercode_store::Writer;
use s3s::{S3Error, S3Result};
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;

use super::md5::{Md5, Workers};
use crate::checksum::{Algorithm, Hasher};
use crate::errors::OrS3;

/// Hashing this much takes little longer than handing it to a thread.
const INLINE_BYTES: usize = 64 << 10;

pub struct Hashing {
    quick: Vec<(Algorithm, Box<dyn Hasher>)>,
    slow: Vec<(Algorithm, Lent<Box<dyn Hasher>>)>,
    md5: Option<Lent<Md5>>,
    md5_workers: Workers,
}

/// A hasher that may be at work on another thread.
struct Lent<H>(oneshot::Receiver<H>);

impl<H> Lent<H> {
    fn new(hasher: H) -> Self {
        let (back, lent) = oneshot::channel();
        let _ = back.send(hasher);
        Self(lent)
    }

    /// Waits for the hasher, and gives it with the way to hand it back.
    async fn take(&mut self) -> S3Result<(H, oneshot::Sender<H>)> {
        let (back, next) = oneshot::channel();
        let hasher = std::mem::replace(&mut self.0, next).await;
        Ok((hasher.map_err(S3Error::internal_error)?, back))
    }
}

impl Hashing {
    pub(super) fn new(md5_workers: Workers) -> Self {
        Self {
            quick: Vec::new(),
            slow: Vec::new(),
            md5: None,
            md5_workers,
        }
    }

    /// Asks for one more digest, before the first bytes.
    pub fn add(&mut self, algorithm: Algorithm) {
        let mut present = (self.quick.iter().map(|(present, _)| present))
            .chain(self.slow.iter().map(|(present, _)| present));
        match algorithm {
            Algorithm::Md5 => self.md5 = Some(Lent::new(Md5::default())),
            _ if present.any(|&present| present == algorithm) => {}
            _ if algorithm.is_slow() => self.slow.push((algorithm, Lent::new(algorithm.hasher()))),
            _ => self.quick.push((algorithm, algorithm.hasher())),
        }
    }

    /// Hashes bytes that go to no writer.
    pub async fn update(&mut self, data: Bytes) -> S3Result<()> {
        self.update_quick(&data);
        self.update_slow(Some(data)).await
    }

    /// Hashes a piece and writes it. [`end`](Self::end) must follow the last one.
    pub async fn write(&mut self, writer: &mut Writer, mut piece: Bytes) -> S3Result<()> {
        self.update_quick(&piece);
        while !piece.is_empty() {
            let filled = writer.fill(&mut piece).await.or_s3()?;
            self.update_slow(filled).await?;
        }
        Ok(())
    }

    pub async fn end(&mut self, writer: &mut Writer) -> S3Result<()> {
        self.update_slow(writer.end()).await
    }

    fn update_quick(&mut self, data: &[u8]) {
        for (_, hasher) in &mut self.quick {
            hasher.update(data);
        }
    }

    /// Waits only for the bytes before these.
    async fn update_slow(&mut self, data: Option<Bytes>) -> S3Result<()> {
        let Some(data) = data else { return Ok(()) };
        let is_short = data.len() <= INLINE_BYTES;
        for (_, lent) in &mut self.slow {
            let ((mut hasher, back), data) = (lent.take().await?, data.clone());
            let update = move || {
                hasher.update(&data);
                let _ = back.send(hasher);
            };
            if is_short {
                update();
            } else {
                spawn_blocking(update);
            }
        }
        if let Some(lent) = &mut self.md5 {
            let (mut md5, back) = lent.take().await?;
            if is_short {
                md5.update(&data);
                let _ = back.send(md5);
            } else {
                self.md5_workers.update(md5, data, back);
            }
        }
        Ok(())
    }

    pub async fn finish(self) -> S3Result<Digests> {
        let quick = self.quick.into_iter();
        let mut digests: Vec<_> = quick
            .map(|(algorithm, hasher)| (algorithm, hasher.finish()))
            .collect();
        for (algorithm, mut lent) in self.slow {
            digests.push((algorithm, lent.take().await?.0.finish()));
        }
        if let Some(mut lent) = self.md5 {
            digests.push((Algorithm::Md5, lent.take().await?.0.finish()));
        }
        Ok(Digests(digests))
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
    async fn digests_do_not_depend_on_which_thread_sees_which_piece() {
        let data: Bytes = (0..600_000_u32).map(|index| (index % 251) as u8).collect();
        let algorithms = [Algorithm::Md5, Algorithm::Sha256, Algorithm::Crc32];
        for piece_bytes in [INLINE_BYTES - 1, 190_001] {
            let mut hashing = Hashing::new(Workers::new(2));
            algorithms
                .into_iter()
                .for_each(|algorithm| hashing.add(algorithm));
            for piece in data.chunks(piece_bytes) {
                hashing.update(data.slice_ref(piece)).await.unwrap();
            }
            let digests = hashing.finish().await.unwrap();
            for algorithm in algorithms {
                assert_eq!(digests.get(algorithm), algorithm.digest(&data));
            }
        }
    }
}
