//! Times a store's jobs beside a plain copy of the file, and plans on twenty nodes.
//!
//! Set `TMPDIR` to a folder in memory to leave the disk out.

use std::error::Error;
use std::fs::{self, File};
use std::io;
use std::time::Instant;

use hiercode_regen::{CostModel, Encoder, Method, Request, Store};
use hiercode_topology::{Network, NodeId};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

const FILE_BYTES: usize = 128 << 20;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    time_store()?;
    time_plans("4x5 grid", &grid(4, 5)?)?;
    time_plans("20 nodes, all linked", &network(20, |_, _| true)?)
}

fn time_store() -> Outcome {
    let folder = tempfile::tempdir()?;
    let [input, copy, pieces] = ["input", "copy", "pieces"].map(|name| folder.path().join(name));
    let mut file = vec![0; FILE_BYTES];
    ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut file);
    fs::write(&input, file)?;
    let (_, copy_seconds) = timed(|| Ok(fs::copy(&input, &copy)?))?;
    fs::remove_file(copy)?;
    let report = |job: &str, seconds: f64| {
        let speed = FILE_BYTES as f64 / 1e6 / seconds;
        let ratio = seconds / copy_seconds;
        println!("{job}: {speed:.0} MB of file a second, {ratio:.1} times as long as a copy");
    };
    report("copy", copy_seconds);

    let network = grid(2, 3)?;
    let encode = || Ok(Encoder::new(&network, 4).encode(File::open(&input)?, &pieces, 1, drop)?);
    report("encode", timed(encode)?.1);
    let store = Store::open(&pieces)?;
    let nodes: Vec<NodeId> = network.ids().collect();
    let decode = || Ok(store.decode(&nodes[..4], io::sink(), drop)?);
    report("decode, no piece repaired", timed(decode)?.1);
    for (seed, &node) in (0..).zip(&nodes[1..]) {
        store.repair(node, seed, drop)?;
    }
    report("repair", timed(|| Ok(store.repair(nodes[0], 9, drop)?))?.1);
    report("decode, every piece repaired", timed(decode)?.1);
    Ok(())
}

fn time_plans(name: &str, network: &Network) -> Outcome {
    for model in [CostModel::Linear, CostModel::Quadratic] {
        for method in [Method::Central, Method::Primal, Method::Dual] {
            let request = Request::new(network, NodeId::new(0), 10, 10.0);
            let (plan, seconds) = timed(|| Ok(request.cost(model).method(method).plan()?))?;
            let iterations = plan.convergence.map_or(0, |run| run.iterations);
            println!(
                "{name}, {model:?}, {method:?}: cost {:.4}, {iterations} iterations, {seconds:.2} s",
                plan.cost
            );
        }
    }
    Ok(())
}

fn timed<T>(job: impl FnOnce() -> Outcome<T>) -> Outcome<(T, f64)> {
    let start = Instant::now();
    Ok((job()?, start.elapsed().as_secs_f64()))
}

fn grid(height: usize, width: usize) -> Outcome<Network> {
    network(height * width, |a, b| {
        b == a + width || (b == a + 1 && b % width != 0)
    })
}

fn network(nodes: usize, is_linked: impl Fn(usize, usize) -> bool) -> Outcome<Network> {
    let mut file = String::new();
    for b in 0..nodes {
        file += &format!("[[node]]\nname = 'n{b}'\n");
        for a in (0..b).filter(|&a| is_linked(a, b)) {
            file += &format!("[[link]]\nbetween = ['n{a}', 'n{b}']\n");
        }
    }
    Ok(Network::parse("bench.toml", file.as_bytes())?)
}
