//! Makes a topology file of a network in GML, GraphML, DOT, node-link JSON or CSV.
//!
//! ```
//! use hiercode_import::{Import, Options};
//!
//! let table = "from;to;latency\nWashington, DC;Zurich (ETH);92,5\n";
//! let import = Import::new("links.csv", table.as_bytes(), &Options::default())?;
//!
//! let network = import.draft.network();
//! assert_eq!(network.names(), ["Washington DC", "Zurich ETH"]);
//! assert_eq!(network.links()[0].cost(), 92.5);
//! assert!(import.draft.text().contains(r#"label = "Zurich (ETH)""#));
//! # Ok::<(), hiercode_import::ImportError>(())
//! ```

mod cost;
mod error;
mod format;
mod graph;
mod links;
mod names;
mod notes;
mod number;
mod options;
mod place;
mod read;
mod text;
mod write;

use hiercode_topology::Draft;

pub use crate::error::ImportError;
use crate::error::{Fault, Result};
pub use crate::format::Format;
use crate::graph::Graph;
use crate::notes::Notes;
pub use crate::options::Options;

/// The largest file that is read.
pub const MAX_FILE_BYTES: usize = 32 << 20;
/// The most links in a file, before any are merged.
pub const MAX_LINKS: usize = 1_000_000;
/// How deep lists, elements and subgraphs may be nested.
pub const MAX_DEPTH: usize = 100;

/// A network as a topology file that lacks only `parity` and `shared`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Import {
    /// What the file was read as.
    pub format: Format,
    /// The result. Its [`text`](Draft::text) is the file.
    pub draft: Draft,
    /// Everything that was changed, left out or assumed, in sentences that are safe on a terminal.
    pub notes: Vec<String>,
}

impl Import {
    /// Reads a file's bytes. Errors call it `name`.
    pub fn new(
        name: &str,
        bytes: &[u8],
        options: &Options,
    ) -> std::result::Result<Self, ImportError> {
        Self::read(name, bytes, options).map_err(|fault| fault.in_file(name))
    }

    fn read(name: &str, bytes: &[u8], options: &Options) -> Result<Self> {
        let mut notes = Notes::default();
        let text = text::decode(bytes, options.encoding.as_deref(), &mut notes)?;
        let format = options
            .format
            .map_or_else(|| Format::of_text(name, &text), Ok)?;
        let mut graph = Graph::new(options.cost.as_deref());
        read::read(format, &text, options, &mut graph, &mut notes)?;
        graph.check()?;
        let names = names::choose(&graph.nodes, &mut notes);
        let costs = cost::of_links(&graph, options, &mut notes)?;
        let links = links::merge(&graph.links, &costs, &names, &mut notes);
        let kept = links::nodes_to_keep(&links, &names, options.drop_isolated, &mut notes);
        let file = write::topology(&kept, &names, &links, options);
        let draft = Draft::parse(name, file.as_bytes()).map_err(|error| {
            Fault::new(format!("it gives no valid topology: {}", error.message()))
        })?;
        Ok(Self {
            format,
            draft,
            notes: notes.into_sentences(),
        })
    }
}
