//! Concurrent clients, and the bytes that they send.

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::Result;
use crate::http::Client;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
pub const SITES: [&str; 4] = ["ams", "fra", "lon", "par"];

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 66 * MIB];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    noise
});

/// The bytes of an object of up to 64 MiB. They differ from number to number, and do not compress.
pub fn body(number: usize, bytes: usize) -> &'static [u8] {
    &NOISE[number * 61 % (2 * MIB)..][..bytes]
}

pub struct Timing {
    pub elapsed: Duration,
    latencies: Vec<Duration>,
}

impl Timing {
    pub fn per_second(&self) -> f64 {
        self.latencies.len() as f64 / self.elapsed.as_secs_f64()
    }

    pub fn p99_ms(&mut self) -> f64 {
        self.latencies.sort();
        self.latencies[self.latencies.len() * 99 / 100].as_secs_f64() * 1e3
    }
}

/// Runs requests `0..count` on `clients` kept connections.
pub fn run(
    address: SocketAddr,
    clients: usize,
    count: usize,
    request: impl Fn(&mut Client, usize) -> Result + Sync,
) -> Result<Timing> {
    LazyLock::force(&NOISE);
    let connections = (0..clients)
        .map(|_| Client::connect(address))
        .collect::<Result<Vec<_>>>()?;
    let (next, began) = (AtomicUsize::new(0), Instant::now());
    let work = |mut client: Client| {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
            .take_while(|&number| number < count);
        let timed = numbers.map(|number| {
            let sent = Instant::now();
            request(&mut client, number).map(|()| sent.elapsed())
        });
        timed.collect::<Result<Vec<_>>>()
    };
    let latencies = std::thread::scope(|scope| {
        let threads: Vec<_> = connections
            .into_iter()
            .map(|client| scope.spawn(|| work(client)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().map_err(|_| "a client panicked")?)
            .collect::<Result<Vec<_>>>()
    })?;
    Ok(Timing {
        elapsed: began.elapsed(),
        latencies: latencies.concat(),
    })
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
