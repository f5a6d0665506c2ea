//! Eight clients against hiercode and SeaweedFS, in turns.

use std::process::Command;

use crate::load::{self, KIB, MIB, SITES, body, median};
use crate::server::Server;
use crate::{Result, disk};

const CLIENTS: usize = 8;
const ROUNDS: usize = 5;

#[derive(Clone, Copy)]
struct Work {
    name: &'static str,
    /// Tells its keys from the other works'.
    prefix: &'static str,
    bytes: usize,
    count: usize,
    has_home: bool,
    /// How often each object is read; 0 means that it is written.
    reads: usize,
}

const LARGE: Work = Work {
    name: "PUT 64 MiB, no home",
    prefix: "large",
    bytes: 64 * MIB,
    count: 8,
    has_home: false,
    reads: 0,
};
const HOMED: Work = Work {
    name: "PUT 64 MiB, with a home",
    prefix: "homed",
    has_home: true,
    ..LARGE
};
const MEDIUM: Work = Work {
    name: "PUT 1 MiB",
    prefix: "medium",
    bytes: MIB,
    count: 256,
    ..LARGE
};
const SMALL: Work = Work {
    name: "PUT 4 KiB",
    prefix: "small",
    bytes: 4 * KIB,
    // Enough that several rounds of upkeep fall into the timing.
    count: 8000,
    ..LARGE
};
const READ_LARGE: Work = Work {
    name: "GET 64 MiB",
    reads: 3,
    ..LARGE
};
const WORKS: [Work; 7] = [
    LARGE,
    READ_LARGE,
    HOMED,
    MEDIUM,
    Work {
        name: "GET 1 MiB",
        reads: 4,
        ..MEDIUM
    },
    SMALL,
    Work {
        name: "GET 4 KiB",
        reads: 2,
        ..SMALL
    },
];

impl Work {
    /// Gives requests a second.
    fn run(&self, server: &Server, round: usize) -> Result<f64> {
        let timing = load::run(
            server.address,
            CLIENTS,
            self.count * self.reads.max(1),
            |client, number| {
                let number = number % self.count;
                let (path, body) = (
                    format!("/bench/{}-{round}-{number}", self.prefix),
                    [body(number + round, self.bytes)],
                );
                if self.reads > 0 {
                    client.get(&path, &body)
                } else {
                    client.put(&path, self.has_home.then_some(SITES[0]), &body)
                }
            },
        )?;
        Ok(timing.per_second())
    }

    fn show(&self, per_second: f64) -> String {
        if self.bytes < MIB {
            format!("{per_second:.0}/s")
        } else {
            format!("{:.0} MB/s", per_second * self.bytes as f64 / 1e6)
        }
    }
}

pub fn run() -> Result {
    let (ours, peer) = (Server::hiercode()?, Server::seaweedfs()?);
    // Neither side is timed while the other's deferred work is still going on.
    let come_to_rest = || {
        ours.admin(&["settle"])
            .and_then(|_| Ok(Command::new("sync").status()?))
    };
    println!("| work | hiercode | SeaweedFS | ratio |\n|---|---|---|---|");
    for work in WORKS {
        let mut rates = Vec::new();
        for round in 0..ROUNDS {
            let our_rate = work.run(&ours, round)?;
            come_to_rest()?;
            rates.push((our_rate, work.run(&peer, round)?));
            come_to_rest()?;
        }
        let [our_rate, peer_rate] = [0, 1].map(|side| {
            work.show(median(
                rates.iter().map(|&rates| <[f64; 2]>::from(rates)[side]),
            ))
        });
        println!(
            "| {} | {our_rate} | {peer_rate} | {:.2} |",
            work.name,
            median(rates.iter().map(|(ours, peer)| ours / peer))
        );
    }
    for (name, drives) in [("two drives", "ams:0,1"), ("a whole node", "ams:all")] {
        let mut rates = Vec::new();
        for round in 0..ROUNDS {
            let healthy = READ_LARGE.run(&ours, round)?;
            ours.admin(&["fail", drives])?;
            rates.push((READ_LARGE.run(&ours, round)?, healthy));
            ours.admin(&["revive", drives])?;
        }
        let (rate, ratio) = (
            median(rates.iter().map(|rates| rates.0)),
            median(rates.iter().map(|(degraded, healthy)| degraded / healthy)),
        );
        println!(
            "| GET 64 MiB with {name} gone | {} | | {ratio:.2} of healthy |",
            READ_LARGE.show(rate)
        );
    }
    println!(
        "| peak memory | {} MiB | {} MiB | |",
        ours.peak_mib()?,
        peer.peak_mib()?
    );
    come_to_rest()?;
    disk::print_limits()
}
