//! `hiercode decode`.

use std::fs::File;
use std::path::{Path, PathBuf};

use hiercode_chunk_files::{Error, Reader, Survey};
use hiercode_code::Level;
use indicatif::HumanBytes;
use serde::{Serialize, Serializer};

use crate::destination::Destination;
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format, printable};

/// People are shown no more than this; `--json` has them all.
const MAX_PROBLEMS_SHOWN: usize = 40;

#[derive(clap::Args)]
#[command(after_help = "Example:
  hiercode decode chunks --node ams --out a.bin")]
pub struct Args {
    /// The folder that `encode` wrote, or what is left of it
    #[arg(value_name = "DIR", value_parser = files::folder())]
    folder: PathBuf,
    /// The node whose file is wanted
    #[arg(long, value_name = "NAME")]
    node: String,
    /// Where to put the file, or - for stdout. An existing file is replaced only by a whole, verified one
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Report {
    node: String,
    #[serde(serialize_with = "level_or_lost")]
    level: Option<Level>,
    bytes: u64,
    out: String,
    /// The nodes whose chunks were used.
    asked: Vec<String>,
    problems: Vec<FileProblem>,
}

#[derive(Serialize)]
struct FileProblem {
    file: String,
    problem: &'static str,
    detail: String,
}

fn level_or_lost<S: Serializer>(level: &Option<Level>, serializer: S) -> Result<S::Ok, S::Error> {
    match level {
        Some(level) => level.serialize(serializer),
        None => serializer.serialize_str("lost"),
    }
}

pub fn run(args: &Args) -> Outcome {
    let survey = Survey::of(&args.folder)?;
    let mut reader = Reader::new(&survey, &args.node)?;
    if (survey.files()).any(|file| files::would_overwrite(&args.out, file)) {
        let out = args.out.display();
        return Err(Failure::input(format!(
            "{out} is a chunk file; give another --out"
        )));
    }

    let (out_name, is_on_stdout) = (files::output_name(&args.out), files::is_stdout(&args.out));
    let progress = output::byte_progress("decoding", reader.file_bytes());
    let copied = write_whole(&args.out, |file| {
        reader.copy_to(&mut progress.wrap_write(file), out_name)
    });
    drop(progress);
    let level = match copied {
        Ok(level) => Some(level),
        Err(Error::Lost { .. }) => None,
        Err(error) => return Err(error.into()),
    };

    let problems = reader.problems().map(|(path, problem)| FileProblem {
        file: path.display().to_string(),
        problem: problem.kind(),
        detail: problem.to_string(),
    });
    let report = Report {
        node: reader.node().to_owned(),
        level,
        bytes: reader.file_bytes(),
        out: out_name.display().to_string(),
        asked: reader.asked().map(str::to_owned).collect(),
        problems: problems.collect(),
    };
    args.format.print_beside(is_on_stdout, &report, describe)?;
    copied.map(drop).map_err(Failure::from)
}

/// Has `fill` write a file that takes the place of `path` only if it succeeds.
fn write_whole<T>(path: &Path, fill: impl FnOnce(&File) -> Result<T, Error>) -> Result<T, Error> {
    let unusable = |source| Error::UnusableOutput {
        path: path.to_owned(),
        source,
    };
    let destination = Destination::create(path).map_err(unusable)?;
    let filled = fill(destination.file())?;
    destination.commit().map_err(Error::writing(path))?;
    Ok(filled)
}

fn describe(report: &Report) -> String {
    let shown = report.problems.iter().take(MAX_PROBLEMS_SHOWN);
    let line = |problem: &FileProblem| printable(&format!("{}: {}", problem.file, problem.detail));
    let mut lines: Vec<String> = shown.map(line).collect();
    if let hidden @ 1.. = report.problems.len() - lines.len() {
        lines.push(format!("and {hidden} more, which --json lists"));
    }
    let (node, size) = (&report.node, HumanBytes(report.bytes));
    let sources = match report.asked.as_slice() {
        [] => String::new(),
        asked => format!(", from the chunks of {}", asked.join(", ")),
    };
    lines.push(match report.level {
        Some(level) => {
            let out = printable(&report.out);
            format!("Decoded {node} ({size}) into {out} at level {level}{sources}.")
        }
        None => format!("The file of {node} ({size}) is lost."),
    });
    lines.join("\n")
}
