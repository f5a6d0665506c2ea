//! The graph of nodes and links, and its cheapest paths.

use std::collections::HashMap;
use std::ops::Add;
use std::path::Path;

use petgraph::algo::dijkstra;
use petgraph::graph::{EdgeReference, NodeIndex, UnGraph};
use petgraph::visit::{EdgeFiltered, EdgeRef};

use crate::error::quoted;
use crate::{Draft, NodeId, TopologyError, UnknownNode, name};

const MAX_NAMES_IN_HINT: usize = 12;

/// A link between two nodes. It has no direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    pub(crate) between: [NodeId; 2],
    pub(crate) cost: f64,
    pub(crate) cooperate: bool,
}

impl Link {
    /// Its two ends, as the file has them.
    pub fn between(&self) -> [NodeId; 2] {
        self.between
    }

    /// The cost of a byte on it, above 0.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// Whether its ends exchange level-1 shares. If not, it only carries traffic.
    pub fn cooperates(&self) -> bool {
        self.cooperate
    }
}

/// The names, links and costs of a topology file.
///
/// ```
/// use hiercode_topology::Network;
///
/// let file = r#"
///     node = [{ name = "a" }, { name = "b" }, { name = "c" }]
///     link = [
///       { between = ["a", "b"] },
///       { between = ["b", "c"] },
///       { between = ["a", "c"], cost = 5 },
///     ]
/// "#;
/// let network = Network::parse("triangle.toml", file.as_bytes())?;
/// let (a, b, c) = (network.find("a")?, network.find("b")?, network.find("c")?);
/// assert_eq!(network.path(a, c), Some(vec![a, b, c]));
/// assert_eq!(network.path_avoiding(a, c, &[b], &[]), Some(vec![a, c]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Network {
    names: Vec<String>,
    ids: HashMap<String, NodeId>,
    links: Vec<Link>,
    /// Nodes and edges have the indices of `names` and `links`.
    graph: UnGraph<(), ()>,
}

impl PartialEq for Network {
    fn eq(&self, other: &Self) -> bool {
        self.names == other.names && self.links == other.links
    }
}

impl Network {
    /// The most nodes that vote on changes to a cluster's catalog. The voters are the first of
    /// [`by_centrality`](Self::by_centrality).
    pub const MAX_VOTERS: usize = 5;

    /// Reads a topology file, in which only names and links need be given.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, TopologyError> {
        Draft::load(path).map(Draft::into_network)
    }

    /// As [`load`](Self::load), from memory. Errors call the file `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, TopologyError> {
        Draft::parse(name, bytes).map(Draft::into_network)
    }

    pub(crate) fn add_node(&mut self, name: String) {
        let id = NodeId::new(self.names.len());
        self.ids.entry(name.clone()).or_insert(id);
        self.names.push(name);
        self.graph.add_node(());
    }

    pub(crate) fn add_link(&mut self, link: Link) {
        let [a, b] = link.between.map(vertex);
        self.graph.add_edge(a, b, ());
        self.links.push(link);
    }

    /// The nodes' names, in the file's order.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Every node, in the file's order.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.names.len()).map(NodeId::new)
    }

    /// A node's name.
    pub fn name(&self, id: NodeId) -> &str {
        &self.names[id.index()]
    }

    /// The node with this name.
    pub fn find(&self, name: &str) -> Result<NodeId, UnknownNode> {
        let id = self.ids.get(&name::composed(name));
        id.copied().ok_or_else(|| UnknownNode {
            name: quoted(name),
            hint: self.hint(name),
        })
    }

    fn hint(&self, name: &str) -> String {
        if let Some(meant) = name::nearest(name, self.names.iter().map(String::as_str)) {
            return format!("did you mean `{meant}`?");
        }
        match self.names.split_at_checked(MAX_NAMES_IN_HINT) {
            Some((first, rest @ [_, ..])) => {
                format!("the nodes are {} and {} more", first.join(", "), rest.len())
            }
            _ => format!("the nodes are {}", self.names.join(", ")),
        }
    }

    /// The links, in the file's order.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The link between two nodes, if they have one.
    pub fn link(&self, a: NodeId, b: NodeId) -> Option<&Link> {
        let edge = self.graph.find_edge(vertex(a), vertex(b))?;
        Some(&self.links[edge.index()])
    }

    /// Each link of a node with its far end, in the order of those ends.
    pub fn links_of(&self, id: NodeId) -> Vec<(NodeId, &Link)> {
        let edges = self.graph.edges(vertex(id));
        let mut links: Vec<_> = edges
            .map(|edge| (NodeId::new(edge.target().index()), self.link_of(edge)))
            .collect();
        links.sort_by_key(|&(end, _)| end);
        links
    }

    /// A node's neighbours over cooperating links (M), in node order.
    pub fn neighbours(&self, id: NodeId) -> Vec<NodeId> {
        let links = self.links_of(id).into_iter();
        links
            .filter_map(|(end, link)| link.cooperate.then_some(end))
            .collect()
    }

    /// The cheapest path, with both its ends, or `None` if no links join them.
    ///
    /// Ties go to the path with fewer links, then to the one through earlier nodes.
    pub fn path(&self, from: NodeId, to: NodeId) -> Option<Vec<NodeId>> {
        self.path_avoiding(from, to, &[], &[])
    }

    /// The cost of a byte along the cheapest path.
    pub fn path_cost(&self, from: NodeId, to: NodeId) -> Option<f64> {
        self.lengths(to, Some(from), |_| true)[from.index()].map(|length| length.cost)
    }

    /// The cost of the cheapest path to each node, by index.
    pub fn costs_from(&self, from: NodeId) -> Vec<Option<f64>> {
        let lengths = self.lengths(from, None, |_| true).into_iter();
        lengths.map(|length| Some(length?.cost)).collect()
    }

    /// Every node with the sum of its cheapest path costs to all others, least first. Ties are in
    /// the file's order. If links do not join all nodes, every sum is infinite.
    pub fn by_centrality(&self) -> Vec<(NodeId, f64)> {
        let sum = |id: NodeId| {
            let costs = self.costs_from(id).into_iter();
            let mut costs = Vec::from_iter(costs.map(|cost| cost.unwrap_or(f64::INFINITY)));
            // Summed in one order, equal costs round alike and tie.
            costs.sort_by(f64::total_cmp);
            costs.into_iter().sum::<f64>()
        };
        let mut sums = Vec::from_iter(self.ids().map(|id| (id, sum(id))));
        sums.sort_by(|(_, a), (_, b)| a.total_cmp(b));
        sums
    }

    /// The cheapest path that passes through none of `nodes` and over none of `links`, whose ends
    /// may come in either order. Its own ends may be among `nodes`.
    pub fn path_avoiding(
        &self,
        from: NodeId,
        to: NodeId,
        nodes: &[NodeId],
        links: &[[NodeId; 2]],
    ) -> Option<Vec<NodeId>> {
        let open = |id: NodeId| id == from || id == to || !nodes.contains(&id);
        let usable = |link: &Link| {
            let [a, b] = link.between;
            open(a) && open(b) && !links.contains(&[a, b]) && !links.contains(&[b, a])
        };
        let left = self.lengths(to, Some(from), usable);
        let mut path = vec![from];
        let mut here = from;
        while here != to {
            let goal = left[here.index()]?;
            let on_the_way = |(next, link): &(NodeId, &Link)| {
                usable(link) && left[next.index()].is_some_and(|rest| rest + step(link) == goal)
            };
            here = self.links_of(here).into_iter().find(on_the_way)?.0;
            path.push(here);
        }
        Some(path)
    }

    /// For each node, a number that it shares with just the nodes that links join it to.
    pub(crate) fn components(&self) -> Vec<usize> {
        let mut joined = petgraph::unionfind::UnionFind::new(self.names.len());
        for link in &self.links {
            joined.union(link.between[0].index(), link.between[1].index());
        }
        joined.into_labeling()
    }

    fn lengths(
        &self,
        start: NodeId,
        goal: Option<NodeId>,
        usable: impl Fn(&Link) -> bool,
    ) -> Vec<Option<Length>> {
        let graph = EdgeFiltered::from_fn(&self.graph, |edge| usable(self.link_of(edge)));
        let length = |edge| step(self.link_of(edge));
        let mut lengths = vec![None; self.names.len()];
        for (node, length) in dijkstra(&graph, vertex(start), goal.map(vertex), length) {
            lengths[node.index()] = Some(length);
        }
        lengths
    }

    fn link_of(&self, edge: EdgeReference<'_, ()>) -> &Link {
        &self.links[edge.id().index()]
    }
}

fn vertex(id: NodeId) -> NodeIndex {
    NodeIndex::new(id.index())
}

/// Counting hops breaks ties, and makes a path longer even when rounding swallows a tiny cost.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
struct Length {
    cost: f64,
    hops: usize,
}

fn step(link: &Link) -> Length {
    Length {
        cost: link.cost,
        hops: 1,
    }
}

impl Add for Length {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cost: self.cost + other.cost,
            hops: self.hops + other.hops,
        }
    }
}
