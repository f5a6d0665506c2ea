//! Connections over simulated links in simulated time, and over loopback.

mod links;
mod loopback;
mod wire;

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::Semaphore;

use super::conversation::Answer;

const MIB: usize = 1 << 20;

/// Does what a message's first byte says.
struct Oracle {
    /// Gets a permit when work on a [`HANG`] begins.
    begun: Semaphore,
    /// Gets one when that work is dropped.
    ended: Semaphore,
}

const ECHO: u8 = 0;
/// Answers with nothing.
const TAKE: u8 = 1;
/// Answers with a MiB.
const GIVE: u8 = 2;
const HANG: u8 = 3;
const REFUSE: u8 = 4;

fn message(order: u8, length: usize) -> Bytes {
    let mut bytes = Vec::from_iter(0..251).repeat(length / 251 + 1);
    bytes.truncate(length);
    bytes[0] = order;
    bytes.into()
}

impl Oracle {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            begun: Semaphore::new(0),
            ended: Semaphore::new(0),
        })
    }
}

struct Hanging<'a>(&'a Oracle);

impl Drop for Hanging<'_> {
    fn drop(&mut self) {
        self.0.ended.add_permits(1);
    }
}

impl Answer for Oracle {
    async fn answer(&self, message: Bytes) -> Result<Bytes, String> {
        match message.first() {
            Some(&ECHO) | None => Ok(message),
            Some(&TAKE) => Ok(Bytes::new()),
            Some(&GIVE) => Ok(vec![0; MIB].into()),
            Some(&HANG) => {
                let _hanging = Hanging(self);
                self.begun.add_permits(1);
                std::future::pending().await
            }
            Some(_) => Err("not yet".into()),
        }
    }
}
