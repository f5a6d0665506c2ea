//! A file that is well formed but need not define a code yet.

use std::path::{Path, PathBuf};

use crate::error::{Problem, Span};
use crate::source::Source;
use crate::{Cycle, Network, Node, NodeId, Sizes, Topology, TopologyError, compatibility, read};

/// A topology file whose nodes may lack `data` and `parity`: the input of a design.
///
/// ```
/// use hiercode_topology::{Draft, NodeId, Sizes};
///
/// let draft = Draft::parse("draft.toml", br#"node = [{ name = "home", data = 6 }]"#)?;
/// assert_eq!(draft.data(NodeId::new(0)), Some(6));
/// let topology = draft.complete(&[Sizes { data: 6, parity: 3, shared: 0 }], &[])?;
/// assert_eq!(topology.overhead(), 1.5);
/// # Ok::<(), hiercode_topology::TopologyError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Draft {
    source: Source,
    contents: Contents,
}

/// What a file says, and where.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contents {
    pub network: Network,
    pub nodes: Vec<DraftNode>,
    pub cycles: Vec<Cycle>,
    pub cycle_places: Vec<CyclePlace>,
}

#[derive(Debug, Clone)]
pub(crate) struct DraftNode {
    pub name_span: Span,
    pub sizes: GivenSizes,
    pub drives: Option<Vec<(PathBuf, Span)>>,
    pub address: Option<(String, Span)>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct GivenSizes {
    pub data: Option<usize>,
    pub parity: Option<usize>,
    pub shared: Option<usize>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct CyclePlace {
    pub senders: Span,
    pub holders: Span,
}

impl Draft {
    /// Reads a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, TopologyError> {
        Self::read(Source::load(path.as_ref())?)
    }

    /// As [`load`](Self::load), from memory. Errors call the file `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, TopologyError> {
        Self::read(Source::decode(name, bytes)?)
    }

    fn read(source: Source) -> Result<Self, TopologyError> {
        let contents = read::contents(&source.text).map_err(|problem| source.error(problem))?;
        Ok(Self { source, contents })
    }

    /// The file's text, with its comments, decoded and with `\n` line ends.
    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// The nodes' names and the links.
    pub fn network(&self) -> &Network {
        &self.contents.network
    }

    pub(crate) fn into_network(self) -> Network {
        self.contents.network
    }

    /// The `data` that a node or the defaults give.
    pub fn data(&self, id: NodeId) -> Option<usize> {
        self.contents.nodes[id.index()].sizes.data
    }

    /// How many drives a node lists.
    pub fn drive_count(&self, id: NodeId) -> Option<usize> {
        let drives = self.contents.nodes[id.index()].drives.as_ref();
        drives.map(Vec::len)
    }

    /// The cycles that the file already has.
    pub fn cycles(&self) -> &[Cycle] {
        &self.contents.cycles
    }

    /// An error that points at a node's line.
    pub fn error_at(&self, id: NodeId, message: &str, help: &str) -> TopologyError {
        let span = &self.contents.nodes[id.index()].name_span;
        let problem = Problem::new(message).at(span, "this node").help(help);
        self.source.error(problem)
    }

    /// The topology with these sizes in place of the file's, and `more_cycles` after its own.
    ///
    /// # Panics
    ///
    /// Unless there are sizes for each node, and the cycles name only nodes of the draft.
    pub fn complete(
        &self,
        sizes: &[Sizes],
        more_cycles: &[Cycle],
    ) -> Result<Topology, TopologyError> {
        let topology = self.assemble(sizes, more_cycles);
        compatibility::check(&topology, &self.contents)
            .map_err(|problem| self.source.error(problem))?;
        Ok(topology)
    }

    /// Checks the file's cycles and `more_cycles` against the rules that hold whatever the sizes.
    pub fn check_cycles(&self, more_cycles: &[Cycle]) -> Result<(), TopologyError> {
        let any_sizes = Sizes {
            data: 1,
            parity: 1,
            shared: 0,
        };
        let topology = self.assemble(&vec![any_sizes; self.contents.nodes.len()], more_cycles);
        compatibility::check_cycles(&topology, &self.contents)
            .map_err(|problem| self.source.error(problem))
    }

    fn assemble(&self, sizes: &[Sizes], more_cycles: &[Cycle]) -> Topology {
        let contents = &self.contents;
        assert_eq!(sizes.len(), contents.nodes.len(), "sizes for each node");
        let named = contents.network.names().iter().zip(&contents.nodes);
        let nodes = named.zip(sizes).map(|((name, node), &sizes)| Node {
            name: name.clone(),
            sizes,
            drives: (node.drives.as_ref())
                .map(|drives| drives.iter().map(|(path, _)| path.clone()).collect()),
            address: node.address.as_ref().map(|(address, _)| address.clone()),
        });
        let cycles = [&contents.cycles, more_cycles].concat();
        Topology::assemble(contents.network.clone(), nodes.collect(), cycles)
    }

    /// The topology with the file's own sizes.
    pub(crate) fn complete_as_written(&self) -> Result<Topology, TopologyError> {
        let sizes = self.network().ids().map(|id| self.sizes_as_written(id));
        self.complete(&sizes.collect::<Result<Vec<_>, _>>()?, &[])
    }

    fn sizes_as_written(&self, id: NodeId) -> Result<Sizes, TopologyError> {
        let given = self.contents.nodes[id.index()].sizes;
        let missing = |key: &str| {
            let message = format!("node `{}` has no `{key}`", self.network().name(id));
            let help = format!(
                "give `{key}` here or under [defaults], or let `hiercode design` choose the sizes"
            );
            self.error_at(id, &message, &help)
        };
        Ok(Sizes {
            data: given.data.ok_or_else(|| missing("data"))?,
            parity: given.parity.ok_or_else(|| missing("parity"))?,
            shared: given.shared.unwrap_or(0),
        })
    }
}
