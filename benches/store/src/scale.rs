//! The same requests on a store of 100,000 objects and on one of 1,000,000, in turns.

use std::time::{Duration, Instant};

use crate::Result;
use crate::http::Client;
use crate::load::{self, body, median};
use crate::server::Server;

const SIZES: [usize; 2] = [100_000, 1_000_000];
const ROUNDS: usize = 5;
const REPORTS: usize = 20;
const OBJECT_BYTES: usize = 256;
const FOLDERS: usize = 2000;

fn path(number: usize) -> String {
    format!("/bench/{:04}/{number}", number % FOLDERS)
}

/// Makes one request to a store of some size.
type Request = fn(&mut Client, usize) -> Result;

fn get(client: &mut Client, size: usize) -> Result {
    let number = fastrand::usize(..size);
    client.get(&path(number), &[body(number, OBJECT_BYTES)])
}

fn put(client: &mut Client, size: usize) -> Result {
    let number = size + fastrand::usize(..size);
    client.put(&path(number), None, &[body(number, OBJECT_BYTES)])
}

fn list_page(client: &mut Client, query: &str, tag: &str) -> Result {
    let page = client.get_text(&format!(
        "/bench?list-type=2&start-after={:04}{query}",
        fastrand::usize(..FOLDERS / 4)
    ))?;
    if page.matches(tag).count() == 1000 {
        Ok(())
    } else {
        Err("a page is not full".into())
    }
}

/// The first one after a change counts too. The status page asks for `status`.
fn slowest_report(server: &Server, route: &str) -> Result<Duration> {
    let (mut client, mut slowest) = (Client::connect(server.address)?, Duration::ZERO);
    for _ in 0..REPORTS {
        let began = Instant::now();
        client.get_text(&format!("/_hiercode/{route}"))?;
        slowest = slowest.max(began.elapsed());
    }
    Ok(slowest)
}

pub fn run() -> Result {
    let mut servers = Vec::new();
    for size in SIZES {
        let server = Server::hiercode()?;
        load::run(server.address, 200, size, |client, number| {
            client.put(&path(number), None, &[body(number, OBJECT_BYTES)])
        })?;
        server.admin(&["settle"])?;
        servers.push((server, size));
    }
    println!("| work | 100,000 objects | 1,000,000 objects | ratio |\n|---|---|---|---|");
    let works: [(&str, usize, Request); 4] = [
        ("GET", 10_000, get),
        ("PUT", 600, put),
        ("page of 1,000 keys", 100, |client, _| {
            list_page(client, "", "<Key>")
        }),
        ("page of 1,000 common prefixes", 100, |client, _| {
            list_page(client, "&delimiter=/", "<CommonPrefixes>")
        }),
    ];
    for (name, count, request) in works {
        let rate = |(server, size): &(Server, usize)| {
            load::run(server.address, 8, count, |client, _| request(client, *size))
                .map(|timing| timing.per_second())
        };
        let rates = (0..ROUNDS)
            .map(|_| Ok([rate(&servers[0])?, rate(&servers[1])?]))
            .collect::<Result<Vec<_>>>()?;
        let [few, many] = [0, 1].map(|side| median(rates.iter().map(|rates| rates[side])));
        println!(
            "| {name} | {few:.0}/s | {many:.0}/s | {:.2} |",
            median(rates.iter().map(|[few, many]| many / few))
        );
    }
    for drives in [None, Some("ams:3"), Some("ams:all")] {
        for (server, _) in &servers {
            drives
                .map(|drives| server.admin(&["fail", drives]))
                .transpose()?;
        }
        for route in ["status", "metrics"] {
            let [few, many] = [0, 1].map(|side| slowest_report(&servers[side].0, route));
            let state = drives.map_or("all up".into(), |drives| format!("{drives} down"));
            println!("| {route}, {state} | {:.1?} | {:.1?} | |", few?, many?);
        }
    }
    let starts = servers
        .iter_mut()
        .map(|(server, _)| server.restart())
        .collect::<Result<Vec<_>>>()?;
    println!(
        "| start after kill -9 | {:.2?} | {:.2?} | |",
        starts[0], starts[1]
    );
    Ok(())
}
