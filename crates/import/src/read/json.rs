//! Node-link JSON, as NetworkX, D3, vis.js, Cytoscape, Graphology and JSON Graph write it.

use std::collections::HashSet;

use serde_json::Value;

use crate::error::{Fault, Result};
use crate::graph::{Graph, LinkFacts, NodeFacts};

/// Keys under which some programs put the graph.
const GRAPH_WRAPPERS: [&str; 2] = ["graph", "elements"];
/// Keys under which they put the attributes of a node or a link.
const ATTRIBUTE_WRAPPERS: [&str; 4] = ["data", "attributes", "metadata", "properties"];
const ID_KEYS: [&str; 4] = ["id", "key", "name", "label"];
const END_KEYS: [[&str; 2]; 2] = [["source", "from"], ["target", "to"]];

pub(super) fn read(text: &str, graph: &mut Graph) -> Result<()> {
    let document: Value = serde_json::from_str(&without_nan(text))
        .map_err(|error| Fault::at(error.line(), format!("not valid JSON: {error}")))?;
    let mut candidates = [&document]
        .into_iter()
        .chain(GRAPH_WRAPPERS.map(|key| &document[key]));
    let lists = candidates.find(|lists| !lists["nodes"].is_null() || links_in(lists).is_some());
    let lists = lists
        .ok_or_else(|| Fault::new("it is JSON, but has no `nodes` and no `links` or `edges`"))?;
    let nodes = read_nodes(&lists["nodes"], graph)?;
    let links = match links_in(lists).map(Value::as_array) {
        Some(Some(links)) => &links[..],
        Some(None) => return Err(Fault::new("its links are not a list")),
        None if nodes.len() > 1 => {
            return Err(Fault::new(
                "it has no `links` or `edges`; save the graph as node-link data",
            ));
        }
        None => &[],
    };
    let ends = (1..).zip(links).map(|(number, link)| {
        ends_of(link)
            .ok_or_else(|| Fault::new(format!("link {number} lacks a `source` or a `target`")))
    });
    let ends: Vec<[&Value; 2]> = ends.collect::<Result<_>>()?;
    let by_position = are_positions(ends.as_flattened(), nodes.len(), graph);
    for (link, ends) in links.iter().zip(ends) {
        let mut find = |end: &Value| match end.as_u64().filter(|_| by_position) {
            Some(position) => Ok(nodes[position as usize]),
            None if nodes.is_empty() => {
                graph.find_or_define(&plain(end), &NodeFacts::default(), None)
            }
            None => graph.mention(&plain(end), None),
        };
        let (ends, mut facts) = ([find(ends[0])?, find(ends[1])?], LinkFacts::default());
        facts.is_directed = lists["directed"] == true;
        for (key, value) in
            attributes(link).filter(|(key, _)| !END_KEYS.as_flattened().contains(key))
        {
            graph.set_link_fact(&mut facts, key, &plain(value));
        }
        if let Some(weight) = link.get(2).filter(|third| third.is_number()) {
            graph.set_link_fact(&mut facts, "weight", &plain(weight));
        }
        graph.link(ends, facts, None)?;
    }
    Ok(())
}

/// Python writes a missing number as `NaN`, which JSON does not have.
fn without_nan(text: &str) -> String {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        plain.push(character);
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        if !is_quoted && plain.ends_with("NaN") {
            plain.replace_range(plain.len() - 3.., "null");
        }
    }
    plain
}

fn links_in(lists: &Value) -> Option<&Value> {
    lists.get("links").or(lists.get("edges"))
}

/// Gives where each node of the list is in the graph.
fn read_nodes(nodes: &Value, graph: &mut Graph) -> Result<Vec<usize>> {
    let listed: Vec<(String, &Value)> = match nodes {
        Value::Null => Vec::new(),
        Value::Object(by_id) => by_id.iter().map(|(id, node)| (id.clone(), node)).collect(),
        Value::Array(list) => ids_of(list).into_iter().zip(list).collect(),
        _ => return Err(Fault::new("its `nodes` are not a list")),
    };
    let define = |(id, node): (String, &Value)| {
        let mut facts = NodeFacts::default();
        attributes(node).for_each(|(key, value)| facts.set(key, &plain(value)));
        graph.define(&id, facts, None)
    };
    listed.into_iter().map(define).collect()
}

/// A name serves as an id, unless it repeats: the links must then go by position.
fn ids_of(nodes: &[Value]) -> Vec<String> {
    let mut names = HashSet::new();
    let id = |(position, node): (usize, &Value)| {
        let has_id = !node.is_object() || first_of(node, &ID_KEYS[..2]).is_some();
        let id = id_of(node)
            .map(plain)
            .filter(|id| has_id || names.insert(id.clone()));
        id.unwrap_or_else(|| position.to_string())
    };
    nodes.iter().enumerate().map(id).collect()
}

/// A node, and the end of a link, may be an object or just its id.
fn id_of(node: &Value) -> Option<&Value> {
    match node {
        Value::Object(_) => first_of(node, &ID_KEYS),
        Value::Null => None,
        id => Some(id),
    }
}

fn ends_of(link: &Value) -> Option<[&Value; 2]> {
    let end = |at: usize| id_of(link.get(at).or_else(|| first_of(link, &END_KEYS[at]))?);
    Some([end(0)?, end(1)?])
}

/// Whether links count nodes from 0, as in older D3 and NetworkX. Where ids are numbers, they are meant.
fn are_positions(ends: &[&Value], nodes: usize, graph: &Graph) -> bool {
    let is_position = |end: &&Value| end.as_u64().is_some_and(|position| position < nodes as u64);
    let has_numbered_ids = graph
        .nodes
        .iter()
        .all(|node| node.id.parse::<u64>().is_ok());
    ends.iter().all(is_position) && !has_numbered_ids
}

fn attributes(element: &Value) -> impl Iterator<Item = (&str, &Value)> {
    let wrapped = ATTRIBUTE_WRAPPERS.map(|key| &element[key]);
    let objects = [element, &element[2]].into_iter().chain(wrapped);
    let entries = objects.filter_map(Value::as_object).flatten();
    entries.filter_map(|(key, value)| (!value.is_null()).then_some((key.as_str(), value)))
}

fn first_of<'a>(element: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    let get = |key: &&str| attributes(element).find(|(name, _)| name.eq_ignore_ascii_case(key));
    keys.iter().find_map(get).map(|(_, value)| value)
}

fn plain(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}
