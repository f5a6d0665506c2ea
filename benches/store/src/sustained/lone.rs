//! The syncs of one small PUT into a store that has nothing else to do.

use std::thread::sleep;
use std::time::Duration;

use crate::Result;
use crate::http::Client;
use crate::load::{KIB, SITES, body};
use crate::server::Server;
use crate::syncs::Counter;

/// New packs cost syncs of their folders once, which the first writes pay.
const WARM_UP: usize = 40;
const PUTS: usize = 7;
/// Long enough to catch syncs that are only put off until after the answer.
const AFTERWARDS: Duration = Duration::from_secs(3);

pub fn run() -> Result {
    println!("### syncs of a lone PUT of 4 KiB\n");
    println!(
        "| home | until the answer: median (least to most) | with the 3 s after it | 3 s without a PUT |"
    );
    println!("|---|--:|--:|--:|");
    for home in [Some(SITES[0]), None] {
        let server = Server::hiercode()?;
        let mut client = Client::connect(server.address)?;
        let mut put = |key| client.put(&format!("/bench/{key}"), home, &[body(key, 4 * KIB)]);
        (0..WARM_UP).try_for_each(&mut put)?;
        // Otherwise upkeep of the warm-up would be counted.
        server.admin(&["settle"])?;
        let mut count = |key: Option<usize>, wait| {
            let counter = Counter::start(&server)?;
            key.map(&mut put).transpose()?;
            sleep(wait);
            counter.stop()
        };
        let idle = count(None, AFTERWARDS)?;
        let with_afterwards = count(Some(WARM_UP), AFTERWARDS)?;
        let mut counts = (1..=PUTS)
            .map(|number| count(Some(WARM_UP + number), Duration::ZERO))
            .collect::<Result<Vec<_>>>()?;
        counts.sort_by(f64::total_cmp);
        println!(
            "| {} | {} ({} to {}) | {with_afterwards} | {idle} |",
            home.unwrap_or("none"),
            counts[PUTS / 2],
            counts[0],
            counts[PUTS - 1]
        );
    }
    println!();
    Ok(())
}
