//! Clients that keep sending while something else happens, and go on after a failure.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::cluster::{Cluster, path};
use crate::Result;
use crate::http::Client;
use crate::load::{KIB, MIB, body};

pub const SMALL_BYTES: usize = 4 * KIB;
pub const UPLOAD_BYTES: usize = 32 * MIB;
/// `Work::Get` reads this key, which `prepare_reads` writes.
const READ_KEY: &str = "read";
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    /// Small PUTs of new keys, with no pause.
    Flood,
    Put,
    Get,
    Upload,
}

pub struct Request {
    pub site: usize,
    pub work: Work,
    pub began: Instant,
    pub ended: Instant,
    pub failure: Option<String>,
}

impl Work {
    pub fn send(self, client: &mut Client, site: usize) -> Result {
        let new_key = path(site, format_args!("new/{:016x}", fastrand::u64(..)));
        // Garage would store equal bodies only once.
        let mut put =
            |bytes| client.put(&new_key, None, &[body(fastrand::usize(..1 << 20), bytes)]);
        match self {
            Self::Flood | Self::Put => put(SMALL_BYTES),
            Self::Upload => put(UPLOAD_BYTES),
            Self::Get => client.get(&path(site, READ_KEY), &[body(site, SMALL_BYTES)]),
        }
    }
}

pub fn prepare_reads(cluster: &Cluster, site: usize) -> Result {
    let mut client = cluster.client(site)?;
    client.put(&path(site, READ_KEY), None, &[body(site, SMALL_BYTES)])
}

/// Runs a client for each site and work until `meanwhile` ends. Gives its result and all requests.
pub fn during<T>(
    cluster: &Cluster,
    clients: impl IntoIterator<Item = (usize, Work)>,
    meanwhile: impl FnOnce() -> Result<T>,
) -> Result<(T, Vec<Request>)> {
    let is_over = &AtomicBool::new(false);
    thread::scope(|scope| {
        let threads: Vec<_> = clients
            .into_iter()
            .map(|(site, work)| scope.spawn(move || keep_sending(cluster, site, work, is_over)))
            .collect();
        let outcome = meanwhile();
        is_over.store(true, Relaxed);
        let mut requests = Vec::new();
        for thread in threads {
            requests.extend(thread.join().map_err(|_| "a client panicked")??);
        }
        Ok((outcome?, requests))
    })
}

fn keep_sending(
    cluster: &Cluster,
    site: usize,
    work: Work,
    is_over: &AtomicBool,
) -> Result<Vec<Request>> {
    let (mut client, mut requests) = (cluster.client(site)?, Vec::new());
    while !is_over.load(Relaxed) {
        let began = Instant::now();
        let failure = work.send(&mut client, site).err();
        let ended = Instant::now();
        if failure.is_some() {
            client = cluster.client(site)?;
        }
        if failure.is_some() || work != Work::Flood {
            thread::sleep(PAUSE);
        }
        requests.push(Request {
            site,
            work,
            began,
            ended,
            failure: failure.map(|error| error.to_string()),
        });
    }
    Ok(requests)
}

/// A cell with the number of a site's failed requests, and the first one's reason.
pub fn failures(requests: &[Request], site: usize) -> String {
    let at_site = || requests.iter().filter(|request| request.site == site);
    let reasons: Vec<_> = at_site().filter_map(|one| one.failure.as_ref()).collect();
    let count = format!("{} of {}", reasons.len(), at_site().count());
    match reasons.first().and_then(|first| first.rsplit(": ").next()) {
        Some(reason) => format!("{count} ({})", reason.trim_start_matches("HTTP/1.1 ")),
        None => count,
    }
}
