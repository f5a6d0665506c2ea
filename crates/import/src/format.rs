//! Which format a file is in.

use std::fmt::{self, Display};
use std::path::Path;
use std::str::FromStr;

use crate::error::{Fault, Result};
use crate::notes::Notes;
use crate::text::{self, Cursor};

/// A way to write down a network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The Graph Modelling Language.
    Gml,
    /// GraphML.
    GraphMl,
    /// The language of Graphviz.
    Dot,
    /// Lists of nodes and links in JSON.
    Json,
    /// An edge list or a matrix.
    Csv,
}

impl Format {
    /// The format that a file seems to be in. A topology file is in none, even a faulty one.
    pub fn of_file(name: &str, bytes: &[u8]) -> Option<Self> {
        let start = &bytes[..bytes.len().min(hiercode_topology::MAX_FILE_BYTES)];
        Self::of_text(
            name,
            &text::decode(start, None, &mut Notes::default()).ok()?,
        )
        .ok()
    }

    /// The contents decide before the name does, since `.txt`, `.xml` and stdin tell nothing.
    pub(crate) fn of_text(name: &str, text: &str) -> Result<Self> {
        let mut cursor = Cursor::new(text);
        cursor.skip_blanks();
        if cursor.rest.is_empty() {
            return Err(Fault::new("it is empty"));
        }
        if let Some(format) = Self::by_opening(cursor) {
            return Ok(format);
        }
        let extension = Path::new(name).extension().unwrap_or_default();
        match extension.to_string_lossy().parse() {
            Ok(format) => Ok(format),
            Err(_) if text.lines().any(is_toml) => Err(Fault::new(
                "it is a topology file already; give it to `hiercode design` or `hiercode plan`",
            )),
            Err(_) if extension != "toml" && text.contains([',', ';', '\t', '|']) => Ok(Self::Csv),
            Err(_) => Err(Fault::new(
                "it is not GML, GraphML, DOT, node-link JSON or CSV",
            )),
        }
    }

    fn by_opening(mut cursor: Cursor<'_>) -> Option<Self> {
        let text = cursor.rest;
        let word = cursor.take_while(char::is_alphabetic).to_lowercase();
        cursor.skip_blanks();
        let after = cursor.rest;
        let opens_braces = || {
            after
                .split([',', ';', '\t'])
                .next()
                .is_some_and(|head| head.contains('{'))
        };
        let opens_gml = |line: &str| matches!(line.split('[').next().map(str::trim), Some("graph"));
        match word.as_str() {
            "" if after.starts_with('<') => Some(Self::GraphMl),
            "" if after.starts_with('{') => Some(Self::Json),
            "graph" if after.starts_with('[') => Some(Self::Gml),
            "strict" => after
                .to_lowercase()
                .trim_start_matches("di")
                .starts_with("graph")
                .then_some(Self::Dot),
            "graph" | "digraph" if after.starts_with('"') || opens_braces() => Some(Self::Dot),
            "creator" | "version" if after.starts_with('"') || text.lines().any(opens_gml) => {
                Some(Self::Gml)
            }
            _ => None,
        }
    }
}

/// Whether the line begins with `[[` or with `key =`.
fn is_toml(line: &str) -> bool {
    let is_key = |key: &str| !["", "sep"].contains(&key) && key.chars().all(char::is_alphabetic);
    line.starts_with("[[")
        || line
            .split_once('=')
            .is_some_and(|(key, _)| is_key(key.trim()))
}

/// Reads the name of a format, or a usual extension of its files.
impl FromStr for Format {
    type Err = &'static str;

    fn from_str(name: &str) -> std::result::Result<Self, Self::Err> {
        match name.to_lowercase().as_str() {
            "gml" => Ok(Self::Gml),
            "graphml" => Ok(Self::GraphMl),
            "dot" | "gv" => Ok(Self::Dot),
            "json" => Ok(Self::Json),
            "csv" | "tsv" => Ok(Self::Csv),
            _ => Err("the formats are gml, graphml, dot, json and csv"),
        }
    }
}

impl Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gml => "GML",
            Self::GraphMl => "GraphML",
            Self::Dot => "DOT",
            Self::Json => "JSON",
            Self::Csv => "CSV",
        })
    }
}
