//! Clients that write for a fixed time, and go on after a failure.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::Result;
use crate::http::Client;
use crate::load::{self, body};

/// Keeps a refused client from spinning.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub name: &'static str,
    pub clients: usize,
    pub bytes: usize,
    pub duration: Duration,
    pub homes: &'a [Option<&'a str>],
    /// These are written beforehand, and then at random. Without them every key is new.
    pub overwritten_keys: Option<usize>,
    pub bytes_per_second: Option<f64>,
}

/// What the clients share with whoever watches them.
pub struct Progress {
    pub began: Instant,
    pub acknowledged: AtomicU64,
    pub is_over: AtomicBool,
}

impl Work<'_> {
    pub fn fill(&self, address: SocketAddr) -> Result {
        let keys = self.overwritten_keys.unwrap_or(0);
        load::run(address, self.clients, keys, |client, key| {
            self.put(client, key, key)
        })
        .map(drop)
    }

    /// From the clients' own count, so that the ratio does not rest on the store's.
    pub fn live_bytes(&self, acknowledged: u64) -> f64 {
        self.overwritten_keys
            .map_or(acknowledged as f64, |keys| keys as f64)
            * self.bytes as f64
    }

    /// Runs one client. Gives each request's latency, or why it failed.
    pub fn send(
        &self,
        address: SocketAddr,
        index: usize,
        progress: &Progress,
    ) -> Vec<Result<Duration>> {
        let (mut random, mut kept) = (fastrand::Rng::with_seed(index as u64), None);
        let mut requests = Vec::new();
        for number in (index..).step_by(self.clients) {
            // A fixed schedule, so that a client that was held up catches up.
            if let Some(rate) = self.bytes_per_second {
                let due = Duration::from_secs_f64((number * self.bytes) as f64 / rate);
                sleep(due.saturating_sub(progress.began.elapsed()));
            }
            if progress.is_over.load(Relaxed) {
                break;
            }
            let key = self
                .overwritten_keys
                .map_or(number, |keys| random.usize(..keys));
            let connection = kept.take().map_or_else(|| Client::connect(address), Ok);
            let request = connection.and_then(|mut client| {
                let sent = Instant::now();
                self.put(&mut client, key, number)?;
                progress.acknowledged.fetch_add(1, Relaxed);
                kept = Some(client);
                Ok(sent.elapsed())
            });
            if request.is_err() {
                sleep(PAUSE);
            }
            requests.push(request);
        }
        requests
    }

    fn put(&self, client: &mut Client, key: usize, number: usize) -> Result {
        let home = self.homes[key % self.homes.len()];
        client.put(
            &format!("/bench/object-{key}"),
            home,
            &[body(number, self.bytes)],
        )
    }
}
