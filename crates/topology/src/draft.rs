//! A file that is well formed but need not define a code yet.

use std::path::Path;

use crate::contents::{Contents, DraftNode, Given, GivenSizes};
use crate::error::quoted;
use crate::problem::{Problem, Problems};
use crate::source::Source;
use crate::{Cycle, Network, Node, NodeId, Sizes, Topology, TopologyError, compatibility, read};

/// Stands in for sizes that do not matter or are not known. It breaks no rule at another node.
const LEAST_SIZES: Sizes = Sizes {
    data: 1,
    parity: 1,
    shared: 0,
};
const MAX_NODES_NAMED: usize = 8;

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
        let (draft, mut problems) = Self::read_despite_mistakes(source);
        if !problems.is_empty() {
            draft.find_cycle_problems(&[], &mut problems);
        }
        draft.unless(problems, ())?;
        Ok(draft)
    }

    fn read_despite_mistakes(source: Source) -> (Self, Problems) {
        let mut problems = Problems::default();
        let contents = read::contents(&source.text, &mut problems);
        (Self { source, contents }, problems)
    }

    fn unless<T>(&self, problems: Problems, value: T) -> Result<T, TopologyError> {
        (problems.or(value)).map_err(|problems| self.source.error(problems))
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
        self.contents.nodes[id.index()].sizes.data.value()
    }

    /// A node's label, if it has one.
    pub fn label(&self, id: NodeId) -> Option<&str> {
        self.contents.nodes[id.index()].label.as_deref()
    }

    /// The file's `seed`, or 0.
    pub fn seed(&self) -> u32 {
        self.contents.seed
    }

    /// How many drives a node has, if the file lists or counts them.
    pub fn drive_count(&self, id: NodeId) -> Option<usize> {
        self.contents.nodes[id.index()].drive_count()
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
        let (topology, mut problems) = (self.assemble(sizes, more_cycles), Problems::default());
        compatibility::check(&topology, &self.contents, topology.ids(), &mut problems);
        self.unless(problems, topology)
    }

    /// Checks the file's cycles and `more_cycles` against the rules that hold whatever the sizes.
    pub fn check_cycles(&self, more_cycles: &[Cycle]) -> Result<(), TopologyError> {
        let mut problems = Problems::default();
        self.find_cycle_problems(more_cycles, &mut problems);
        self.unless(problems, ())
    }

    fn find_cycle_problems(&self, more_cycles: &[Cycle], problems: &mut Problems) {
        let topology = self.assemble(&vec![LEAST_SIZES; self.contents.nodes.len()], more_cycles);
        compatibility::check(&topology, &self.contents, [], problems);
    }

    fn assemble(&self, sizes: &[Sizes], more_cycles: &[Cycle]) -> Topology {
        let contents = &self.contents;
        assert_eq!(sizes.len(), contents.nodes.len(), "sizes for each node");
        let named = contents.network.names().iter().zip(&contents.nodes);
        let nodes = named.zip(sizes).map(|((name, node), &sizes)| Node {
            name: name.clone(),
            label: node.label.clone(),
            sizes,
            drive_count: node.drive_count().unwrap_or(sizes.data + sizes.parity),
            drives: (node.folders())
                .map(|folders| folders.iter().map(|(path, _)| path.clone()).collect()),
            address: node.address.get().map(|(address, _)| address.clone()),
        });
        let cycles = [&contents.cycles, more_cycles].concat();
        Topology::assemble(contents.network.clone(), nodes.collect(), cycles)
            .with_seed(contents.seed)
    }

    /// The topology with the file's own sizes.
    pub(crate) fn complete_as_written(source: Source) -> Result<Topology, TopologyError> {
        let (draft, mut problems) = Self::read_despite_mistakes(source);
        problems.keep(draft.require("data", |sizes| sizes.data));
        problems.keep(draft.require("parity", |sizes| sizes.parity));
        let known: Vec<_> = draft.contents.nodes.iter().map(sizes_as_written).collect();
        let sizes = known.iter().map(|sizes| sizes.unwrap_or(LEAST_SIZES));
        let topology = draft.assemble(&sizes.collect::<Vec<_>>(), &[]);
        let sized = topology.ids().filter(|id| known[id.index()].is_some());
        compatibility::check(&topology, &draft.contents, sized, &mut problems);
        draft.unless(problems, topology)
    }

    /// One problem for all nodes that lack a size, since one default would mend them all.
    fn require(&self, key: &str, size: fn(GivenSizes) -> Given<usize>) -> Result<(), Problem> {
        let named = self.network().names().iter().zip(&self.contents.nodes);
        let mut lacking = named.filter(|(_, node)| matches!(size(node.sizes), Given::Absent));
        let Some((name, node)) = lacking.next() else {
            return Ok(());
        };
        let named = lacking.by_ref().take(MAX_NODES_NAMED);
        let others = Vec::from_iter(named.map(|(name, _)| quoted(name)));
        let others = match (&others[..], lacking.count()) {
            ([], _) => String::new(),
            ([other], _) => format!(", nor has {other}"),
            (_, 0) => format!(", nor have {}", others.join(", ")),
            (_, more) => format!(", nor have {} and {more} more", others.join(", ")),
        };
        let message = format!("node {} has no `{key}`{others}", quoted(name));
        Err(Problem::new(message)
            .at(&node.name_span, "this node")
            .help(format!(
                "give `{key}` here or under [defaults], or let `hiercode design` choose the sizes"
            )))
    }
}

fn sizes_as_written(node: &DraftNode) -> Option<Sizes> {
    Some(Sizes {
        data: node.sizes.data.value()?,
        parity: node.sizes.parity.value()?,
        shared: node.sizes.shared.or(Given::Value(0)).value()?,
    })
}
