//! The parts in which the network is cut or full.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::cluster::{Cluster, is_whole};
use super::network::QUEUE;
use super::row;
use super::steady::{self, Request, UPLOAD_BYTES, Work};
use crate::Result;
use crate::load::{MIB, SITES, median};

const CALM: Duration = Duration::from_secs(1);
const UPLOADING: Duration = Duration::from_secs(15);
const UPLOADERS_PER_SITE: usize = 2;
const WATCH_INTERVAL: Duration = Duration::from_millis(100);
const SMALL_WORKS: [(&str, Work); 2] = [("PUT", Work::Put), ("GET", Work::Get)];

fn small_clients(cluster: &Cluster) -> Result<Vec<(usize, Work)>> {
    (0..SITES.len()).try_for_each(|site| steady::prepare_reads(cluster, site))?;
    let clients = (0..SITES.len()).flat_map(|site| SMALL_WORKS.map(|(_, work)| (site, work)));
    Ok(clients.collect())
}

fn served(requests: &[Request], site: usize, work: Work) -> impl Iterator<Item = &Request> {
    let is_wanted = move |one: &&Request| (one.site, one.work) == (site, work);
    requests
        .iter()
        .filter(is_wanted)
        .filter(|one| one.failure.is_none())
}

pub fn cut(cluster: &Cluster, length: Duration) -> Result {
    let (mut clients, leader) = (small_clients(cluster)?, cluster.leader()?);
    clients.retain(|&(site, _)| site != leader);
    let (outage, requests) = steady::during(cluster, clients, || {
        sleep(CALM);
        let began = Instant::now();
        cluster.network.set_cut(leader, true);
        sleep(length);
        cluster.network.set_cut(leader, false);
        Ok(began..Instant::now())
    })?;
    let at_others = |site, cell| {
        Ok(if site == leader {
            "cut off".into()
        } else {
            cell
        })
    };
    for (name, work) in SMALL_WORKS {
        let title = format!(
            "{} is cut off for {length:?}: longest pause of {name}s",
            SITES[leader]
        );
        row(&title, |site| {
            let answers = served(&requests, site, work).map(|request| request.ended);
            let mut moments = vec![outage.start];
            moments.extend(answers.filter(|moment| outage.contains(moment)));
            moments.push(outage.end);
            let longest = moments.windows(2).map(|pair| pair[1] - pair[0]).max();
            at_others(
                site,
                format!("{:.1} s", longest.unwrap_or_default().as_secs_f64()),
            )
        })?;
    }
    row("requests that failed meanwhile", |site| {
        at_others(site, steady::failures(&requests, site))
    })
}

/// What one site's `status` has shown.
#[derive(Default)]
struct Watch {
    leader: Option<String>,
    leader_changes: usize,
    looks: usize,
    troubled_looks: usize,
}

impl Watch {
    fn look(&mut self, cluster: &Cluster, site: usize) {
        let status = cluster.status(site);
        self.looks += 1;
        self.troubled_looks += usize::from(!status.as_ref().is_ok_and(is_whole));
        if let Some(leader) = status.unwrap_or_default()["catalog"]["leader"].as_str() {
            let former = self.leader.replace(leader.to_owned());
            self.leader_changes += usize::from(former.is_some_and(|former| former != leader));
        }
    }
}

pub fn narrow(cluster: &Cluster, mbit: u64) -> Result {
    let mut clients = small_clients(cluster)?;
    clients.extend((0..SITES.len()).flat_map(|site| [(site, Work::Upload); UPLOADERS_PER_SITE]));
    let mut watches = SITES.map(|_| Watch::default());
    cluster.network.limit_uplinks(Some(mbit));
    let began = Instant::now();
    let ((), requests) = steady::during(cluster, clients, || {
        std::thread::scope(|scope| {
            for (site, watch) in watches.iter_mut().enumerate() {
                scope.spawn(move || {
                    while began.elapsed() < UPLOADING {
                        watch.look(cluster, site);
                        sleep(WATCH_INTERVAL);
                    }
                });
            }
        });
        Ok(())
    })?;
    cluster.network.limit_uplinks(None);

    let title = format!(
        "uplinks of {mbit} Mbit/s that queue {QUEUE:?}: {UPLOADERS_PER_SITE} uploads of {} MiB at a time",
        UPLOAD_BYTES / MIB
    );
    row(&title, |site| {
        let ends: Vec<_> = served(&requests, site, Work::Upload)
            .map(|one| one.ended)
            .collect();
        Ok(ends.iter().max().map_or("none".into(), |&last| {
            let megabytes = (ends.len() * UPLOAD_BYTES) as f64 / 1e6;
            format!("{:.1} MB/s", megabytes / (last - began).as_secs_f64())
        }))
    })?;
    for (name, work) in SMALL_WORKS {
        row(&format!("{name} 4 KiB meanwhile (slowest)"), |site| {
            let times: Vec<_> = served(&requests, site, work)
                .map(|one| (one.ended - one.began).as_secs_f64() * 1e3)
                .collect();
            let slowest = times.iter().copied().reduce(f64::max);
            Ok(slowest.map_or("none".into(), |slowest| {
                format!("{:.0} ms ({slowest:.0})", median(times))
            }))
        })?;
    }
    row("requests that failed meanwhile", |site| {
        Ok(steady::failures(&requests, site))
    })?;
    if cluster.has_status {
        row("changes of leader", |site| {
            Ok(watches[site].leader_changes.to_string())
        })?;
        row(
            "`status` failed, or showed a link or a drive down",
            |site| {
                let watch = &watches[site];
                Ok(format!("{} of {}", watch.troubled_looks, watch.looks))
            },
        )?;
    }
    Ok(())
}
