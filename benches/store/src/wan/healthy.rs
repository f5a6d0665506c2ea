//! The parts in which the network only delays.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::cluster::{Cluster, address, path};
use super::row;
use super::steady::{self, SMALL_BYTES, Work};
use crate::Result;
use crate::http::Client;
use crate::load::{MIB, SITES, body, median};

const FEWEST_SAMPLES: usize = 5;
const MOST_SAMPLES: usize = 21;
const SAMPLING: Duration = Duration::from_millis(800);
const LISTED_KEYS: usize = 5;
const WRITERS_BESIDE_A_READER: usize = 4;
const CLIENTS_PER_SITE: usize = 16;
const WARM_UP: Duration = Duration::from_millis(1500);
const COUNTING: Duration = Duration::from_secs(5);
const LARGE_BYTES: usize = 64 * MIB;

/// Times up to `most` requests, fewer if they are slow. Gives the seconds of each.
fn sample(
    cluster: &Cluster,
    site: usize,
    most: usize,
    request: impl Fn(&mut Client, usize) -> Result,
) -> Result<Vec<f64>> {
    let (mut client, began) = (cluster.client(site)?, Instant::now());
    (0..most)
        .take_while(|&number| number < FEWEST_SAMPLES || began.elapsed() < SAMPLING)
        .map(|number| seconds(|| request(&mut client, number)))
        .collect()
}

fn seconds(work: impl FnOnce() -> Result) -> Result<f64> {
    let began = Instant::now();
    work().map(|()| began.elapsed().as_secs_f64())
}

/// Shows that the router keeps its time.
pub fn round_trip(cluster: &Cluster) -> Result {
    row("a TCP handshake with the next site", |site| {
        let next = address((site + 1) % SITES.len());
        let connect = |_| seconds(|| Client::connect(next).map(drop));
        let times: Vec<_> = cluster.network.at(site, || (0..3).map(connect).collect())?;
        Ok(format!("{:.1} ms", median(times) * 1e3))
    })
}

pub fn latency(cluster: &Cluster) -> Result {
    let round_trip = cluster.network.round_trip.as_secs_f64();
    let show = |seconds: f64| format!("{:.2}", seconds / round_trip);
    let key = |site, number| path(site, format_args!("small/{number}"));
    let small = |site, number| [body(site * MOST_SAMPLES + number, SMALL_BYTES)];

    let mut written = Vec::new();
    row("PUT 4 KiB, in round trips", |site| {
        let times = sample(cluster, site, MOST_SAMPLES, |client, number| {
            client.put(&key(site, number), None, &small(site, number))
        })?;
        written.push(times.len());
        Ok(show(median(times)))
    })?;
    row("GET at the home", |site| {
        let times = sample(cluster, site, written[site], |client, number| {
            client.get(&key(site, number), &small(site, number))
        })?;
        Ok(show(median(times)))
    })?;
    row("LIST", |site| {
        let query = format!("list-type=2&max-keys={LISTED_KEYS}&prefix=small%2F");
        let times = sample(cluster, site, MOST_SAMPLES, |client, _| {
            let listing = client.get_text(&format!("/{}?{query}", SITES[site]))?;
            match listing.matches("<Key>").count() {
                LISTED_KEYS => Ok(()),
                _ => Err(format!("a wrong listing: {listing}").into()),
            }
        })?;
        Ok(show(median(times)))
    })?;
    row("DELETE", |site| {
        let times = sample(cluster, site, written[site], |client, number| {
            client.delete(&key(site, number))
        })?;
        Ok(show(median(times)))
    })?;
    row(
        "GET at the home while the others write (90th percentile)",
        |site| {
            let mut times = reads_beside_writers(cluster, site)?;
            times.sort_by(f64::total_cmp);
            let slow = times[times.len() * 9 / 10];
            Ok(format!("{} ({})", show(median(times)), show(slow)))
        },
    )
}

fn reads_beside_writers(cluster: &Cluster, site: usize) -> Result<Vec<f64>> {
    steady::prepare_reads(cluster, site)?;
    let others = (0..SITES.len()).filter(|&other| other != site);
    let writers = others.flat_map(|other| [(other, Work::Flood); WRITERS_BESIDE_A_READER]);
    let (times, writes) = steady::during(cluster, writers, || {
        let (mut client, round_trip) = (cluster.client(site)?, cluster.network.round_trip);
        sleep(4 * round_trip);
        // The reads are spread over several writes, so that they meet every phase of one.
        let (began, mut times) = (Instant::now(), Vec::new());
        while began.elapsed() < SAMPLING.max(10 * round_trip) {
            times.push(seconds(|| Work::Get.send(&mut client, site))?);
            sleep(Duration::from_millis(7));
        }
        Ok(times)
    })?;
    match writes.into_iter().find_map(|write| write.failure) {
        Some(failure) => Err(failure.into()),
        None => Ok(times),
    }
}

pub fn rate(cluster: &Cluster) -> Result {
    let clients = (0..SITES.len()).flat_map(|site| [(site, Work::Flood); CLIENTS_PER_SITE]);
    let (counted, requests) = steady::during(cluster, clients, || {
        sleep(WARM_UP);
        let began = Instant::now();
        sleep(COUNTING);
        Ok(began..Instant::now())
    })?;
    let per_second = |site| {
        let done = requests.iter().filter(|request| {
            request.site == site && request.failure.is_none() && counted.contains(&request.ended)
        });
        done.count() as f64 / (counted.end - counted.start).as_secs_f64()
    };
    let total: f64 = (0..SITES.len()).map(per_second).sum();
    row(
        &format!("PUTs a second, {CLIENTS_PER_SITE} clients at each site: {total:.0} in all"),
        |site| Ok(format!("{:.0}", per_second(site))),
    )?;
    row("of these PUTs failed", |site| {
        Ok(steady::failures(&requests, site))
    })
}

pub fn large(cluster: &Cluster) -> Result {
    let show = |seconds: f64| format!("{:.0} MB/s", LARGE_BYTES as f64 / seconds / 1e6);
    let object = |site| (path(site, "large"), [body(site, LARGE_BYTES)]);
    row("one upload of 64 MiB", |site| {
        let (mut client, (path, body)) = (cluster.client(site)?, object(site));
        seconds(|| client.put(&path, None, &body)).map(show)
    })?;
    row("the download of the next site's", |site| {
        let (mut client, (path, body)) = (cluster.client(site)?, object((site + 1) % SITES.len()));
        seconds(|| client.get(&path, &body)).map(show)
    })
}
