//! Progress bars for the stages of a job.

use std::time::Duration;

use hiercode_regen::{Progress, Stage};
use indicatif::{ProgressBar, ProgressFinish};

use crate::output;

/// Shows one bar after another. `input_bytes` stands in where a stage does not know its total.
pub fn bars(input_bytes: u64) -> impl FnMut(Progress) {
    let mut shown: Option<(Stage, ProgressBar)> = None;
    move |Progress {
              stage, done, total, ..
          }| {
        shown.take_if(|(before, _)| *before != stage);
        let start = || match stage {
            Stage::Planning => output::step_progress("planning", total),
            Stage::Drawing => output::step_progress("drawing coefficients", total),
            Stage::Checking => output::byte_progress("checking", total),
            _ => output::byte_progress("coding", total.max(input_bytes)),
        };
        let (_, bar) = shown.get_or_insert_with(|| (stage, start()));
        bar.set_position(done);
    }
}

/// Shows a spinner, since a plan cannot tell how far it has come.
pub fn while_planning<T>(work: impl FnOnce() -> T) -> T {
    let spinner = ProgressBar::new_spinner()
        .with_message("planning")
        .with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(Duration::from_millis(120));
    work()
}
