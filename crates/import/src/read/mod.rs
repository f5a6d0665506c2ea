//! One reader for each format.

mod dot;
mod gml;
mod graphml;
mod json;
mod table;

use crate::error::Result;
use crate::format::Format;
use crate::graph::Graph;
use crate::notes::Notes;
use crate::options::Options;

pub(crate) fn read(
    format: Format,
    text: &str,
    options: &Options,
    graph: &mut Graph,
    notes: &mut Notes,
) -> Result<()> {
    match format {
        Format::Gml => gml::read(text, graph),
        Format::GraphMl => graphml::read(text, graph, notes),
        Format::Dot => dot::read(text, graph),
        Format::Json => json::read(text, graph),
        Format::Csv => table::read(text, options.cost.as_deref(), graph, notes),
    }
}
