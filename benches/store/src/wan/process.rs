//! Programs that the benchmark runs.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::Result;

const PATIENCE: Duration = Duration::from_secs(60);

/// Ends when it is dropped.
pub struct Daemon {
    process: Child,
    ends_on: Signal,
}

impl Daemon {
    pub fn start(command: &mut Command, log: &Path, ends_on: Signal) -> Result<Self> {
        let log = File::create(log)?;
        command.stdin(Stdio::null());
        let process = command.stdout(log.try_clone()?).stderr(log).spawn();
        Ok(Self {
            process: process.map_err(|error| format!("{:?}: {error}", command.get_program()))?,
            ends_on,
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.process.id() as i32), self.ends_on);
        let _ = self.process.wait();
    }
}

pub fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .map_err(|error| format!("{:?}: {error}", command.get_program()))?;
    if output.status.success() {
        Ok(String::from_utf8(output.stdout)?.trim().to_owned())
    } else {
        Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into())
    }
}

/// Tries until it works, for a server that is still starting.
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(_) if began.elapsed() < PATIENCE => std::thread::sleep(Duration::from_millis(100)),
            outcome => return outcome,
        }
    }
}
