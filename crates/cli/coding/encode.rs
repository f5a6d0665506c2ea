//! `hiercode encode`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use hiercode_chunk_files::{Input, encode};
use hiercode_code::Code;
use indicatif::HumanBytes;
use serde::Serialize;

use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format};

#[derive(clap::Args)]
#[command(after_help = "Example:
  hiercode encode topologies/four-sites.toml --out chunks ams=a.bin fra=b.bin")]
pub struct Args {
    /// The topology file
    #[arg(value_name = "FILE")]
    topology: PathBuf,
    /// A node and the file that it keeps. Nodes without a file keep only parity
    #[arg(value_name = "NODE=PATH", required = true)]
    #[arg(value_parser = OsStringValueParser::new().try_map(assignment))]
    files: Vec<(String, PathBuf)>,
    /// A new or empty folder. It gets a folder for each node, with a file for each chunk
    #[arg(long, value_name = "DIR", value_parser = files::folder())]
    out: PathBuf,
    #[command(flatten)]
    format: Format,
}

fn assignment(text: OsString) -> Result<(String, PathBuf), &'static str> {
    let mut parts = text
        .as_bytes()
        .splitn(2, |&byte| byte == b'=')
        .map(OsStr::from_bytes);
    match parts.next().zip(parts.next()) {
        Some((node, path)) if !node.is_empty() && !path.is_empty() => {
            Ok((node.display().to_string(), path.into()))
        }
        _ => Err("give a node and its file, as in ams=a.bin"),
    }
}

#[derive(Serialize)]
struct Report {
    out: String,
    chunk_files: usize,
    data_bytes: u64,
    stored_bytes: u64,
    nodes: Vec<NodeReport>,
}

#[derive(Serialize)]
struct NodeReport {
    name: String,
    /// `None` if the node was given no file.
    data_bytes: Option<u64>,
    stored_bytes: u64,
}

pub fn run(args: &Args) -> Outcome {
    let code = super::load_code(&args.topology)?;
    let inputs = open_inputs(&code, &args.files)?;
    let sizes = inputs.iter().flat_map(|input| input.file.metadata());
    let progress = output::byte_progress("encoding", sizes.map(|file| file.len()).sum());
    let manifest = encode(code, inputs, &args.out, &|bytes| progress.inc(bytes))?;
    drop(progress);

    let topology = manifest.code().topology();
    let nodes = topology.ids().map(|id| NodeReport {
        name: topology.node(id).name().to_owned(),
        data_bytes: manifest.data_bytes(id),
        stored_bytes: manifest.stored_bytes(id),
    });
    let nodes: Vec<_> = nodes.collect();
    let report = Report {
        out: args.out.display().to_string(),
        chunk_files: manifest.chunk_files(),
        data_bytes: nodes.iter().filter_map(|node| node.data_bytes).sum(),
        stored_bytes: nodes.iter().map(|node| node.stored_bytes).sum(),
        nodes,
    };
    args.format.print(&report, describe)
}

fn open_inputs(code: &Code, assignments: &[(String, PathBuf)]) -> Outcome<Vec<Input>> {
    let mut inputs: Vec<Input> = Vec::new();
    for (name, path) in assignments {
        let node = code.topology().find(name).map_err(Failure::input)?;
        if inputs.iter().any(|input| input.node == node) {
            return Err(Failure::input(format!(
                "node `{name}` is given two files; it can keep one, so join them with tar"
            )));
        }
        let (file, path) = (files::open(path)?, files::input_name(path).to_owned());
        inputs.push(Input { node, path, file });
    }
    Ok(inputs)
}

fn describe(report: &Report) -> String {
    let mut table = output::table(["node", "file", "stored"]);
    for node in &report.nodes {
        let file = node.data_bytes.map(|bytes| HumanBytes(bytes).to_string());
        let stored = HumanBytes(node.stored_bytes).to_string();
        table.add_row([&node.name, file.as_deref().unwrap_or("none"), &stored]);
    }
    format!(
        "{}\n\nEncoded {} into {} chunk files in {}, which take {}.",
        table.trim_fmt(),
        HumanBytes(report.data_bytes),
        report.chunk_files,
        output::printable(&report.out),
        HumanBytes(report.stored_bytes),
    )
}
