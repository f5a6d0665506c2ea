//! `hiercode regen encode`, `repair`, `decode` and `verify`.

use std::io;
use std::path::{Path, PathBuf};

use hiercode_regen::{Damage, Encoded, Encoder, Error, FieldSize, Health, Repaired, Store};
use hiercode_topology::{Network, NodeId};
use rand::TryRngCore;
use rand::rngs::OsRng;

use super::{Cost, failure, number, progress};
use crate::destination::{self, Destination};
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format, printable};

#[derive(clap::Args)]
pub struct Encode {
    /// The topology file; only names, links and costs matter
    file: PathBuf,
    /// The file to store
    input: PathBuf,
    /// How many nodes, whichever they are, must give the file back
    #[arg(long, value_name = "K")]
    any: usize,
    /// Where the nodes' folders go
    #[arg(long, value_name = "DIR", value_parser = files::folder())]
    out: PathBuf,
    /// The cost that the store's repairs minimise
    #[arg(long, value_enum, default_value = "linear")]
    cost: Cost,
    /// Packets in a piece [default: the fewest that fit every node's cheapest repair]
    #[arg(long, value_name = "COUNT")]
    packets: Option<usize>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct Repair {
    /// The folder that holds the nodes' folders
    #[arg(value_parser = files::folder())]
    dir: PathBuf,
    /// The node to rebuild; any piece it still has is replaced
    #[arg(long, value_name = "NODE")]
    failed: String,
    /// Seed of the coefficients [default: random]
    #[arg(long)]
    seed: Option<u64>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct Decode {
    /// The folder that holds the nodes' folders
    #[arg(value_parser = files::folder())]
    dir: PathBuf,
    /// Where to write the file, or - for stdout
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Read only these nodes [default: all]
    #[arg(long, value_name = "NODE,…", value_delimiter = ',')]
    from: Vec<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct Verify {
    /// The folder that holds the nodes' folders
    #[arg(value_parser = files::folder())]
    dir: PathBuf,
    #[command(flatten)]
    format: Format,
}

impl Encode {
    pub fn run(self) -> Outcome {
        let network = files::load(&self.file, Network::parse)?;
        let input = files::open(&self.input)?;
        let input_bytes = input.metadata().map_or(0, |found| found.len());
        let encoded = Encoder::new(&network, self.any)
            .cost(self.cost.into())
            .packets(self.packets)
            .encode(input, &self.out, random()?, progress::bars(input_bytes))
            .map_err(|error| stream_failure(error, "read", files::input_name(&self.input)))?;
        if !encoded.unrepairable.is_empty() {
            output::note(format!(
                "warning: fewer than {} other nodes can reach {}, so no repair can be made there",
                self.any,
                encoded.unrepairable.join(", ")
            ));
        }
        self.format.print(&encoded, describe_encode)
    }
}

impl Repair {
    pub fn run(self) -> Outcome {
        let store = Store::open(&self.dir).map_err(failure)?;
        let failed = find(&store, &self.failed)?;
        let seed = self.seed.map_or_else(random, Ok)?;
        let repaired = (store.repair(failed, seed, progress::bars(0))).map_err(failure)?;
        warn_of(&repaired.damaged);
        self.format.print(&repaired, describe_repair)
    }
}

impl Decode {
    pub fn run(self) -> Outcome {
        let store = Store::open(&self.dir).map_err(failure)?;
        let from: Vec<NodeId> = match &self.from[..] {
            [] => store.network().ids().collect(),
            names => (names.iter().map(|name| find(&store, name))).collect::<Outcome<_>>()?,
        };
        for node in store.network().ids() {
            destination::refuse_overwriting(&self.out, &store.piece_path(node))?;
        }
        let (name, is_on_stdout) = (files::output_name(&self.out), files::is_stdout(&self.out));
        let unwritable = |error| cannot("write", name, &error);
        let out = Destination::create(&self.out).map_err(|e| Failure::input(unwritable(e)))?;
        let decoded = (store.decode(&from, &mut out.file(), progress::bars(0)))
            .map_err(|error| stream_failure(error, "write", name))?;
        warn_of(&decoded.damaged);
        out.commit().map_err(|e| Failure::job(unwritable(e)))?;
        self.format.print_beside(is_on_stdout, &decoded, |decoded| {
            let path = printable(&name.to_string_lossy());
            format!("Wrote {} bytes to {path}.", decoded.file_bytes)
        })
    }
}

impl Verify {
    pub fn run(self) -> Outcome {
        let store = Store::open(&self.dir).map_err(failure)?;
        let health = store.verify(progress::bars(0));
        self.format.print(&health, describe_health)?;
        if health.damaged.is_empty() && health.dependent_set.is_none() {
            Ok(())
        } else {
            Err(Failure::job("the store needs repair"))
        }
    }
}

/// Short enough to survive a JSON reader that makes every number a float.
fn random() -> Outcome<u64> {
    let bits = OsRng.try_next_u64().map_err(Failure::job)?;
    Ok(bits >> (u64::BITS - f64::MANTISSA_DIGITS))
}

fn find(store: &Store, name: &str) -> Outcome<NodeId> {
    store.network().find(name).map_err(Failure::input)
}

fn cannot(action: &str, path: &Path, error: &io::Error) -> String {
    format!("cannot {action} {}: {error}", path.display())
}

/// Names the file behind a stream that failed.
fn stream_failure(error: Error, action: &str, path: &Path) -> Failure {
    match error {
        Error::Stream(error) => Failure::job(cannot(action, path, &error)),
        other => failure(other),
    }
}

fn warn_of(damaged: &[Damage]) {
    for damage in damaged {
        output::note(printable(&format!("warning: {damage}")));
    }
}

fn describe_field(field: FieldSize) -> String {
    format!(
        "Field: GF(2^16), {} elements. The paper's bound is {}.",
        field.field_size, field.field_size_bound
    )
}

fn describe_encode(encoded: &Encoded) -> String {
    let fit = if encoded.rounding_excess > 0.0 {
        let percent = number(100.0 * encoded.rounding_excess);
        format!("rounding to them adds at most {percent}% to a repair's cost")
    } else {
        "that fits each cheapest repair exactly".to_owned()
    };
    format!(
        "Stored {} bytes as {} pieces of {} bytes. Any {} give the file back.\n\
         Packets in a piece: {}; {fit}.\n{}",
        encoded.file_bytes,
        encoded.nodes,
        encoded.piece_bytes,
        encoded.any,
        encoded.packets,
        describe_field(encoded.field)
    )
}

fn describe_repair(repaired: &Repaired) -> String {
    let mut table = output::table(["from", "to", "packets", "planned bytes", "bytes sent"]);
    for flow in &repaired.flows {
        let counts = [flow.packets as u64, flow.planned_bytes, flow.bytes].map(|n| n.to_string());
        table.add_row([&flow.from, &flow.to].into_iter().chain(&counts));
    }
    let mut text = format!(
        "Rebuilt {} at a cost of {}. Fetching the {} nearest pieces whole would cost {}.\n",
        repaired.failed,
        number(repaired.cost),
        repaired.any,
        number(repaired.baseline_cost)
    );
    if repaired.cost > repaired.optimal_cost * (1.0 + 1e-6) {
        let optimum = number(repaired.optimal_cost);
        text += &format!("With packets of any size it would cost {optimum}.\n");
    }
    format!(
        "{text}Sets of {} checked by rank: {}. Draws: {}.\n{}\n\n{}",
        repaired.any,
        repaired.sets_checked,
        repaired.draws,
        describe_field(repaired.field),
        table.trim_fmt()
    )
}

fn describe_health(health: &Health) -> String {
    let (whole, any) = (health.whole.len(), health.any);
    let verdict = match &health.dependent_set {
        Some(set) => format!("{} do not decode together; repair one.", set.join(", ")),
        None if health.sets == 0 => format!("A repair takes {any}."),
        None => format!("Every set of {any} decodes ({} checked).", health.sets),
    };
    let damaged = (health.damaged.iter()).map(|damage| printable(&damage.to_string()) + "\n");
    let nodes = whole + health.damaged.len();
    format!(
        "{}{whole} of {nodes} pieces are whole. {verdict}",
        damaged.collect::<String>()
    )
}
