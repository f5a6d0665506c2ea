//! Signs of life from a search that cannot tell how far it has come.

use std::fmt::Display;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish};

use crate::output;

/// Quicker work shows nothing.
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);
/// Between two lines, where stderr is not a terminal.
const LINE_INTERVAL: Duration = Duration::from_secs(10);

/// Runs `work`, which is handed a way to name its stage.
pub fn watching<S: Display + Send, T>(first_stage: S, work: impl FnOnce(&dyn Fn(S)) -> T) -> T {
    let (sender, stages) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
            watch(PATIENCE, first_stage, &stages, |line| show(&spinner, line));
        });
        work(&move |stage| drop(sender.send(stage)))
    })
}

/// Shows the latest stage until the work hangs up.
fn watch<S: Display>(
    mut next_due: Duration,
    mut stage: S,
    stages: &Receiver<S>,
    mut show: impl FnMut(String) -> Duration,
) {
    let start = Instant::now();
    loop {
        match stages.recv_timeout(TICK) {
            Ok(next) => stage = next,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if start.elapsed() >= next_due {
            let line = format!("Searching for {} s: {stage}", start.elapsed().as_secs());
            next_due = start.elapsed() + show(line);
        }
    }
}

/// Gives the time until the next line is due.
fn show(spinner: &ProgressBar, line: String) -> Duration {
    if spinner.is_hidden() {
        output::note(line);
        return LINE_INTERVAL;
    }
    spinner.set_message(line);
    spinner.tick();
    TICK
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stages_are_shown_only_once_patience_has_run_out() {
        let shown_after = |patience| {
            let ((sender, stages), mut lines) = (mpsc::channel(), Vec::new());
            sender.send("second").unwrap();
            drop(sender);
            watch(patience, "first", &stages, |line| {
                lines.push(line);
                LINE_INTERVAL
            });
            lines.concat()
        };
        assert!(shown_after(Duration::ZERO).ends_with(" s: second"));
        assert_eq!(shown_after(Duration::MAX), "");
    }
}
