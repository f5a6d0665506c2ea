//! A network as its file has it. Every reader fills one in.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use hiercode_topology::MAX_NODES;

use crate::MAX_LINKS;
use crate::error::{Fault, Line, Result, quoted};
use crate::number;

/// The most attributes that may hold the costs.
pub(crate) const COST_KEYS: usize = 2;
/// Where costs are looked for unless the user says, the first before the second.
const DEFAULT_COST_KEYS: [&str; COST_KEYS] = ["weight", "cost"];
const MAX_OTHER_KEYS: usize = 100;

/// Defaults give one value to many nodes or links, so values are shared.
type Value = Option<Rc<str>>;

pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// The attributes that may hold the costs. The values of a matrix have no name.
    pub cost_keys: Vec<String>,
    /// The links' other attributes that hold numbers.
    pub other_keys: BTreeSet<String>,
    /// Whether `1.234` may be a thousand and more, as in a table with semicolons.
    pub points_may_group: bool,
    positions: HashMap<String, usize>,
}

pub(crate) struct Node {
    pub id: String,
    pub facts: NodeFacts,
    /// How often the file defines it. A link alone does not, in formats that list their nodes.
    pub definitions: usize,
    pub line: Line,
}

/// The attributes of a node that matter here.
#[derive(Clone, Default)]
pub(crate) struct NodeFacts {
    label: Value,
    name: Value,
    pub latitude: Value,
    pub longitude: Value,
    pub x: Value,
    pub y: Value,
    /// Two coordinates in one value.
    pub position: Value,
    /// The Topology Zoo draws a shared medium as a node, and marks it `hyperedge`.
    pub is_junction: bool,
}

pub(crate) struct Link {
    pub ends: [usize; 2],
    pub facts: LinkFacts,
    pub line: Line,
}

#[derive(Clone, Default)]
pub(crate) struct LinkFacts {
    pub is_directed: bool,
    /// Its value for each of the graph's `cost_keys`.
    pub costs: [Value; COST_KEYS],
}

impl NodeFacts {
    pub fn set(&mut self, key: &str, value: &str) {
        let value = value.trim();
        let fact = match key.to_lowercase().as_str() {
            "label" => &mut self.label,
            "name" => &mut self.name,
            "latitude" | "lat" => &mut self.latitude,
            "longitude" | "lon" | "long" | "lng" => &mut self.longitude,
            "x" => &mut self.x,
            "y" => &mut self.y,
            "pos" | "position" | "coordinates" => &mut self.position,
            "hyperedge" => return self.is_junction = matches!(value, "1" | "true"),
            _ => return,
        };
        *fact = (!value.is_empty()).then(|| value.into());
    }

    pub fn title(&self) -> Option<&str> {
        self.label.as_deref().or(self.name.as_deref())
    }
}

impl Node {
    /// What people call it.
    pub fn title(&self) -> &str {
        self.facts.title().unwrap_or(&self.id)
    }
}

impl Graph {
    pub fn new(cost_key: Option<&str>) -> Self {
        Self {
            nodes: Vec::new(),
            links: Vec::new(),
            cost_keys: cost_key.map_or(DEFAULT_COST_KEYS.map(String::from).into(), |key| {
                vec![key.into()]
            }),
            other_keys: BTreeSet::new(),
            points_may_group: false,
            positions: HashMap::new(),
        }
    }

    pub fn has(&self, id: &str) -> bool {
        self.positions.contains_key(id)
    }

    /// The position of the node with this id, which may be defined later.
    pub fn mention(&mut self, id: &str, line: Line) -> Result<usize> {
        if let Some(&position) = self.positions.get(id) {
            return Ok(position);
        }
        if self.nodes.len() == MAX_NODES {
            return Err(Fault::at(
                line,
                format!("a topology may have {MAX_NODES} nodes at most"),
            ));
        }
        self.positions.insert(id.to_owned(), self.nodes.len());
        self.nodes.push(Node {
            id: id.to_owned(),
            facts: NodeFacts::default(),
            definitions: 0,
            line,
        });
        Ok(self.nodes.len() - 1)
    }

    /// Defines a node. A second definition of an id must be of the same node, and adds nothing.
    pub fn define(&mut self, id: &str, facts: NodeFacts, line: Line) -> Result<usize> {
        let position = self.mention(id, line)?;
        let node = &mut self.nodes[position];
        if node.definitions == 0 {
            (node.facts, node.line) = (facts, line);
        } else if let Some(title) = facts.title().filter(|&title| title != node.title()) {
            let [id, first, second] = [id, node.title(), title].map(quoted);
            let message = format!(
                "{first} and {second} both have the id {id}, so links cannot tell them apart"
            );
            return Err(Fault::at(line, message));
        }
        node.definitions += 1;
        Ok(position)
    }

    /// For formats in which naming a node defines it.
    pub fn find_or_define(&mut self, id: &str, defaults: &NodeFacts, line: Line) -> Result<usize> {
        match self.positions.get(id) {
            Some(&position) => Ok(position),
            None => self.define(id, defaults.clone(), line),
        }
    }

    pub fn set_link_fact(&mut self, facts: &mut LinkFacts, key: &str, value: &str) {
        let is_key = |cost_key: &String| cost_key.eq_ignore_ascii_case(key);
        if let Some(at) = self.cost_keys.iter().position(is_key) {
            facts.costs[at] = (!number::is_blank(value)).then(|| value.into());
        } else if self.other_keys.len() < MAX_OTHER_KEYS
            && !["id", "key"].contains(&key)
            && !self.other_keys.contains(key)
            && number::is_number(value)
        {
            self.other_keys.insert(key.to_owned());
        }
    }

    pub fn link(&mut self, ends: [usize; 2], facts: LinkFacts, line: Line) -> Result<()> {
        if self.links.len() == MAX_LINKS {
            return Err(Fault::at(
                line,
                format!("a file may have {MAX_LINKS} links at most"),
            ));
        }
        self.links.push(Link { ends, facts, line });
        Ok(())
    }

    /// A link as the file names it.
    pub fn describe(&self, link: &Link) -> String {
        let [from, to] = link.ends.map(|end| quoted(self.nodes[end].title()));
        format!("the link from {from} to {to}")
    }

    pub fn check(&self) -> Result<()> {
        match self.nodes.iter().find(|node| node.definitions == 0) {
            Some(node) => Err(Fault::at(
                node.line,
                format!(
                    "a link leads to {}, and no node has that id",
                    quoted(&node.id)
                ),
            )),
            None if self.nodes.is_empty() => Err(Fault::new("it has no nodes")),
            None => Ok(()),
        }
    }
}
