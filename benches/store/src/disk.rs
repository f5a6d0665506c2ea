//! What the disk can do without any store, which bounds every write.

use std::fs::File;
use std::io::Write;
use std::time::Instant;

use crate::Result;
use crate::load::{KIB, MIB, body};

/// Appends and syncs `bytes` on each of `files` files at once, `rounds` times. Gives rounds a second.
fn synced_rounds(files: usize, bytes: usize, rounds: usize) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let append = |number: usize| {
        let mut file = File::create(folder.path().join(number.to_string()))?;
        (0..rounds).try_for_each(|round| {
            file.write_all(body(number + round, bytes))?;
            file.sync_data()
        })
    };
    body(0, 0);
    let began = Instant::now();
    std::thread::scope(|scope| -> Result<f64> {
        let threads: Vec<_> = (0..files)
            .map(|number| scope.spawn(move || append(number)))
            .collect();
        for thread in threads {
            thread.join().map_err(|_| "a writer panicked")??;
        }
        Ok(rounds as f64 / began.elapsed().as_secs_f64())
    })
}

/// Bytes a second that one core copies into a new file's pages. In a virtual machine this can be
/// far below memcpy, because the host first has to map them.
pub fn page_cache_speed() -> Result<f64> {
    const PIECES: usize = 16;
    let (mut file, piece) = (tempfile::tempfile()?, body(0, 64 * MIB));
    let began = Instant::now();
    (0..PIECES).try_for_each(|_| file.write_all(piece))?;
    Ok((PIECES * piece.len()) as f64 / began.elapsed().as_secs_f64())
}

/// Prints table rows for a full stripe of `four-sites`, and for a short stripe of one segment.
pub fn print_limits() -> Result {
    let megabytes = synced_rounds(40, 512 * KIB, 50)? * (40 * 512 * KIB) as f64 / 1e6;
    println!("| the disk alone: 40 x 512 KiB, synced | {megabytes:.0} MB/s | | |");
    let milliseconds = 1e3 / synced_rounds(6, 4 * KIB, 300)?;
    println!("| the disk alone: 6 x 4 KiB, synced | {milliseconds:.1} ms | | |");
    Ok(())
}
