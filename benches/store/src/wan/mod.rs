//! Four sites at a distance: hiercode beside Garage.

mod cluster;
mod healthy;
mod network;
mod process;
mod steady;
mod troubled;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::Result;
use crate::load::SITES;
use cluster::Cluster;
use network::Network;

/// The lead of a new store passes to the best placed voter within this time.
const HANDOVER: Duration = Duration::from_secs(6);

/// Measures stores at four sites, in network namespaces with a delay between them. It needs root.
#[derive(Parser)]
struct Options {
    /// The time there and back between any two sites
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=1000))]
    round_trip_ms: u64,
    #[arg(long, value_delimiter = ',', default_value = "hiercode,garage")]
    stores: Vec<Store>,
    #[arg(long, value_delimiter = ',', default_value = "latency,rate,large,cut")]
    parts: Vec<Part>,
    /// Each site's uplink in the part `narrow`
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(10..))]
    mbit: u64,
    /// How long the site is away in the part `cut`
    #[arg(long, default_value_t = 10)]
    cut_seconds: u64,
    #[arg(long, default_value_t = 1500)]
    mtu: u16,
    /// TCP's congestion control between the sites, such as cubic [default: the machine's]
    #[arg(long)]
    congestion: Option<String>,
    #[arg(long, env = "HIERCODE")]
    hiercode: PathBuf,
    #[arg(long, env = "GARAGE", default_value = "garage")]
    garage: PathBuf,
    /// The folder of `initdb` and `postgres` [default: Debian's]
    #[arg(long)]
    postgres: Option<PathBuf>,
    /// Keep the servers' logs in this folder
    #[arg(long)]
    logs: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Store {
    /// hiercode with its replicated catalog
    Hiercode,
    /// hiercode with PostgreSQL at ams
    Postgres,
    /// Garage with three copies, synced
    Garage,
    /// Garage with three copies, not synced
    GarageUnsynced,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Small requests, one at a time
    Latency,
    /// Small PUTs from 16 clients at each site
    Rate,
    /// One upload and one download of 64 MiB
    Large,
    /// Small requests during large uploads over narrow uplinks
    Narrow,
    /// Small requests while the leader's site is cut off
    Cut,
}

pub fn run(arguments: &[String]) -> Result {
    let options = Options::parse_from(arguments);
    let round_trip = Duration::from_millis(options.round_trip_ms);
    let network = Network::start(
        SITES.len(),
        round_trip,
        options.mtu,
        options.congestion.as_deref(),
    )?;
    for store in &options.stores {
        let name = store.to_possible_value().ok_or("a store has no name")?;
        let logs = options.logs.as_ref().map(|logs| logs.join(name.get_name()));
        let mut cluster = Cluster::new(&network, logs)?;
        start(&mut cluster, *store, &options)?;
        let title = name.get_help().ok_or("a store has no description")?;
        println!("\n## {title}, {round_trip:?} apart\n");
        println!("| | {} |\n|---|--:|--:|--:|--:|", SITES.join(" | "));
        healthy::round_trip(&cluster)?;
        let leader = cluster.status(0)?["catalog"]["leader"].clone();
        if leader.is_string() {
            row("leads", |site| {
                Ok(if leader == SITES[site] { "yes" } else { "" }.into())
            })?;
        }
        for part in &options.parts {
            match part {
                Part::Latency => healthy::latency(&cluster),
                Part::Rate => healthy::rate(&cluster),
                Part::Large => healthy::large(&cluster),
                Part::Narrow => troubled::narrow(&cluster, options.mbit),
                Part::Cut => troubled::cut(&cluster, Duration::from_secs(options.cut_seconds)),
            }?;
        }
    }
    Ok(())
}

fn start(cluster: &mut Cluster, store: Store, options: &Options) -> Result {
    match store {
        Store::Hiercode => {
            cluster.start_hiercode(&options.hiercode, None)?;
            std::thread::sleep(HANDOVER);
            Ok(())
        }
        Store::Postgres => {
            let programs = options.postgres.clone().or_else(debians_postgres);
            let url =
                cluster.start_postgres(&programs.ok_or("name PostgreSQL with --postgres")?)?;
            cluster.start_hiercode(&options.hiercode, Some(&url))
        }
        Store::Garage => cluster.start_garage(&options.garage, true),
        Store::GarageUnsynced => cluster.start_garage(&options.garage, false),
    }
}

fn debians_postgres() -> Option<PathBuf> {
    let versions = Path::new("/usr/lib/postgresql").read_dir().ok()?.flatten();
    versions.map(|version| version.path().join("bin")).max()
}

/// Prints a row of the table, with a cell for each site in turn.
fn row(name: &str, cell: impl FnMut(usize) -> Result<String>) -> Result {
    let cells = (0..SITES.len()).map(cell).collect::<Result<Vec<_>>>()?;
    println!("| {name} | {} |", cells.join(" | "));
    Ok(())
}
