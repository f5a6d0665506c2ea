//! How fast healing is, and what upkeep costs requests.

use crate::Result;
use crate::load::{self, KIB, MIB, SITES, body};
use crate::server::Server;

const SMALL_OBJECTS: usize = 500;

/// The p99 of eight clients that read and write 4 KiB objects.
fn report_latency(server: &Server, when: &str) -> Result {
    let path = |number| format!("/bench/small-{}", number % SMALL_OBJECTS);
    let small = |number| [body(number % SMALL_OBJECTS, 4 * KIB)];
    let mut puts = load::run(server.address, 8, 2 * SMALL_OBJECTS, |client, number| {
        client.put(&path(number), None, &small(number))
    })?;
    let mut gets = load::run(server.address, 8, 60 * SMALL_OBJECTS, |client, number| {
        client.get(&path(number), &small(number))
    })?;
    println!(
        "p99 {when}: PUT {:.1} ms, GET {:.1} ms",
        puts.p99_ms(),
        gets.p99_ms()
    );
    Ok(())
}

pub fn run() -> Result {
    let server = Server::hiercode()?;
    report_latency(&server, "at rest")?;
    let put = |client: &mut crate::http::Client, number| {
        client.put(
            &format!("/bench/{number}"),
            Some(SITES[number / 4]),
            &[body(number, 64 * MIB)],
        )
    };
    load::run(server.address, 4, 16, put)?;
    report_latency(&server, "while 1 GiB is folded")?;
    server.admin(&["settle"])?;

    for (name, folder, drives) in [("a drive", "ams/3", "ams:3"), ("a node", "fra", "fra:all")] {
        server.remove(folder)?;
        let elapsed = server.admin(&["replace", drives])? + server.admin(&["heal"])?;
        println!(
            "healing {name}: {:.0} MB/s rebuilt",
            server.usage(&[folder])?.0 as f64 / 1e6 / elapsed.as_secs_f64()
        );
    }
    server.remove("lon")?;
    server.admin(&["replace", "lon:all"])?;
    report_latency(&server, "while a node is healed")
}
