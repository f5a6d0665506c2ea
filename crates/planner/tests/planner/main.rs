//! The planner through its public interface, checked against brute force where that is possible.

mod comparison;
mod design;
mod picture;
mod plan;
mod risk;
mod service;
mod shapes;

use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::{NodeId, Topology};

fn shipped(name: &str) -> String {
    let path = format!(
        "{}/../../topologies/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    );
    std::fs::read_to_string(path).expect("a shipped topology")
}

fn code(text: &str) -> Code {
    Code::new(Arc::new(
        Topology::parse("test.toml", text.as_bytes()).expect("a valid topology"),
    ))
}

/// A file with the nodes `n0`, `n1`, … and these links.
fn graph(defaults: &str, nodes: usize, links: &[(usize, usize)]) -> String {
    let nodes = (0..nodes).map(|node| format!("  {{ name = \"n{node}\" }},\n"));
    let links = links
        .iter()
        .map(|(a, b)| format!("  {{ between = [\"n{a}\", \"n{b}\"] }},\n"));
    let (nodes, links): (String, String) = (nodes.collect(), links.collect());
    format!("defaults = {{ {defaults} }}\nnode = [\n{nodes}]\nlink = [\n{links}]\n")
}

fn complete(nodes: usize) -> Vec<(usize, usize)> {
    (0..nodes)
        .flat_map(|b| (0..b).map(move |a| (a, b)))
        .collect()
}

/// A ring, with each node also linked to the one `chord` further on, unless that is 0.
fn ring(nodes: usize, chord: usize) -> Vec<(usize, usize)> {
    let steps = [1, chord].into_iter().filter(|&step| step > 0);
    steps
        .flat_map(|step| (0..nodes).map(move |node| (node, (node + step) % nodes)))
        .collect()
}

/// Every set of this many nodes that loses data, connected or not.
fn fatal_sets(code: &Code, size: usize) -> Vec<Vec<NodeId>> {
    let ids = code.topology().ids();
    let masks = (0..1_u32 << ids.len()).filter(|mask| mask.count_ones() as usize == size);
    let sets = masks.map(|mask| {
        ids.clone()
            .filter(|id| mask >> id.index() & 1 == 1)
            .collect()
    });
    let mut fatal: Vec<Vec<NodeId>> = sets.filter(|set: &Vec<_>| !code.survives(set)).collect();
    fatal.sort();
    fatal
}
