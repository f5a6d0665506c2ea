//! Results go to stdout; progress and remarks go to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use comfy_table::{Table, presets};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::failure::{Failure, Outcome};

/// The `--json` flag of every command that reports.
#[derive(clap::Args, Clone, Copy)]
pub struct Format {
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

impl Format {
    /// Prints `result` as JSON, or as the text that `for_people` makes of it.
    pub fn print<T: Serialize>(self, result: &T, for_people: impl FnOnce(&T) -> String) -> Outcome {
        self.print_beside(false, result, for_people)
    }

    /// As [`print`](Self::print), but on stderr if stdout carries a file.
    pub fn print_beside<T: Serialize>(
        self,
        stdout_is_taken: bool,
        result: &T,
        for_people: impl FnOnce(&T) -> String,
    ) -> Outcome {
        let text = if self.json {
            serde_json::to_string_pretty(result).map_err(Failure::job)?
        } else {
            for_people(result)
        };
        if stdout_is_taken {
            note(text.trim_end());
            return Ok(());
        }
        print(text.trim_end())
    }
}

/// Prints a result. A reader that has gone away, as `head` does, is no error.
pub fn print(text: impl Display) -> Outcome {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::job(format!("cannot write to stdout: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints a remark on stderr.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Escapes control characters, so that users' text cannot steer the terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// An empty table with these column headings.
pub fn table<const N: usize>(headings: [&str; N]) -> Table {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(headings);
    table
}

/// A progress bar that counts bytes. It shows only on a terminal.
pub fn byte_progress(label: &'static str, total_bytes: u64) -> ProgressBar {
    progress_bar(
        label,
        total_bytes,
        "{msg} {wide_bar} {bytes}/{total_bytes} {eta}",
    )
}

/// A progress bar that counts steps. It shows only on a terminal.
pub fn step_progress(label: &'static str, total_steps: u64) -> ProgressBar {
    progress_bar(label, total_steps, "{msg} {wide_bar} {pos}/{len} {eta}")
}

fn progress_bar(label: &'static str, total: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    ProgressBar::new(total)
        .with_style(style)
        .with_message(label)
        .with_finish(indicatif::ProgressFinish::AndClear)
}
