//! Request bodies: paced, unframed, counted and checked against what the client claims of them.
//!
//! Nothing here holds an upload in memory. A body is known to be good only when
//! [`Payload::write_to`] says so, so nothing may be committed before that.

mod chunked;
mod claims;
mod hashing;
mod md5;
mod pace;

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::{Bytes, BytesMut};
use hiercode_store::Writer;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use s3s::header::{X_AMZ_CONTENT_SHA256, X_AMZ_DECODED_CONTENT_LENGTH};
use s3s::{S3Result, s3_error};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::chunked::Decoder;
pub use self::claims::Claims;
pub use self::hashing::{Digests, Hashing};
use self::pace::Paced;
use crate::checksum::Algorithm;
use crate::headers::Headers;
use crate::signing::SignatureChain;

/// The largest XML or JSON body. Completing 10,000 parts with checksums takes about half of it.
const MAX_DOCUMENT_BYTES: usize = 4 << 20;
const ALL_DOCUMENTS_BYTES: usize = 64 << 20;

/// What all request bodies share.
#[derive(Clone)]
pub struct Intake {
    patience: Duration,
    document_bytes: Arc<Semaphore>,
    md5_workers: md5::Workers,
}

/// A whole body in memory. It counts against the budget for such bodies while `room` lives.
pub struct Document {
    pub bytes: Bytes,
    pub room: OwnedSemaphorePermit,
}

impl Intake {
    pub fn new(patience: Duration) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            patience,
            document_bytes: Arc::new(Semaphore::new(ALL_DOCUMENTS_BYTES)),
            md5_workers: md5::Workers::new(cores.div_ceil(2)),
        }
    }

    pub fn hashing(&self) -> Hashing {
        Hashing::new(self.md5_workers.clone())
    }

    pub fn payload(
        &self,
        headers: &HeaderMap,
        body: Body,
        claims: Claims,
        chain: Option<SignatureChain>,
    ) -> S3Result<Payload> {
        let (declared_bytes, decoder) = if is_aws_chunked(headers) {
            let Some(length) = headers.number(X_AMZ_DECODED_CONTENT_LENGTH)? else {
                return Err(s3_error!(
                    MissingContentLength,
                    "Send x-amz-decoded-content-length."
                ));
            };
            (Some(length), Some(Decoder::new(chain)))
        } else {
            (body.size_hint().exact(), None)
        };
        let mut hashing = self.hashing();
        claims
            .algorithms()
            .for_each(|algorithm| hashing.add(algorithm));
        Ok(Payload {
            source: Paced::new(body, self.patience),
            decoder,
            declared_bytes,
            received_bytes: 0,
            claims,
            hashing,
        })
    }

    /// Reads a small body whole.
    pub async fn document(&self, mut payload: Payload) -> S3Result<Document> {
        let too_large = || {
            let limit_mib = MAX_DOCUMENT_BYTES >> 20;
            s3_error!(
                MaxMessageLengthExceeded,
                "Only an object, at /BUCKET/KEY, can be larger than {limit_mib} MiB."
            )
        };
        let limit_bytes = payload.declared_bytes.unwrap_or(MAX_DOCUMENT_BYTES as u64);
        if limit_bytes > MAX_DOCUMENT_BYTES as u64 {
            return Err(too_large());
        }
        let room = self
            .document_bytes
            .clone()
            .try_acquire_many_owned(limit_bytes as u32);
        let room = room.map_err(|_| s3_error!(SlowDown, "Too many large requests at once."))?;

        let mut bytes = BytesMut::new();
        while let Some(piece) = payload.next().await? {
            if bytes.len() + piece.len() > MAX_DOCUMENT_BYTES {
                return Err(too_large());
            }
            bytes.extend_from_slice(&piece);
        }
        let bytes = bytes.freeze();
        payload.hashing.update(bytes.clone()).await?;
        payload.finish().await?;
        Ok(Document { bytes, room })
    }
}

/// Signed requests say so in the payload hash, and may leave out `Content-Encoding`.
/// Anonymous ones have only the latter.
fn is_aws_chunked(headers: &HeaderMap) -> bool {
    let payload_hash = headers.text(X_AMZ_CONTENT_SHA256).unwrap_or_default();
    let encoding = headers.text(CONTENT_ENCODING).unwrap_or_default();
    payload_hash.starts_with("STREAMING-")
        || (encoding.contains("aws-chunked") && headers.contains_key(X_AMZ_DECODED_CONTENT_LENGTH))
}

/// The bytes that a client means to send, without their framing.
pub struct Payload {
    source: Paced,
    decoder: Option<Decoder>,
    declared_bytes: Option<u64>,
    received_bytes: u64,
    claims: Claims,
    hashing: Hashing,
}

impl Payload {
    pub fn declared_bytes(&self) -> Option<u64> {
        self.declared_bytes
    }

    /// Reads the start of the body only if its length is not declared.
    pub async fn ends_at_once(mut self) -> S3Result<bool> {
        match self.declared_bytes {
            Some(declared) => Ok(declared == 0),
            None => Ok(self.next().await?.is_none()),
        }
    }

    /// The algorithm of the client's `x-amz-checksum-` header or trailer.
    pub fn claimed_algorithm(&self) -> Option<Algorithm> {
        self.claims.checksum_algorithm()
    }

    /// Asks for one more digest.
    pub fn compute(&mut self, algorithm: Algorithm) {
        self.hashing.add(algorithm);
    }

    /// Hands the whole body to `writer`, and checks it. `check_size` may refuse it on the way.
    pub async fn write_to(
        mut self,
        writer: &mut Writer,
        check_size: impl Fn(u64) -> S3Result<()>,
    ) -> S3Result<Digests> {
        while let Some(piece) = self.next().await? {
            check_size(self.received_bytes)?;
            self.hashing.write(writer, piece).await?;
        }
        self.hashing.end(writer).await?;
        self.finish().await
    }

    async fn next(&mut self) -> S3Result<Option<Bytes>> {
        let Some(piece) = self.next_unframed().await? else {
            return Ok(None);
        };
        self.received_bytes += piece.len() as u64;
        if self
            .declared_bytes
            .is_some_and(|declared| self.received_bytes > declared)
        {
            return Err(s3_error!(
                IncompleteBody,
                "The body is longer than declared."
            ));
        }
        Ok(Some(piece))
    }

    async fn next_unframed(&mut self) -> S3Result<Option<Bytes>> {
        let Some(decoder) = &mut self.decoder else {
            return self.source.next().await;
        };
        loop {
            if let Some(piece) = decoder.next()? {
                return Ok(Some(piece));
            }
            match self.source.next().await? {
                Some(input) => decoder.feed(input),
                None => return Ok(None),
            }
        }
    }

    /// Checks a body that has been read to its end.
    async fn finish(self) -> S3Result<Digests> {
        let trailers = self.decoder.map(Decoder::finish).transpose()?;
        if self
            .declared_bytes
            .is_some_and(|declared| self.received_bytes != declared)
        {
            return Err(s3_error!(
                IncompleteBody,
                "The body is shorter than declared."
            ));
        }
        let digests = self.hashing.finish().await?;
        self.claims.check(&digests, &trailers.unwrap_or_default())?;
        Ok(digests)
    }
}
