//! The limits that the system sets a server, checked before it runs into them.

use std::fs;
use std::path::Path;

use hiercode_server::Limits;
use indicatif::HumanBytes;
use rlimit::{INFINITY, Resource};

use super::process::raise_open_file_limit;
use crate::failure::{Failure, Outcome};

/// A drive's lock, its open pack, and what work on it opens.
const FILES_PER_DRIVE: u64 = 3;
/// For the catalog, peers and the runtime.
const OTHER_FILES: u64 = 48;
const FEWEST_CONNECTIONS: u64 = 8;
/// Twice the length of a pack.
const LEAST_FILE_BYTES: u64 = 512 << 20;
const LEAST_MEMORY_BYTES: u64 = 320 << 20;
/// The stacks and heaps of threads reserve far more than they use.
const LEAST_ADDRESS_SPACE_BYTES: u64 = 4 << 30;
const LEAST_THREADS: u64 = 256;

/// The most threads for blocking work. Drives that hang must leave some for the catalog.
pub fn threads(drives: usize) -> usize {
    const STUCK_PER_DRIVE: usize = 17;
    (64 + drives * STUCK_PER_DRIVE).max(512)
}

/// Refuses limits under which a server cannot work, and warns of tight ones. Gives `wanted` with no
/// more connections than there are files for.
pub fn check(drives: usize, wanted: Limits) -> Outcome<Limits> {
    raise_open_file_limit();
    let limit = |resource: Resource| resource.get_soft().unwrap_or(INFINITY);
    // The system ends a process that writes past this, without a word.
    match limit(Resource::FSIZE) {
        INFINITY => {}
        bytes @ ..LEAST_FILE_BYTES => {
            return Err(Failure::input(format!(
                "the limit on the size of files is {}, too low for a store; lift it (`ulimit -f`, or LimitFSIZE in systemd)",
                HumanBytes(bytes)
            )));
        }
        bytes => tracing::warn!(
            "the limit on the size of files ends the server when its catalog reaches {}",
            HumanBytes(bytes)
        ),
    }
    let memory = of_control_group("memory.max").min(limit(Resource::DATA));
    for (what, bytes, least) in [
        ("memory", memory, LEAST_MEMORY_BYTES),
        (
            "virtual memory",
            limit(Resource::AS),
            LEAST_ADDRESS_SPACE_BYTES,
        ),
    ] {
        if bytes < least {
            let (bytes, least) = (HumanBytes(bytes), HumanBytes(least));
            tracing::warn!(
                "the limit on {what} is {bytes}; a busy server needs {least}, and may be ended without"
            );
        }
    }
    let threads = of_control_group("pids.max").min(limit(Resource::NPROC));
    if threads < LEAST_THREADS {
        tracing::warn!(
            "the limit on threads is {threads}; with fewer than {LEAST_THREADS}, drives wait for each other"
        );
    }
    connections_within(limit(Resource::NOFILE), drives, wanted)
}

fn connections_within(files: u64, drives: usize, mut wanted: Limits) -> Outcome<Limits> {
    const CURE: &str = "raise it (`ulimit -n`, or LimitNOFILE in systemd)";
    let reserved = OTHER_FILES + drives as u64 * FILES_PER_DRIVE;
    match files.saturating_sub(reserved) {
        ..FEWEST_CONNECTIONS => Err(Failure::input(format!(
            "the limit on open files is {files}, and {drives} drives need at least {}; {CURE}",
            reserved + FEWEST_CONNECTIONS
        ))),
        spare => {
            let spare = usize::try_from(spare).unwrap_or(usize::MAX);
            // A connection that is only told to come back later takes a file too.
            wanted.refused_connections = wanted.refused_connections.min(spare / 5);
            let room = spare - wanted.refused_connections;
            if room < wanted.connections {
                tracing::warn!(
                    "the limit on open files is {files}, which leaves room for {room} connections; {CURE}"
                );
                wanted.connections = room;
            }
            Ok(wanted)
        }
    }
}

/// The lowest value of a setting in this process's control group and those above it.
fn of_control_group(setting: &str) -> u64 {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    let value = |group: &Path| {
        let file = Path::new("/sys/fs/cgroup").join(group).join(setting);
        fs::read_to_string(file).ok()?.trim().parse().ok()
    };
    let values = Path::new(own.unwrap_or_default())
        .ancestors()
        .filter_map(value);
    values.min().unwrap_or(INFINITY)
}
