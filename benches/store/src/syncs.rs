//! Counts a server's syncs with `perf stat`. The kernel counts them, and never stops the server
//! as strace would, so this can go on during a timed run.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use crate::Result;
use crate::server::Server;

const CALLS: [&str; 3] = ["fsync", "fdatasync", "syncfs"];

pub struct Counter(Child);

impl Counter {
    /// Start it before the clients: a thread that is born as perf attaches could be missed.
    pub fn start(server: &Server) -> Result<Self> {
        // perf gives up if a thread ends as it attaches.
        Self::attach(server).or_else(|_| Self::attach(server))
    }

    fn attach(server: &Server) -> Result<Self> {
        let events = CALLS.map(|call| format!("syscalls:sys_enter_{call}"));
        // perf counts for as long as `cat` runs, so an echo shows that it has begun.
        let mut perf = Command::new("perf")
            .args(["stat", "-x,", "-e", &events.join(",")])
            .args(["-p", &server.id().to_string(), "--", "cat"])
            .env("LC_ALL", "C")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|error| format!("perf: {error}"))?;
        let (input, output) = (perf.stdin.as_mut(), perf.stdout.as_mut());
        let (input, output) = input.zip(output).ok_or("perf has no pipes")?;
        match input
            .write_all(b"\n")
            .and_then(|()| output.read_exact(&mut [0]))
        {
            Ok(()) => Ok(Self(perf)),
            Err(_) => Err(format!("perf: {}", Self(perf).report()?.trim()).into()),
        }
    }

    pub fn stop(self) -> Result<f64> {
        let report = self.report()?;
        let counts: Vec<f64> = report
            .lines()
            .filter(|line| line.contains(",syscalls:"))
            .filter_map(|line| match line.split(',').next()? {
                // No thread of the server ran at all.
                "<not counted>" => Some(0.0),
                count => count.parse().ok(),
            })
            .collect();
        match counts.len() == CALLS.len() {
            true => Ok(counts.iter().sum()),
            false => Err(format!("perf: {}", report.trim()).into()),
        }
    }

    fn report(self) -> Result<String> {
        Ok(String::from_utf8(self.0.wait_with_output()?.stderr)?)
    }
}
