//! Runs one case on a new store, and looks at the store every second.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::clients::{Progress, Work};
use crate::Result;
use crate::load::SITES;
use crate::server::Server;
use crate::status::Status;
use crate::syncs::Counter;

pub struct Limits {
    pub keep_free_bytes: u64,
    pub is_interrupted: Arc<AtomicBool>,
}

impl Limits {
    pub fn check_interrupt(&self) -> Result {
        match self.is_interrupted.load(Relaxed) {
            true => Err("interrupted".into()),
            false => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub seconds: f64,
    pub acknowledged: u64,
    pub allocated_bytes: f64,
    pub debt_bytes: Option<f64>,
}

pub struct Outcome {
    pub samples: Vec<Sample>,
    /// Taken as the last request is answered.
    pub end: Sample,
    pub ran_out_of_disk: bool,
    /// Sorted.
    pub latencies: Vec<Duration>,
    pub failures: Vec<String>,
    pub syncs: Option<f64>,
    /// In calls, and as dirty page cache.
    pub written_bytes: [u64; 2],
    pub links: String,
    pub peak_mib: u64,
}

fn sample(server: &Server, progress: &Progress) -> Result<Sample> {
    Ok(Sample {
        seconds: progress.began.elapsed().as_secs_f64(),
        acknowledged: progress.acknowledged.load(Relaxed),
        allocated_bytes: server.usage(&SITES)?.0 as f64,
        debt_bytes: Status::of(server)?.number("debt_bytes"),
    })
}

/// Returns when the time is up, or sooner if the disk is nearly full, which the flag tells.
fn watch(
    server: &Server,
    work: &Work,
    limits: &Limits,
    progress: &Progress,
) -> Result<(Vec<Sample>, bool)> {
    let mut samples = Vec::new();
    loop {
        // A look that took long skips the seconds that it missed.
        let elapsed = progress.began.elapsed();
        let due = Duration::from_secs(elapsed.as_secs() + 1);
        thread::sleep(due - elapsed);
        limits.check_interrupt()?;
        samples.push(sample(server, progress)?);
        let is_time_up = progress.began.elapsed() >= work.duration;
        if is_time_up || server.free_bytes()? < limits.keep_free_bytes {
            return Ok((samples, !is_time_up));
        }
    }
}

pub fn run(work: &Work, limits: &Limits, counts_syncs: bool) -> Result<Outcome> {
    let server = Server::hiercode()?;
    if server.free_bytes()? < limits.keep_free_bytes {
        return Err("the disk already has less free than --keep-free-gb".into());
    }
    // The removal of the last case's store must not be timed with this one.
    Command::new("sync").status()?;
    work.fill(server.address)?;
    let counter = counts_syncs
        .then(|| Counter::start(&server))
        .and_then(|started| {
            started
                .inspect_err(|error| println!("Syncs are not counted: {error}\n"))
                .ok()
        });
    let (status_before, written_before) = (Status::of(&server)?, server.written_bytes()?);
    let progress = &Progress {
        began: Instant::now(),
        acknowledged: 0.into(),
        is_over: false.into(),
    };
    let (mut latencies, mut failures) = (Vec::new(), Vec::new());
    let (samples, ran_out_of_disk) = thread::scope(|scope| {
        let threads: Vec<_> = (0..work.clients)
            .map(|index| scope.spawn(move || work.send(server.address, index, progress)))
            .collect();
        let watched = watch(&server, work, limits, progress);
        progress.is_over.store(true, Relaxed);
        for thread in threads {
            for request in thread.join().map_err(|_| "a client panicked")? {
                match request {
                    Ok(latency) => latencies.push(latency),
                    Err(error) => failures.push(error.to_string()),
                }
            }
        }
        watched
    })?;
    if latencies.is_empty() {
        return Err(format!("no request succeeded: {:?}", failures.first()).into());
    }
    let end = sample(&server, progress)?;
    let stored_bytes = (latencies.len() * work.bytes) as f64;
    let written = server.written_bytes()?;
    latencies.sort();
    Ok(Outcome {
        written_bytes: [0, 1].map(|kind| written[kind] - written_before[kind]),
        links: Status::of(&server)?.links_since(&status_before, stored_bytes),
        syncs: counter.map(Counter::stop).transpose()?,
        peak_mib: server.peak_mib()?,
        samples,
        end,
        ran_out_of_disk,
        latencies,
        failures,
    })
}
