//! Gives up on a body that has stopped coming, or that only trickles.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use bytes::Bytes;
use futures::StreamExt;
use s3s::{S3Result, s3_error};
use tokio::time::{Instant, timeout};

/// Less than this within the timeout is a stall. Otherwise a byte now and then
/// would hold an upload's place for ever.
const PROGRESS_BYTES: usize = 1024;

pub struct Paced {
    body: BodyDataStream,
    patience: Duration,
    /// Time spent waiting for the client, not for the store, since the last progress.
    waited: Duration,
    arrived_bytes: usize,
}

impl Paced {
    pub fn new(body: Body, patience: Duration) -> Self {
        Self {
            body: body.into_data_stream(),
            patience,
            waited: Duration::ZERO,
            arrived_bytes: 0,
        }
    }

    pub async fn next(&mut self) -> S3Result<Option<Bytes>> {
        let start = Instant::now();
        let piece = timeout(self.patience.saturating_sub(self.waited), self.body.next())
            .await
            .map_err(|_| s3_error!(RequestTimeout, "The body stalled for {:?}.", self.patience))?
            .transpose()
            .map_err(|_| s3_error!(IncompleteBody, "The body broke off before its end."))?;

        self.waited += start.elapsed();
        self.arrived_bytes += piece.as_ref().map_or(0, Bytes::len);
        if self.arrived_bytes >= PROGRESS_BYTES {
            self.waited = Duration::ZERO;
            self.arrived_bytes = 0;
        }
        Ok(piece)
    }
}
