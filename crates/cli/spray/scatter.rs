//! `hiercode spray`.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use hiercode_spray::files::{SprayOptions, Sprayed, spray};
use hiercode_spray::{Field, Fountain, sufficient_degree};
use indicatif::HumanBytes;
use serde::Serialize;

use super::spool::Spool;
use super::{entries, files, note_skipped, some_of, with_progress};
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    /// The files, each of which is one source; a folder stands for all files under it, and - for stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The number of storage nodes, at least that of the files
    #[arg(long, value_name = "N", required_unless_present = "append")]
    nodes: Option<usize>,
    /// The folder for the entries; it must be new or empty, unless --append is given
    #[arg(long, value_name = "DIR", value_parser = crate::files::folder())]
    out: PathBuf,
    /// The seed of all random choices
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The code
    #[arg(long, value_enum, default_value_t = Code::Decentralized)]
    code: Code,
    /// Fountain: (1 + E/2)k + 1 entries restore nearly all of k files [default: 0.2]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    epsilon: Option<f64>,
    /// Decentralized: how many nodes each of the k files picks [default: just above 5(N/k) ln k]
    #[arg(long, value_name = "D")]
    degree: Option<usize>,
    /// Decentralized: the field of the coefficients [default: gf16]
    #[arg(long, value_enum)]
    field: Option<FieldName>,
    /// Decentralized: add the files to the entries that are in DIR already
    #[arg(long)]
    append: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Code {
    /// Any k entries almost surely restore all k files
    Decentralized,
    /// XOR only, for very many files; a few more than k entries restore nearly all
    Fountain,
}

#[derive(Clone, Copy, ValueEnum)]
enum FieldName {
    /// GF(2^8): faster, but about one set of k entries in 256 needs one entry more
    #[value(aliases = ["8", "256", "gf256"])]
    Gf8,
    /// GF(2^16)
    #[value(aliases = ["16", "65536", "gf65536"])]
    Gf16,
}

#[derive(Serialize)]
struct Report {
    code: Code,
    epsilon: Option<f64>,
    #[serde(flatten)]
    sprayed: Sprayed,
}

impl Args {
    pub fn run(self) -> Outcome {
        let options = self.options()?;
        let spool = Spool::of(&self.files)?;
        let sprayed = with_progress(|progress| spray(&spool.paths, &self.out, &options, progress))?;
        note_skipped(&sprayed.skipped);
        let report = Report {
            code: self.code,
            epsilon: options.fountain.map(|fountain| fountain.epsilon()),
            sprayed,
        };
        self.format.print(&report, |report| {
            self.describe(&report.sprayed, options.fountain)
        })
    }

    fn options(&self) -> Outcome<SprayOptions> {
        let mut options = SprayOptions::default();
        options.fountain = match (self.code, self.epsilon) {
            (Code::Decentralized, None) => None,
            (Code::Decentralized, Some(_)) => {
                return Err(Failure::input("--epsilon needs --code fountain"));
            }
            (Code::Fountain, None) => Some(Fountain::default()),
            (Code::Fountain, Some(epsilon)) => {
                Some(Fountain::new(epsilon).map_err(Failure::input)?)
            }
        };
        options.field = self.field.map(|name| match name {
            FieldName::Gf8 => Field::Gf8,
            FieldName::Gf16 => Field::Gf16,
        });
        options.nodes = self.nodes;
        options.seed = self.seed;
        options.degree = self.degree;
        options.append = self.append;
        Ok(options)
    }

    fn describe(&self, sprayed: &Sprayed, fountain: Option<Fountain>) -> String {
        let mut lines = vec![format!(
            "Sprayed {} into {} in {}, which take {}: {} of payload and {} of headers.",
            files(sprayed.files.len()),
            entries(sprayed.entries),
            output::printable(&self.out.to_string_lossy()),
            HumanBytes(sprayed.stored_bytes),
            HumanBytes(sprayed.payload_bytes),
            HumanBytes(sprayed.stored_bytes - sprayed.payload_bytes),
        )];
        lines.push(match fountain {
            Some(fountain) => fountain_promise(sprayed, &fountain),
            None => decentralized_promise(sprayed),
        });
        if sprayed.topped_up > 0 {
            let count = files(sprayed.topped_up);
            lines.push(format!(
                "{count} went to one more entry, so that all entries together restore every file."
            ));
        }
        if sprayed.entries < sprayed.nodes {
            lines.push(format!(
                "Only {} of the {} entries were there to append to.",
                sprayed.entries, sprayed.nodes
            ));
        }
        let is_nested = |name: &&String| Path::new(name).components().count() > 1;
        let nested: Vec<&String> = sprayed.files.iter().filter(is_nested).collect();
        if !nested.is_empty() && !self.files.iter().any(|path| path.is_dir()) {
            lines.push(format!(
                "Files with equal names keep their folders: {}.",
                some_of(nested.into_iter())
            ));
        }
        lines.join("\n")
    }
}

fn decentralized_promise(sprayed: &Sprayed) -> String {
    let (sources, nodes, field) = (sprayed.sources, sprayed.nodes, sprayed.field);
    let sufficient = sufficient_degree(sources, nodes);
    let degree = sprayed.degree.unwrap_or(sufficient);
    let code = format!("Decentralized code over {field}, degree {degree}");
    if degree < sufficient {
        format!(
            "{code}: below {sufficient}, so collect may need well over {}.",
            entries(sources)
        )
    } else {
        format!(
            "{code}: collect needs any {} for {}, and rarely one more.",
            entries(sources),
            files(sources)
        )
    }
}

fn fountain_promise(sprayed: &Sprayed, fountain: &Fountain) -> String {
    let (epsilon, needed) = (fountain.epsilon(), fountain.nodes_to_ask(sprayed.sources));
    let code = format!("Fountain code with epsilon {epsilon}");
    if needed >= sprayed.nodes {
        format!("{code}: collect may need all entries, so use more nodes if some may be lost.")
    } else {
        format!(
            "{code}: any {needed} entries restore most files, and the last few files take many more."
        )
    }
}
