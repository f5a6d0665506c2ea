//! The ratio after `settle` when the homes are uneven, beside what hiercode predicts.

use std::process::Command;

use clap::Parser;
use serde_json::Value;

use crate::Result;
use crate::server::{Server, setting};
use crate::space::{self, Object};
use crate::status::{Status, cell};

const SPLITS: [&str; 5] = [
    "ams=100",
    "ams=70,fra=10,lon=10,par=10",
    "ams=50,fra=50",
    "ams=40,fra=30,lon=20,par=10",
    "ams=25,fra=25,lon=25,par=25",
];

/// Fills a new store for each split of the data among homes, settles it, and measures its drives.
#[derive(Parser)]
struct Options {
    /// Each home's share; repeat the flag for more rows
    #[arg(long, value_name = "NODE=SHARE,...", value_parser = Split::parse, default_values = SPLITS)]
    homes: Vec<Split>,
    /// A topology other than four-sites
    #[arg(long, value_name = "FILE", requires = "homes")]
    topology: Option<String>,
    /// The live data in each store
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    megabytes: u32,
}

#[derive(Clone)]
struct Split {
    text: String,
    shares: Vec<(String, f64)>,
}

impl Split {
    fn parse(text: &str) -> Result<Self> {
        let share = |part: &str| -> Result<_> {
            let (home, share) = part.split_once('=').ok_or("write it as ams=70,fra=30")?;
            Ok((home.to_owned(), f64::from(share.parse::<u32>()?)))
        };
        let mut shares = text.split(',').map(share).collect::<Result<Vec<_>>>()?;
        let total: f64 = shares.iter().map(|(_, share)| share).sum();
        if total == 0.0 {
            return Err("some home needs a share".into());
        }
        shares.iter_mut().for_each(|(_, share)| *share /= total);
        Ok(Self {
            text: text.into(),
            shares,
        })
    }

    /// Each home's last object is cut short, so that the shares are exact.
    fn objects(&self, live_bytes: f64) -> Vec<Object<'_>> {
        let (mut objects, mut random) = (Vec::new(), fastrand::Rng::with_seed(7));
        for (home, share) in &self.shares {
            let mut left = (live_bytes * share) as usize;
            while left > 0 {
                let (number, bytes) = (objects.len(), space::mixed_size(&mut random).min(left));
                objects.push(Object {
                    number,
                    bytes,
                    home,
                });
                left -= bytes;
            }
        }
        random.shuffle(&mut objects);
        objects
    }

    fn planned_ratio(&self, topology: &str) -> Result<Option<f64>> {
        let output = Command::new(setting("HIERCODE")?)
            .args(["plan", topology, "--homes", &self.text, "--json"])
            .output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        match serde_json::from_slice::<Value>(&output.stdout) {
            Ok(plan) => Ok(plan["expected_ratio"].as_f64()),
            Err(_) if complaint.contains("unexpected argument '--homes'") => Ok(None),
            Err(_) => Err(complaint.into()),
        }
    }
}

pub fn run(arguments: &[String]) -> Result {
    let options = Options::parse_from(arguments);
    let topology = options
        .topology
        .clone()
        .map_or_else(|| setting("TOPOLOGY"), Ok)?;
    let live_bytes = f64::from(options.megabytes) * 1e6;
    println!(
        "| homes | ratio | `status` expects | `plan` expects | over links, for a byte | `settle` |"
    );
    println!("|---|---|---|---|---|---|");
    for split in &options.homes {
        let server = Server::hiercode_on(&topology)?;
        let (empty, objects) = (Status::of(&server)?, split.objects(live_bytes));
        let nodes = empty.nodes();
        if let Some(stray) = objects.iter().find(|object| !nodes.contains(&object.home)) {
            return Err(format!("there is no node {:?}; there are {nodes:?}", stray.home).into());
        }
        space::put_all(&server, &objects)?;
        let settling = server.admin(&["settle"])?;
        let status = Status::of(&server)?;
        println!(
            "| {} | {:.2} | {} | {} | {} | {:.1} s |",
            split.text,
            server.usage(&nodes)?.0 as f64 / live_bytes,
            cell(status.number("expected_ratio"), 2),
            cell(split.planned_ratio(&topology)?, 2),
            status.links_since(&empty, live_bytes),
            settling.as_secs_f64()
        );
        // The losses that it tries are those that four-sites survives.
        if options.topology.is_none() {
            space::check_protection(&server, &objects)?;
        }
    }
    Ok(())
}
