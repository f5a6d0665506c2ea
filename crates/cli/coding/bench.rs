//! `hiercode bench`.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hiercode_code::{ChunkId, Code, Level, Request, Stripe};
use hiercode_gf::Kernel;
use hiercode_topology::NodeId;
use indicatif::HumanBytes;
use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use rayon::prelude::*;
use serde::Serialize;

use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};

const MAX_CHUNK_BYTES: usize = 64 << 10;
/// Topologies with many chunks are measured on shorter ones, to keep a stripe within this.
const STRIPE_BYTES: usize = 16 << 20;
/// Each figure is the median of this many samples.
const SAMPLES: usize = 9;
const SAMPLE_TIME: Duration = Duration::from_millis(25);

#[derive(clap::Args)]
pub struct Args {
    /// The topology file
    #[arg(value_name = "FILE")]
    topology: PathBuf,
    /// The node whose recovery is measured [default: the first]
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Report {
    kernel: &'static str,
    chunk_bytes: usize,
    encode: Vec<EncodeSpeed>,
    node: String,
    recover: Vec<RecoverSpeed>,
}

#[derive(Serialize)]
struct EncodeSpeed {
    threads: usize,
    bytes_per_second: f64,
}

#[derive(Serialize)]
struct RecoverSpeed {
    erased: usize,
    level: Level,
    bytes_per_second: f64,
}

pub fn run(args: &Args) -> Outcome {
    let code = super::load_code(&args.topology)?;
    let node = args.node.as_ref().map(|name| code.topology().find(name));
    let node = node
        .transpose()
        .map_err(Failure::input)?
        .unwrap_or(NodeId::new(0));
    let chunks: usize = code.topology().ids().map(|id| code.chunks(id).len()).sum();
    let chunk_bytes = 1 << (STRIPE_BYTES / chunks).clamp(64, MAX_CHUNK_BYTES).ilog2();

    if cfg!(debug_assertions) {
        output::note("This is a debug build; one made with --release is several times faster.");
    }

    let mut thread_counts = vec![1, rayon::current_num_threads()];
    thread_counts.dedup();
    let mut losses = code.topology().hierarchy(node);
    losses.retain(|&erased| erased > 0);
    losses.dedup();

    let progress = output::step_progress("measuring", (thread_counts.len() + losses.len()) as u64);
    let encode = thread_counts
        .into_iter()
        .map(|threads| measure_encoding(&code, chunk_bytes, threads));
    let encode = progress.wrap_iter(encode).collect();
    let stripe = random_stripe(&code, chunk_bytes);
    let recover = losses
        .into_iter()
        .map(|erased| measure_recovery(&code, &stripe, node, erased));
    let report = Report {
        kernel: Kernel::best().name(),
        chunk_bytes,
        encode,
        node: code.topology().node(node).name().to_owned(),
        recover: recover
            .inspect(|_| progress.inc(1))
            .collect::<Outcome<_>>()?,
    };
    drop(progress);
    args.format.print(&report, describe)
}

fn random_stripe(code: &Code, chunk_bytes: usize) -> Stripe {
    let mut random = SmallRng::seed_from_u64(0);
    let mut stripe = Stripe::new(code, chunk_bytes);
    for node in code.topology().ids() {
        random.fill_bytes(stripe.data_mut(node));
    }
    code.encode_stripe(&mut stripe);
    stripe
}

/// Each thread encodes a stripe of its own, again and again.
fn measure_encoding(code: &Code, chunk_bytes: usize, threads: usize) -> EncodeSpeed {
    let mut stripes: Vec<_> = (0..threads)
        .map(|_| random_stripe(code, chunk_bytes))
        .collect();
    let data_bytes: usize = code
        .topology()
        .ids()
        .map(|id| stripes[0].data(id).len())
        .sum();
    let stripes_per_second = median(|| {
        let start = Instant::now();
        let encode =
            |stripe: &mut Stripe| repeat_from(start, || code.encode_stripe(black_box(stripe)));
        stripes.par_iter_mut().map(encode).sum::<f64>() / start.elapsed().as_secs_f64()
    });
    EncodeSpeed {
        threads,
        bytes_per_second: stripes_per_second * data_bytes as f64,
    }
}

/// Reads all of a node's data with its first `erased` chunks gone.
fn measure_recovery(
    code: &Code,
    stripe: &Stripe,
    node: NodeId,
    erased: usize,
) -> Outcome<RecoverSpeed> {
    let wrong =
        || Failure::job("a recovery gave wrong bytes, so this machine cannot be trusted to code");
    let request = Request::data_of(code, node).erasing(code.chunks(node).take(erased));
    let recovery = code.recover(&request).ok_or_else(wrong)?;
    let mut recovered = Stripe::new(code, stripe.chunk_bytes());
    let mut wanted: Vec<_> = recovered
        .data_mut(node)
        .chunks_mut(stripe.chunk_bytes())
        .collect();
    let reads_per_second = median(|| {
        let start = Instant::now();
        let read = || recovery.apply(|chunk: ChunkId| stripe.chunk(chunk), black_box(&mut wanted));
        repeat_from(start, read) / start.elapsed().as_secs_f64()
    });
    if recovered.data(node) != stripe.data(node) {
        return Err(wrong());
    }
    Ok(RecoverSpeed {
        erased,
        level: recovery.level(),
        bytes_per_second: reads_per_second * stripe.data(node).len() as f64,
    })
}

/// Does `work` until a sample's time since `start` is up, and says how often.
fn repeat_from(start: Instant, mut work: impl FnMut()) -> f64 {
    let mut count = 0.0;
    while count == 0.0 || start.elapsed() < SAMPLE_TIME {
        work();
        count += 1.0;
    }
    count
}

fn median(mut sample: impl FnMut() -> f64) -> f64 {
    let mut samples = [(); SAMPLES].map(|()| sample());
    samples.sort_by(f64::total_cmp);
    samples[SAMPLES / 2]
}

fn describe(report: &Report) -> String {
    let speed = |bytes_per_second: f64| format!("{:.2} GB/s", bytes_per_second / 1e9);
    let mut table = output::table(["work", "threads", "speed"]);
    for row in &report.encode {
        let threads = row.threads.to_string();
        table.add_row([
            "encode a full stripe",
            &threads,
            &speed(row.bytes_per_second),
        ]);
    }
    for row in &report.recover {
        let (node, erased, level) = (&report.node, row.erased, row.level);
        let work = format!("read {node} with {erased} of its chunks lost (level {level})");
        table.add_row([&work, "1", &speed(row.bytes_per_second)]);
    }
    format!(
        "Kernel: {}\n\n{}\n\nSpeeds count bytes of data, in chunks of {} in memory, with no I/O.",
        report.kernel,
        table.trim_fmt(),
        HumanBytes(report.chunk_bytes as u64),
    )
}
