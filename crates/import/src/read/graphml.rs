//! GraphML. Nested graphs are flattened, and nothing that a file refers to is fetched or expanded.

use std::collections::HashMap;
use std::rc::Rc;

use html_escape::decode_html_entities;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::MAX_DEPTH;
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, NodeFacts};
use crate::notes::Notes;
use crate::text::Cursor;

/// An element that is open, with what has been read of it.
enum Open {
    Key {
        name: Rc<str>,
        domain: String,
    },
    Default,
    Graph {
        is_directed: bool,
    },
    Node {
        id: String,
        facts: NodeFacts,
    },
    /// An edge, or a hyperedge with any number of ends.
    Edge {
        ends: Vec<usize>,
        facts: LinkFacts,
    },
    Data {
        name: Rc<str>,
    },
    /// The label that yEd draws on a node.
    NodeLabel,
    Other,
}

struct Document<'a> {
    graph: &'a mut Graph,
    /// Each with the line on which it begins.
    open: Vec<(Open, usize)>,
    text: String,
    key_names: HashMap<String, Rc<str>>,
    node_defaults: NodeFacts,
    link_defaults: LinkFacts,
    has_graph: bool,
    hyperedge_lines: Vec<usize>,
}

pub(super) fn read(text: &str, graph: &mut Graph, notes: &mut Notes) -> Result<()> {
    let mut document = Document {
        graph,
        open: Vec::new(),
        text: String::new(),
        key_names: HashMap::new(),
        node_defaults: NodeFacts::default(),
        link_defaults: LinkFacts::default(),
        has_graph: false,
        hyperedge_lines: Vec::new(),
    };
    let (mut reader, mut cursor) = (Reader::from_str(text), Cursor::new(text));
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    loop {
        let read_bytes = text.len() - cursor.rest.len();
        cursor.take((reader.buffer_position() as usize).saturating_sub(read_bytes));
        let line = cursor.line;
        match reader.read_event().map_err(|error| not_xml(line, &error))? {
            Event::Start(tag) => document.start(&Tag::new(&tag, line)?)?,
            Event::End(_) => document.end()?,
            Event::Text(text) => document.text += &String::from_utf8_lossy(&text),
            Event::CData(text) => document.text += &String::from_utf8_lossy(&text),
            Event::GeneralRef(name) => {
                document.text +=
                    &decode_html_entities(&format!("&{};", String::from_utf8_lossy(&name)));
            }
            Event::Eof if document.open.is_empty() => break,
            Event::Eof => {
                return Err(Fault::at(
                    line,
                    "the file ends inside an element; it may be cut short",
                ));
            }
            _ => {}
        }
    }
    let lines = document
        .hyperedge_lines
        .iter()
        .map(|line| format!("line {line}"));
    notes.add_cases("Hyperedges became a link for each two of their ends", lines);
    Ok(())
}

fn not_xml(line: usize, error: &dyn std::error::Error) -> Fault {
    let cause = hiercode_topology::label_for(&error.to_string()).unwrap_or_default();
    Fault::at(line, format!("not valid XML: {cause}"))
}

struct Tag {
    name: String,
    attributes: HashMap<String, String>,
    line: usize,
}

impl Tag {
    fn new(tag: &BytesStart<'_>, line: usize) -> Result<Self> {
        let text =
            |bytes: &[u8]| decode_html_entities(&String::from_utf8_lossy(bytes)).into_owned();
        let mut attributes = HashMap::new();
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| not_xml(line, &error))?;
            attributes.insert(text(attribute.key.as_ref()), text(&attribute.value));
        }
        Ok(Self {
            name: text(tag.local_name().as_ref()),
            attributes,
            line,
        })
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.attributes.get(key).map(String::as_str)
    }

    fn require(&self, key: &str) -> Result<&str> {
        self.get(key)
            .ok_or_else(|| Fault::at(self.line, format!("this {} has no `{key}`", self.name)))
    }
}

impl Document<'_> {
    fn start(&mut self, tag: &Tag) -> Result<()> {
        let (line, depth) = (Some(tag.line), self.open.len());
        let outer = self.open.last_mut().map(|(open, _)| open);
        let opened = match (outer, tag.name.as_str()) {
            _ if depth == MAX_DEPTH => return Err(Fault::too_deep(tag.line)),
            (None, "graphml") => Open::Other,
            (None, root) => {
                let message = format!(
                    "it is XML, but begins with {} and not `graphml`",
                    quoted(root)
                );
                return Err(Fault::at(line, message));
            }
            (_, "key") if depth == 1 => self.open_key(tag)?,
            (Some(Open::Key { .. }), "default") => Open::Default,
            (_, "graph") if depth == 1 && self.has_graph => {
                return Err(Fault::second_graph(tag.line));
            }
            (_, "graph") => {
                self.has_graph = true;
                let is_directed = tag.get("edgedefault") == Some("directed");
                Open::Graph { is_directed }
            }
            (Some(Open::Graph { .. }), "node") => {
                let (id, facts) = (tag.require("id")?.to_owned(), self.node_defaults.clone());
                self.graph.mention(&id, line)?;
                Open::Node { id, facts }
            }
            (Some(&mut Open::Graph { is_directed }), "edge") => self.open_edge(tag, is_directed)?,
            (Some(Open::Graph { .. }), "hyperedge") => {
                self.hyperedge_lines.push(tag.line);
                Open::Edge {
                    ends: Vec::new(),
                    facts: self.link_defaults.clone(),
                }
            }
            (Some(Open::Edge { ends, .. }), "endpoint") => {
                ends.push(self.graph.mention(tag.require("node")?, line)?);
                Open::Other
            }
            (Some(Open::Node { .. } | Open::Edge { .. }), "data") => {
                let key = tag.require("key")?;
                let name = self
                    .key_names
                    .get(key)
                    .cloned()
                    .unwrap_or_else(|| key.into());
                Open::Data { name }
            }
            (_, "NodeLabel") => Open::NodeLabel,
            _ => Open::Other,
        };
        if matches!(opened, Open::Default | Open::Data { .. } | Open::NodeLabel) {
            self.text.clear();
        }
        self.open.push((opened, tag.line));
        Ok(())
    }

    fn open_key(&mut self, tag: &Tag) -> Result<Open> {
        let id = tag.require("id")?;
        let name: Rc<str> = tag.get("attr.name").unwrap_or(id).into();
        self.key_names.insert(id.to_owned(), Rc::clone(&name));
        let domain = tag.get("for").unwrap_or("all").to_owned();
        Ok(Open::Key { name, domain })
    }

    fn open_edge(&mut self, tag: &Tag, is_directed: bool) -> Result<Open> {
        let mut end = |key| self.graph.mention(tag.require(key)?, Some(tag.line));
        let ends = vec![end("source")?, end("target")?];
        let mut facts = self.link_defaults.clone();
        facts.is_directed = tag
            .get("directed")
            .map_or(is_directed, |flag| flag == "true");
        Ok(Open::Edge { ends, facts })
    }

    fn end(&mut self) -> Result<()> {
        let Some((closed, line)) = self.open.pop() else {
            return Ok(());
        };
        let mut outer = self.open.iter_mut().rev().map(|(open, _)| open);
        match (closed, outer.next()) {
            (Open::Default, Some(Open::Key { name, domain })) => {
                if matches!(domain.as_str(), "node" | "all") {
                    self.node_defaults.set(name, &self.text);
                }
                if matches!(domain.as_str(), "edge" | "all") {
                    self.graph
                        .set_link_fact(&mut self.link_defaults, name, &self.text);
                }
            }
            (Open::Data { name }, Some(Open::Node { facts, .. })) => facts.set(&name, &self.text),
            (Open::Data { name }, Some(Open::Edge { facts, .. })) => {
                self.graph.set_link_fact(facts, &name, &self.text);
            }
            (Open::NodeLabel, _) => {
                let node = outer.find(|open| matches!(open, Open::Node { .. }));
                if let Some(Open::Node { facts, .. }) = node
                    && facts.title().is_none()
                {
                    facts.set("name", &self.text);
                }
            }
            (Open::Node { id, facts }, _) => drop(self.graph.define(&id, facts, Some(line))?),
            (Open::Edge { ends, facts }, _) => {
                for (at, &to) in ends.iter().enumerate() {
                    for &from in &ends[..at] {
                        self.graph.link([from, to], facts.clone(), Some(line))?;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}
