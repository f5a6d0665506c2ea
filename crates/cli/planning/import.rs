//! `hiercode import`.

use std::path::PathBuf;

use hiercode_import::{Import, MAX_FILE_BYTES, Options};
use hiercode_planner::words::count;
use hiercode_topology::{MAX_DRIVE_COUNT, MAX_POINTS};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    /// A network in GML, GraphML, DOT or node-link JSON, or a CSV edge list or matrix
    file: PathBuf,
    /// The data chunks of every node
    #[arg(long, value_name = "N", default_value_t = 6)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..MAX_POINTS as i64))]
    data: u16,
    /// The drives of every node [default: as many as `design` needs]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(2..=MAX_DRIVE_COUNT as i64))]
    drives: Option<u16>,
    /// The attribute or column with the links' costs [default: a weight, or else distances]
    #[arg(long, value_name = "ATTRIBUTE")]
    cost: Option<String>,
    /// Leave out the nodes that have no link
    #[arg(long)]
    drop_isolated: bool,
    /// gml, graphml, dot, json or csv [default: what the file looks like]
    #[arg(long = "format", value_name = "FORMAT")]
    file_format: Option<hiercode_import::Format>,
    /// The encoding of a file that is not Unicode, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The decimal mark, where a cost such as 1,234 can be read in two ways
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum DecimalMark {
    Point,
    Comma,
}

impl Args {
    pub fn run(self) -> Outcome {
        let options = self.options()?;
        let bytes = files::read_up_to(&self.file, MAX_FILE_BYTES)?;
        let name = files::input_name(&self.file).to_string_lossy();
        let import = Import::new(&name, &bytes, &options).map_err(Failure::input)?;
        let network = import.draft.network();
        import.notes.iter().for_each(output::note);
        output::note(format!(
            "Imported {} and {} from {}.",
            count(network.names().len(), "node"),
            count(network.links().len(), "link"),
            import.format,
        ));
        let links = network.links().iter().map(|link| {
            json!({"between": link.between().map(|end| network.name(end)), "cost": link.cost()})
        });
        let nodes = network
            .ids()
            .map(|id| json!({"name": network.name(id), "label": import.draft.label(id)}));
        let report = json!({
            "format": import.format.to_string().to_lowercase(),
            "nodes": Vec::from_iter(nodes),
            "links": Vec::from_iter(links),
            "notes": import.notes,
            "topology": import.draft.text(),
        });
        self.format
            .print(&report, |_| import.draft.text().to_owned())
    }

    fn options(&self) -> Outcome<Options> {
        if let Some(drives) = self.drives.filter(|&drives| drives <= self.data) {
            return Err(Failure::input(format!(
                "{drives} drives leave no room for parity beside {}; raise --drives or lower --data",
                count(self.data.into(), "data chunk"),
            )));
        }
        let mut options = Options::default();
        options.data = self.data.into();
        options.drives = self.drives.map(usize::from);
        options.cost.clone_from(&self.cost);
        options.format = self.file_format;
        options.encoding.clone_from(&self.encoding);
        options.decimal_comma = self.decimal.map(|mark| mark == DecimalMark::Comma);
        options.drop_isolated = self.drop_isolated;
        Ok(options)
    }
}
