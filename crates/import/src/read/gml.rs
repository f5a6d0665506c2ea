//! GML: keys, each with a number, a string or a list of more keys in brackets.

use html_escape::decode_html_entities;

use crate::MAX_DEPTH;
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, NodeFacts};
use crate::text::Cursor;

/// The plain values of one `node` or `edge`.
#[derive(Default)]
struct Element {
    values: Vec<(String, String)>,
    line: usize,
}

pub(super) fn read(text: &str, graph: &mut Graph) -> Result<()> {
    let mut cursor = Cursor::new(text);
    let (mut path, mut element) = (Vec::new(), Element::default());
    let (mut has_graph, mut is_directed) = (false, false);
    loop {
        cursor.skip_blanks();
        let line = cursor.line;
        if cursor.rest.is_empty() {
            break;
        }
        if cursor.rest.starts_with(']') {
            cursor.take(1);
            match path[..] {
                [] => return Err(Fault::at(line, "this `]` closes no list")),
                [List::Graph, List::Node] => element.define_node(graph)?,
                [List::Graph, List::Edge] => element.add_link(graph)?,
                _ => {}
            }
            path.pop();
            continue;
        }
        let key = key(&mut cursor)?;
        match (value(key, &mut cursor)?, &path[..]) {
            (None, _) if path.len() == MAX_DEPTH => return Err(Fault::too_deep(line)),
            (None, outer) => {
                let list = List::named(key);
                match (outer, list) {
                    ([], List::Graph) if has_graph => return Err(Fault::second_graph(line)),
                    ([], List::Graph) => has_graph = true,
                    ([List::Graph], _) => {
                        element = Element {
                            values: Vec::new(),
                            line,
                        }
                    }
                    _ => {}
                }
                path.push(list);
            }
            (Some(value), [List::Graph]) if key == "directed" => is_directed = value == "1",
            (Some(value), [List::Graph, _]) => element.values.push((key.to_owned(), value)),
            _ => {}
        }
    }
    if !path.is_empty() {
        return Err(Fault::at(
            cursor.line,
            "the file ends before a `]`; it may be cut short",
        ));
    }
    for link in &mut graph.links {
        link.facts.is_directed = is_directed;
    }
    has_graph
        .then_some(())
        .ok_or_else(|| Fault::new("it has no `graph [ … ]`"))
}

#[derive(Clone, Copy)]
enum List {
    Graph,
    Node,
    Edge,
    Other,
}

impl List {
    fn named(key: &str) -> Self {
        match key.to_lowercase().as_str() {
            "graph" => Self::Graph,
            "node" => Self::Node,
            "edge" => Self::Edge,
            _ => Self::Other,
        }
    }
}

fn word<'a>(cursor: &mut Cursor<'a>) -> &'a str {
    cursor.take_while(|next| !next.is_whitespace() && !"[]\"".contains(next))
}

fn key<'a>(cursor: &mut Cursor<'a>) -> Result<&'a str> {
    let found = cursor.rest;
    let key = word(cursor);
    if !key.starts_with(|first: char| first.is_alphabetic() || first == '_') {
        let found = quoted(found.lines().next().unwrap_or_default());
        return Err(Fault::at(
            cursor.line,
            format!("not valid GML: expected a key, and found {found}"),
        ));
    }
    Ok(key)
}

/// A plain value, or `None` where a list opens.
fn value(key: &str, cursor: &mut Cursor<'_>) -> Result<Option<String>> {
    cursor.skip_blanks();
    match cursor.rest.chars().next() {
        Some('[') => {
            cursor.take(1);
            Ok(None)
        }
        Some('"') => string(cursor).map(Some),
        Some(']') | None => Err(Fault::at(
            cursor.line,
            format!("not valid GML: {} has no value", quoted(key)),
        )),
        Some(_) => Ok(Some(word(cursor).to_owned())),
    }
}

/// GML writes a quote as `&quot;`, but some programs write `\"`, and some leave it bare.
fn string(cursor: &mut Cursor<'_>) -> Result<String> {
    cursor.take(1);
    let rest = cursor.rest;
    let closes = |&at: &usize| !rest[..at].ends_with('\\') || rest[at + 1..].starts_with('\n');
    let end = rest.match_indices('"').map(|(at, _)| at).find(closes);
    let mut end = end.ok_or_else(|| Fault::at(cursor.line, "this string is never closed"))?;
    if rest[end + 1..].starts_with(char::is_alphanumeric) {
        let line = rest[end..].lines().next().unwrap_or_default();
        end += line.rfind('"').unwrap_or(0);
    }
    let text = &cursor.take(end + 1)[..end];
    Ok(decode_html_entities(&text.replace("\\\"", "\"")).into_owned())
}

impl Element {
    fn get(&self, key: &str) -> Option<&str> {
        let mut values = self.values.iter();
        let found = values.find(|(name, _)| name.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.as_str())
    }

    fn require(&self, what: &str, key: &str) -> Result<&str> {
        self.get(key)
            .ok_or_else(|| Fault::at(self.line, format!("this {what} has no `{key}`")))
    }

    fn define_node(&self, graph: &mut Graph) -> Result<()> {
        let mut facts = NodeFacts::default();
        for (key, value) in &self.values {
            facts.set(key, value);
        }
        graph.define(self.require("node", "id")?, facts, Some(self.line))?;
        Ok(())
    }

    fn add_link(&self, graph: &mut Graph) -> Result<()> {
        let mut end = |key| graph.mention(self.require("edge", key)?, Some(self.line));
        let (ends, mut facts) = ([end("source")?, end("target")?], LinkFacts::default());
        for (key, value) in self
            .values
            .iter()
            .filter(|(key, _)| key != "source" && key != "target")
        {
            graph.set_link_fact(&mut facts, key, value);
        }
        graph.link(ends, facts, Some(self.line))
    }
}
