//! `hiercode collect`.

use std::path::PathBuf;

use clap::ValueEnum;
use hiercode_spray::Decoder;
use hiercode_spray::files::{CollectOptions, Collected, Flaw, Skipped, collect};
use serde::Serialize;

use super::spool::Spool;
use super::{counted, entries, files, note_skipped, some_of, with_progress};
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    /// The entries, under any names; a folder stands for all entries under it, and - for stdin
    #[arg(required = true, value_name = "ENTRY")]
    entries: Vec<PathBuf>,
    /// The folder for the restored files
    #[arg(long, value_name = "DIR", value_parser = crate::files::folder())]
    out: PathBuf,
    /// How to solve for the files
    #[arg(long, value_enum, default_value_t = DecoderName::Elimination)]
    decoder: DecoderName,
    /// Replace files in DIR that have a restored file's name and other contents
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecoderName {
    /// Peeling, then sparse elimination on what is left
    Elimination,
    /// Wiedemann's method: slower, and it leaves to elimination what it cannot solve
    Wiedemann,
}

#[derive(Serialize)]
struct Report<'a> {
    complete: bool,
    #[serde(flatten)]
    collected: &'a Collected,
}

impl Args {
    pub fn run(self) -> Outcome {
        let mut options = CollectOptions::default();
        options.replace = self.force;
        options.decoder = match self.decoder {
            DecoderName::Elimination => Decoder::Elimination,
            DecoderName::Wiedemann => Decoder::Wiedemann,
        };
        let collected = &self.collect(&options)?;
        note_skipped(&collected.skipped);
        if collected.entries == 0 && collected.skipped.iter().all(is_no_entry) {
            return Err(Failure::input(
                "there is no entry among these paths; `hiercode spray` makes entries",
            ));
        }
        if collected.decoder != options.decoder {
            output::note(match collected.decoder {
                Decoder::Peeling => {
                    "too much was left for elimination, so these entries were only peeled"
                }
                _ => "Wiedemann's method could not solve these entries, so elimination took over",
            });
        }
        let complete = collected.is_complete();
        self.format.print(
            &Report {
                complete,
                collected,
            },
            |_| self.describe(collected),
        )?;
        if complete {
            Ok(())
        } else {
            Err(Failure::job(shortfall(collected)))
        }
    }

    fn collect(&self, options: &CollectOptions) -> Outcome<Collected> {
        let spool = Spool::of(&self.entries)?;
        let mut collected =
            with_progress(|progress| collect(&spool.paths, &self.out, options, progress))?;
        for skipped in &mut collected.skipped {
            skipped.path = spool.original(&skipped.path);
            if let Flaw::Repeated(twin) = &mut skipped.reason {
                *twin = spool.original(twin);
            }
        }
        Ok(collected)
    }

    fn describe(&self, collected: &Collected) -> String {
        if collected.entries == 0 {
            return "Restored no files.".into();
        }
        format!(
            "Restored {} of {} to {}, from {}.",
            collected.restored.len(),
            files(collected.sources),
            output::printable(&self.out.to_string_lossy()),
            entries(collected.entries),
        )
    }
}

fn is_no_entry(skipped: &Skipped) -> bool {
    matches!(skipped.reason, Flaw::NotAnEntry | Flaw::Unreadable(_))
}

fn shortfall(collected: &Collected) -> String {
    let Collected {
        restored,
        undetermined,
        unwritten,
        ..
    } = collected;
    if collected.entries == 0 {
        return "none of the entries is intact; more entries are needed".into();
    }
    let mut lines = Vec::new();
    if collected.more_entries > 0 {
        let more = counted(collected.more_entries, "more entry", "more entries");
        lines.push(format!("too few entries: it needs about {more}"));
    }
    if !undetermined.is_empty() {
        lines.push(format!("not determined: {}", some_of(undetermined.iter())));
    }
    let unseen = collected.sources - restored.len() - undetermined.len() - unwritten.len();
    if unseen > 0 {
        lines.push(format!("in none of these entries: {}", files(unseen)));
    }
    for file in unwritten {
        lines.push(output::printable(&format!(
            "did not write {}: {}",
            file.name, file.reason
        )));
    }
    if unwritten.iter().any(|file| file.name_is_taken) {
        lines.push("name another folder with --out, or replace what is there with --force".into());
    }
    lines.join("\n")
}
