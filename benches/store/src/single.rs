//! One client and one very large object.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::load::{self, MIB, body};
use crate::server::Server;
use crate::{Result, disk};

const PIECES: usize = 80;

/// What `md5sum` makes of one core, which bounds an upload whose ETag is an MD5.
fn md5_bytes_per_second() -> Result<f64> {
    let (piece, mut md5sum) = (body(0, 64 * MIB), Command::new("md5sum"));
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(piece)?;
    let began = Instant::now();
    md5sum
        .args([file.path(); 8])
        .stdout(Stdio::null())
        .status()?;
    Ok(8.0 * piece.len() as f64 / began.elapsed().as_secs_f64())
}

pub fn run() -> Result {
    let (server, md5) = (Server::hiercode()?, md5_bytes_per_second()?);
    let pieces: Vec<_> = (0..PIECES).map(|number| body(number, 64 * MIB)).collect();
    let bytes = (PIECES * 64 * MIB) as f64;
    let put = bytes
        * load::run(server.address, 1, 1, |client, _| {
            client.put("/bench/huge", None, &pieces)
        })?
        .per_second();
    let get = bytes
        * load::run(server.address, 1, 1, |client, _| {
            client.get("/bench/huge", &pieces)
        })?
        .per_second();
    println!(
        "PUT 5 GiB: {:.0} MB/s, {:.0}% of md5sum's {:.0} MB/s",
        put / 1e6,
        100.0 * put / md5,
        md5 / 1e6
    );
    println!("GET 5 GiB: {:.0} MB/s", get / 1e6);
    println!(
        "filling the page cache: {:.0} MB/s a core",
        disk::page_cache_speed()? / 1e6
    );
    println!("peak memory: {} MiB", server.peak_mib()?);
    Ok(())
}
