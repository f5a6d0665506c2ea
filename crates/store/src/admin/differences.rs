//! How two topologies differ, for people.

use hiercode_topology::{Node, Topology};

pub fn differences(old: &Topology, new: &Topology) -> Vec<String> {
    let mut found = Vec::new();
    let lacking = |a: &Topology, b: &Topology| -> Vec<String> {
        a.nodes()
            .iter()
            .filter(|node| b.find(node.name()).is_err())
            .map(|node| node.name().to_owned())
            .collect()
    };
    found.extend(
        lacking(new, old)
            .iter()
            .map(|name| format!("node {name} is added")),
    );
    found.extend(
        lacking(old, new)
            .iter()
            .map(|name| format!("node {name} is removed")),
    );
    let kept: Vec<_> = old
        .nodes()
        .iter()
        .filter_map(|node| Some((node, new.find(node.name()).ok()?)))
        .collect();
    for &(before, id) in &kept {
        found.extend(node_differences(before, new.node(id)));
    }
    if !kept.is_sorted_by_key(|&(_, id)| id) {
        found.push("the order of the nodes changes".to_owned());
    }
    let (old_links, new_links) = (describe_links(old), describe_links(new));
    found.extend(
        old_links
            .iter()
            .filter(|link| !new_links.contains(link))
            .map(|link| format!("{link} is removed")),
    );
    found.extend(
        new_links
            .iter()
            .filter(|link| !old_links.contains(link))
            .map(|link| format!("{link} is added")),
    );
    if old.seed() != new.seed() {
        found.push(format!(
            "the seed goes from {} to {}",
            old.seed(),
            new.seed()
        ));
    }
    if old.cycles() != new.cycles() {
        found.push("the cycles change".to_owned());
    }
    found
}

fn node_differences(before: &Node, after: &Node) -> Vec<String> {
    let name = before.name();
    let sizes = [
        ("data", Node::data as fn(&Node) -> usize),
        ("parity", Node::parity),
        ("shared", Node::shared),
        ("the number of drives", Node::drive_count),
    ];
    let changed = sizes
        .into_iter()
        .filter(|(_, size)| size(before) != size(after));
    let mut found: Vec<_> = changed
        .map(|(what, size)| {
            format!(
                "{what} of {name} goes from {} to {}",
                size(before),
                size(after)
            )
        })
        .collect();
    found.extend(
        (before.drives() != after.drives()).then(|| format!("the folders of {name} change")),
    );
    found.extend((before.label() != after.label()).then(|| format!("the label of {name} changes")));
    found.extend(
        (before.address() != after.address()).then(|| format!("the address of {name} changes")),
    );
    found
}

fn describe_links(topology: &Topology) -> Vec<String> {
    let describe = |link: &hiercode_topology::Link| {
        let mut ends = link.between().map(|end| topology.node(end).name());
        ends.sort_unstable();
        format!(
            "the {} {}–{} of cost {}",
            if link.cooperates() {
                "link"
            } else {
                "traffic-only link"
            },
            ends[0],
            ends[1],
            link.cost()
        )
    };
    topology.links().iter().map(describe).collect()
}
